"""Samples of each subcarrier's value against its power, and what they prove.

Keep a pair's split in proportion as its power P changes. Each user's rate is then one logarithm
less another, both convex in ln P with a curvature of at most 1/4, and of at most about P / n. So
the value's second derivative in ln P is at least -(w_a + w_b) / 4, and the best of many such
curves can rise only so far above the chord between two samples.
"""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import formula, leaf, routine
from mcnoma_service.solvers.core.precision import TINY
from mcnoma_service.solvers.core.slot import Slot
from mcnoma_service.solvers.core.subcarriers import runs
from mcnoma_service.solvers.links.impairments import Impairments
from mcnoma_service.solvers.links.shannon.pairs import (
    BATCH,
    Contenders,
    Samples,
    contenders,
    evaluate,
)
from mcnoma_service.solvers.links.shannon.tuning import TUNING

_PARTS = BATCH // 2  # each round puts this many samples into each of two intervals


class Curves(NamedTuple):
    """Tables of samples x N, in no order. Each sample is the right end of an interval."""

    power: Floats
    value: Floats
    pair: Floats
    bend: Floats
    left_power: Floats
    left_value: Floats
    width: Floats  # in ln P
    hope: Floats  # the most profit in the interval, at the last price
    who: Contenders
    run: Ints  # N: the same for identical neighbours
    batch: Samples  # working memory


class Box(NamedTuple):
    """Each subcarrier's least and most power."""

    low: Floats
    high: Floats


@leaf
def _sample(slot: Slot, link: Impairments, curves: Curves, row: int, deadline_s: float) -> bool:
    """Fill in the values of ``BATCH`` rows from ``row``, whose powers are set.

    Past the deadline, pairs are left out, and the value is a bound: that of an imaginary user with
    the highest weight and the best first watt. Returns whether it got to the end in time.
    """
    batch, who, late = curves.batch, curves.who, False
    for i in range(len(slot.cap)):
        known = i > 0 and curves.run[i] == curves.run[i - 1]
        for s in range(BATCH):
            known &= batch.power[s] == curves.power[row + s, i]
            batch.power[s] = curves.power[row + s, i]
        if not known:
            if not late and (i % BATCH == 0 or who.size[i] > TUNING.many_contenders):
                late = slot.layers > 1 and clock_s() >= deadline_s
            evaluate(slot, link, who, i, slot.layers > 1 and not late, batch)
            if late and who.size[i] > 1:
                for s in range(BATCH):
                    snr = who.first_watt[i] * batch.power[s]
                    batch.value[s] = who.heaviest[i] * capacity(snr, who.heaviest[i])
        for s in range(BATCH):
            curves.bend[row + s, i] = batch.bend[s]
            curves.value[row + s, i], curves.pair[row + s, i] = (
                batch.value[s],
                batch.pair[s],
            )
    return not late


@routine
def first_curves(slot: Slot, link: Impairments, box: Box, rounds: int, deadline_s: float) -> Curves:
    """The box's two ends, and a geometric grid between them that is finest around equal power."""
    shape = rounds * BATCH, len(slot.cap)
    batch = Samples(np.empty(BATCH), np.empty(BATCH), np.empty(BATCH), np.empty(BATCH))
    curves = Curves(
        np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape),
        np.empty(shape), np.empty(shape), np.empty(shape), contenders(slot, link), runs(slot),
        batch,
    )  # fmt: skip
    for i in range(shape[1]):
        low, high = box.low[i], box.high[i]
        power, curves.power[0, i], curves.width[0, i] = high, low, 0.0
        if low > 0:
            width = first = np.log(high / low) / (BATCH - 1)
        else:
            first, width = np.log(max(high * shape[1] / TUNING.usual_power, 2.0)), math.log(2)
        for row in range(BATCH - 1, 0, -1):
            curves.power[row, i] = max(power, low)
            curves.width[row, i] = width if row < BATCH - 1 else first
            power *= np.exp(-curves.width[row, i])
    if clock_s() >= deadline_s or not _sample(slot, link, curves, 0, deadline_s):
        _sample(
            slot, link, curves, 0, -np.inf
        )  # or the bounds would draw power from the true values
    for row in range(BATCH):
        left = max(row - 1, 0)
        for i in range(shape[1]):
            curves.left_power[row, i] = curves.power[left, i]
            curves.left_value[row, i] = curves.value[left, i]
    return curves


@leaf
def lagrangian(curves: Curves, rows: int, price: float) -> float:
    """A bound on the value of any powers within the budget. Also fills in ``hope``."""
    first_watt, heaviest, hope = curves.who.first_watt, curves.who.heaviest, curves.hope
    for row in range(rows):
        left, right, width = curves.left_power[row], curves.power[row], curves.width[row]
        left_value, value, out = curves.left_value[row], curves.value[row], hope[row]
        bend = curves.bend[row]
        for i in range(len(out)):
            start, end = left_value[i] - price * left[i], value[i] - price * right[i]
            sag = (bend[i] + price * right[i]) * width[i] * width[i]
            bulge = max(sag / 2 - abs(end - start), 0.0)
            curved = max(start, end) + bulge * (bulge / max(2 * sag, TINY))
            from_zero = max(first_watt[i] - price, 0.0) * right[i]
            most = min(curved if left[i] > 0 else from_zero, value[i] - price * left[i])
            # A watt more is worth at most w / P, so past P = w / price the profit only falls.
            out[i] = start if price * left[i] > heaviest[i] else most
    bound = price
    for i in range(hope.shape[1]):
        best = hope[0, i]
        for row in range(rows):
            best = max(best, hope[row, i])
        bound += best
    return bound


@formula
def _most_hopeful(curves: Curves, rows: int, i: int, other_than: int) -> int:
    best, most = 2 if other_than == 1 else 1, -np.inf
    for row in range(1, rows):
        hope = curves.hope[row, i] if row != other_than else -np.inf
        best, most = row if hope > most else best, max(most, hope)
    return best


@routine
def refine(slot: Slot, link: Impairments, curves: Curves, rows: int, deadline_s: float) -> bool:
    """Add ``BATCH`` samples to each subcarrier, in its two most hopeful intervals, if in time."""
    parents = np.empty((2, len(slot.cap)), np.int32)
    for i in range(len(slot.cap)):
        for half in range(2):
            parent = parents[half, i] = _most_hopeful(curves, rows, i, parents[0, i] if half else 0)
            left, power = curves.left_power[parent, i], curves.power[parent, i]
            width = (
                curves.width[parent, i] / (_PARTS + 1)
                if left > 0
                else np.log(TUNING.step_from_zero)
            )
            ratio, curves.width[parent, i] = np.exp(-width), width
            for row in range(rows + (half + 1) * _PARTS - 1, rows + half * _PARTS - 1, -1):
                power = max(power * ratio, left)
                curves.power[row, i], curves.width[row, i] = power, width
    if not _sample(slot, link, curves, rows, deadline_s):
        return False
    for half in range(2):
        for i in range(len(slot.cap)):
            parent = parents[half, i]
            power, value = curves.left_power[parent, i], curves.left_value[parent, i]
            for row in range(rows + half * _PARTS, rows + (half + 1) * _PARTS):
                curves.left_power[row, i], curves.left_value[row, i] = power, value
                power, value = curves.power[row, i], curves.value[row, i]
            curves.left_power[parent, i], curves.left_value[parent, i] = power, value
    return True
