"""The least powers at which every place reaches a given SINR under the true leakage.

On one subcarrier they solve p = d + F p, where d is each place's power if it were alone and F what
it must add for each watt of another's. Powers exist exactly if every pivot of I - F is positive
(Zander, 1992; Foschini and Miljanic, 1993).
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Indices, Ints
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.jit import kernel, leaf
from mcnoma_service.solvers.links.impairments import SURELY_TIED
from mcnoma_service.solvers.searches.beams.elimination import eliminate
from mcnoma_service.solvers.searches.beams.reduction import strength_on
from mcnoma_service.solvers.searches.beams.tuning import TUNING


class Needs(NamedTuple):
    sinr: Floats  # 2 x N x S: by place
    worth: Floats  # by user: that of 1 Hz
    residual: Floats
    distortion: float


class _Scratch(NamedTuple):
    layer: Indices  # of each place that is held
    beam: Indices
    system: Floats
    alone: Floats
    total: Floats  # by beam


@leaf
def _set_up(i: int, coupling: Floats, users: Ints, needs: Needs, s: _Scratch) -> tuple[int, int]:
    """I - F. Returns the number of places, and the one that suffers most for its worth."""
    count = 0
    for beam in range(users.shape[2]):
        for layer in range(2):
            if users[layer, i, beam] >= 0:
                s.layer[count], s.beam[count] = layer, beam
                count += 1
    worst, most = 0, -1.0
    for j in range(count):
        k, suffered = users[s.layer[j], i, s.beam[j]], 0.0
        s.alone[j] = needs.sinr[s.layer[j], i, s.beam[j]] / coupling[i, k, s.beam[j]]
        for c in range(count):
            heard = 1.0
            if s.beam[c] == s.beam[j] and s.layer[c] >= s.layer[j]:
                heard = needs.residual[k] if c != j else 0.0
            added = s.alone[j] * coupling[i, k, s.beam[c]] * (heard + needs.distortion)
            s.system[j, c] = 1 - added if c == j else -added
            suffered += added
        if suffered > most * needs.worth[k]:
            worst, most = j, suffered / needs.worth[k]
    return count, worst


@leaf
def _inverted(system: Floats, count: int) -> bool:
    for k in range(count):
        if not system[k, k] > TUNING.least_pivot:
            return False
        eliminate(system, k, count)
    return True


@leaf
def _settle_one(
    i: int, coupling: Floats, users: Ints, power: Floats, saving: Floats, needs: Needs, s: _Scratch
) -> float:
    """Swap pairs, and then drop places, until the rest hold.

    ``saving`` gets the power that each place costs for its worth.
    """
    swaps = users.shape[2]
    while True:
        for beam in range(users.shape[2]):
            power[0, i, beam] = power[1, i, beam] = s.total[beam] = 0.0
            saving[0, i, beam] = saving[1, i, beam] = -1.0
        count, worst = _set_up(i, coupling, users, needs, s)
        if not _inverted(s.system, count):
            users[s.layer[worst], i, s.beam[worst]] = -1
            continue
        spent = 0.0
        for j in range(count):
            own = ripple = 0.0
            for c in range(count):
                own += s.system[j, c] * s.alone[c]
                ripple += s.system[c, j]
            place = s.layer[j], i, s.beam[j]
            power[place] = own
            saving[place] = own * ripple / s.system[j, j] / needs.worth[users[place]]
            s.total[s.beam[j]] += own
            spent += own
        holds = True
        for beam in range(users.shape[2]):
            strong, weak = users[0, i, beam], users[1, i, beam]
            if strong >= 0 and weak >= 0:
                first = strength_on(beam, coupling[i, strong], s.total, needs.distortion)
                second = strength_on(beam, coupling[i, weak], s.total, needs.distortion)
                if first * SURELY_TIED < second:  # the one cannot cancel the other
                    holds = False
                    if swaps == 0:
                        users[1, i, beam] = -1
                    else:
                        swaps, users[0, i, beam], users[1, i, beam] = swaps - 1, weak, strong
                        sinr = needs.sinr[:, i, beam]
                        sinr[0], sinr[1] = sinr[1], sinr[0]
        if holds:
            return spent


@kernel
def least_powers(
    coupling: Floats, users: Ints, hz: Floats, needs: Needs, deadline_s: float
) -> Floats:
    """For 2 x N x S places. Those that do not fit in the budget are emptied, dearest first."""
    _, subcarriers, most = users.shape
    power, saving = np.zeros((2, subcarriers, most)), np.zeros((2, subcarriers, most))
    layers, beams = np.zeros(2 * most, np.intp), np.zeros(2 * most, np.intp)
    s = _Scratch(layers, beams, np.zeros((2 * most, 2 * most)), np.zeros(2 * most), np.zeros(most))
    spent = np.zeros(subcarriers)
    for i in range(subcarriers):
        spent[i] = _settle_one(i, coupling, users, power, saving, needs, s)
    while True:
        total, dearest, place = 0.0, -1.0, (0, 0, 0)
        for i in range(subcarriers):
            total += spent[i]
            for layer in range(2):
                for beam in range(most):
                    if users[layer, i, beam] >= 0 and saving[layer, i, beam] >= dearest * hz[i]:
                        dearest, place = saving[layer, i, beam] / hz[i], (layer, i, beam)
        if total <= 1:
            return power
        users[place], i = -1, place[1]
        if clock_s() >= deadline_s and total > TUNING.hurried_excess:
            for beam in range(most):
                users[place[0], i, beam] = -1
        spent[i] = _settle_one(i, coupling, users, power, saving, needs, s)
