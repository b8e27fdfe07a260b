"""Each subcarrier's beams: users join a regularised zero-forcing precoder while that pays.

That is greedy user selection (Dimić and Sidiropoulos, 2005), for the precoder of Peel, Hochwald and
Swindlehurst (2005).

With G the chosen users' Gram matrix, S their number, P the power and a = S / P, let
B = (G + a I)^-1. The precoder is H^H B, so the users hear I - a B of the beams, and beam c has the
squared norm B_cc - a sum_r |B_rc|^2. A candidate is thus judged from B alone.
"""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Bools, Complexes, Floats, Indices
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.jit import formula, kernel, leaf
from mcnoma_service.solvers.core.precision import SIGNIFICANT, SUM_ERROR, TINY
from mcnoma_service.solvers.searches.beams.array import Array
from mcnoma_service.solvers.searches.beams.elimination import eliminate

_BITS_A_NAT = 1 / math.log(2)
_FAINTEST_SNR = SIGNIFICANT  # below it, a beam's norm would be lost in rounding


class Wants(NamedTuple):
    """What a rate is worth to each user."""

    weights: Floats
    gap: Floats  # a place carries log2(1 + SINR / gap)
    top: float  # and at most this, in bit/s/Hz
    lowest: Floats  # the SINR that the lowest MCS needs; 0 without a table
    barred: Bools  # N x K: where a user may not have a beam of its own
    left: Floats  # of each buffer, in bit/s; it is used up
    distortion: float  # the EVM, squared


class Beams(NamedTuple):
    """S is the most beams on a subcarrier."""

    owners: Indices  # N x S: the user that each was made for, or -1
    rate: Floats  # N x S: what each owner is expected to get
    precoders: Complexes  # N x S x T
    coupling: Floats  # N x K x S: each user's power gain from each beam
    gram: Complexes  # N x K x K
    is_rushed: bool  # time ran out, so some subcarriers have one beam and no Gram matrix


class _Scratch(NamedTuple):
    inverse: Complexes  # of the users chosen so far
    column: Complexes  # of G, for the candidate
    border: Complexes
    squares: Floats  # |B_rc|^2
    scale: Floats  # each beam's power over its squared norm
    rate: Floats
    is_free: Bools  # by user


@leaf
def _fill_gram(channel: Complexes, gram: Complexes, diagonal_only: bool) -> None:
    for a in range(len(channel)):
        for b in range(a if diagonal_only else 0, a + 1):
            total = 0j
            for t in range(channel.shape[1]):
                total += channel[a, t] * channel[b, t].conjugate()
            gram[a, b], gram[b, a] = total, total.conjugate()


@leaf
def _invert(gram: Complexes, owners: Indices, count: int, load: float, out: Complexes) -> None:
    """(G + load I)^-1 for the first ``count`` owners. It is positive, so needs no pivoting."""
    for r in range(count):
        for c in range(count):
            out[r, c] = gram[owners[r], owners[c]]
        out[r, r] += load
    for k in range(count):
        eliminate(out, k, count)


@formula
def carried(wants: Wants, k: int, sinr: float) -> float:
    """In bit/s/Hz. Under the lowest threshold, as if the power were gathered in fewer places."""
    lowest = wants.lowest[k]
    bits: float = min(np.log(1 + max(sinr, lowest) / wants.gap[k]) * _BITS_A_NAT, wants.top)
    return bits * sinr / lowest if sinr < lowest else bits


@leaf
def _value_with_last(
    gram: Complexes, owners: Indices, last: int, load: float, hz: float, wants: Wants, s: _Scratch
) -> float:
    """The weighted rate of ``owners[: last + 1]``, given the inverse for those before the last."""
    user, inverse, border, squares = owners[last], s.inverse, s.border, s.squares
    pivot = gram[user, user].real + load
    for r in range(last):
        s.column[r] = gram[owners[r], user]
    for r in range(last):
        total = 0j
        for c in range(last):
            total += inverse[r, c] * s.column[c]
        border[r] = total
        pivot -= total.real * s.column[r].real + total.imag * s.column[r].imag
    border[last], over_pivot = -1.0, 1 / pivot
    for r in range(last + 1):
        own = border[r] * over_pivot
        for c in range(r + 1):
            entry = own * border[c].conjugate() + (inverse[r, c] if r < last else 0j)
            squares[r, c] = squares[c, r] = entry.real**2 + entry.imag**2
        s.rate[r] = entry.real  # B_rr, until it is needed below
    for r in range(last + 1):
        row = 0.0
        for c in range(last + 1):
            row += squares[r, c]
        norm = s.rate[r] - load * row
        if not norm > s.rate[r] * SUM_ERROR * gram[user, user].real * over_pivot:
            return 0.0  # it lies so nearly in the others' span that this would be all rounding
        s.scale[r] = 1 / (load * norm)

    value = 0.0
    for r in range(last + 1):
        k, signal, leak = owners[r], (1 - load * s.rate[r]) ** 2 * s.scale[r], 0.0
        squares[r, r] = 0.0
        for c in range(last + 1):
            leak += squares[r, c] * s.scale[c]
        leak *= load * load
        sinr = signal / (1 + leak + wants.distortion * (leak + signal))
        s.rate[r] = min(hz * carried(wants, k, sinr), wants.left[k])
        value += wants.weights[k] * s.rate[r]
    return value


@leaf
def _choose_owners(
    gram: Complexes, power: float, hz: float, wants: Wants, owners: Indices, s: _Scratch
) -> int:
    """All candidates are weighed at each step: skipping unlikely ones loses 1 to 2% of rate."""
    best, count = 0.0, 0
    while count < len(owners):
        load, pick = (count + 1) / power, -1
        _invert(gram, owners, count, load, s.inverse)
        for k in range(len(gram)):
            if s.is_free[k]:
                owners[count] = k
                value = _value_with_last(gram, owners, count, load, hz, wants, s)
                if value > best:
                    best, pick = value, k
        owners[count] = pick
        if pick < 0:
            break
        s.is_free[pick], count = False, count + 1
    if count:
        _invert(gram, owners, count - 1, count / power, s.inverse)
        _value_with_last(gram, owners, count - 1, count / power, hz, wants, s)
        for r in range(count):
            wants.left[owners[r]] -= s.rate[r]
    return count


@leaf
def _steer(channel: Complexes, owners: Indices, count: int, mix: Complexes, out: Complexes) -> None:
    for c in range(count):
        largest, norm = TINY, 0.0
        for t in range(channel.shape[1]):
            for r in range(count):
                out[c, t] += channel[owners[r], t].conjugate() * mix[r, c]
            largest = max(largest, abs(out[c, t].real) + abs(out[c, t].imag))
        for t in range(channel.shape[1]):
            out[c, t] *= 1 / largest
            norm += out[c, t].real ** 2 + out[c, t].imag ** 2
        for t in range(channel.shape[1]):
            out[c, t] = out[c, t] * (1 / np.sqrt(norm)) if 0 < norm < math.inf else 0j


@leaf
def _list_candidates(gram: Complexes, power: float, i: int, wants: Wants, is_free: Bools) -> None:
    """A user who could not decode with the whole budget on a matched beam is none."""
    for k in range(len(gram)):
        snr = gram[k, k].real
        can_decode = snr * power > _FAINTEST_SNR and snr >= wants.lowest[k] * (
            1 + wants.distortion * snr
        )
        is_free[k] = can_decode and wants.weights[k] * wants.left[k] > 0 and not wants.barred[i, k]


@kernel
def choose_beams(
    channel: Complexes,
    power: Floats,
    hz: Floats,
    wants: Wants,
    most: int,
    deadline_s: float,
) -> tuple[Indices, Floats, Complexes, Floats, Complexes, bool]:
    """The fields of ``Beams``, for a channel of N x K x T and each subcarrier's ``power``."""
    subcarriers, users, antennas = channel.shape
    owners = np.full((subcarriers, most), -1, np.intp)
    expected = np.zeros((subcarriers, most))
    beams = np.zeros((subcarriers, most, antennas), np.complex128)
    gram = np.zeros((subcarriers, users, users), np.complex128)
    coupling, is_late = np.zeros((subcarriers, users, most)), False
    inverse, border = np.zeros((most, most), np.complex128), np.zeros(most, np.complex128)
    scale, rate, is_free = np.zeros(most), np.zeros(most), np.zeros(users, np.bool_)
    s = _Scratch(
        inverse, np.zeros(most, np.complex128), border, np.zeros((most, most)), scale, rate, is_free
    )
    for i in range(subcarriers):
        if power[i] == 0:
            continue
        is_late = is_late or clock_s() >= deadline_s
        _fill_gram(channel[i], gram[i], is_late)
        own = owners[i, : 1 if is_late else most]
        _list_candidates(gram[i], power[i], i, wants, s.is_free)
        count = _choose_owners(gram[i], power[i], hz[i], wants, own, s)
        for c in range(count):
            expected[i, c] = s.rate[c]
        _invert(gram[i], own, count, count / power[i], s.inverse)
        _steer(channel[i], own, count, s.inverse, beams[i])
        for k in range(users):
            for c in range(count):
                heard = 0j
                for t in range(antennas):
                    heard += channel[i, k, t] * beams[i, c, t]
                coupling[i, k, c] = heard.real**2 + heard.imag**2
    return owners, expected, beams, coupling, gram, is_late


def wants_of(array: Array) -> Wants:
    lowest = array.margin * (array.threshold.min() if len(array.threshold) else 0.0)
    barred, left = np.zeros(array.channel.shape[:2], bool), np.minimum(array.ceiling, 1 / TINY)
    return Wants(array.weights, array.gap, array.top, lowest, barred, left, array.link.distortion)


def beams_for(array: Array, wants: Wants, deadline_s: float) -> Beams:
    power, wants = array.hz / (array.hz.sum() or 1.0), wants._replace(left=wants.left.copy())
    return Beams(*choose_beams(array.channel, power, array.hz, wants, array.most_beams, deadline_s))


def equal_power(array: Array, beams: Beams) -> Floats:
    """N x S: the same for each hertz, and for each beam of a subcarrier."""
    used = beams.owners >= 0
    each = array.hz / (array.hz.sum() or 1.0) / np.maximum(used.sum(axis=1), 1)
    return np.where(used, each[:, None], 0.0)
