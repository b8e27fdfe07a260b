"""The answer of Shannon rates on a real link to a search over prices."""

import numpy as np

from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.precision import SUM_ERROR
from mcnoma_service.solvers.core.slot import Slot
from mcnoma_service.solvers.links.impairments import Impairments
from mcnoma_service.solvers.links.shannon.curves import Box, first_curves, lagrangian, refine
from mcnoma_service.solvers.links.shannon.pairs import BATCH
from mcnoma_service.solvers.links.shannon.tuning import TUNING
from mcnoma_service.solvers.prices.offers import Choices


@routine
def shannon_choices(
    slot: Slot, link: Impairments, power_price: float, looseness: float, deadline_s: float
) -> Choices:
    """The caps must be finite. Samples are added until the bound is within ``looseness`` of them.

    With few subcarriers, the best pairs at other powers are offered too.
    """
    subcarriers, users, heaviest = len(slot.cap), len(slot.weight), 0.0
    for weight in slot.weight:
        heaviest = max(heaviest, weight)
    box = Box(np.zeros(subcarriers), slot.cap.copy())
    for i in range(subcarriers):  # past this a watt costs more than it can earn
        box.high[i] = min(box.high[i], heaviest * slot.bandwidth[i] / power_price)
    curves, rows = first_curves(slot, link, box, TUNING.priced_rounds, deadline_s), BATCH
    best = np.full(subcarriers, 0, np.int32)
    while True:
        bound, sampled = lagrangian(curves, rows, power_price), power_price
        for i in range(subcarriers):
            most = -np.inf
            for row in range(rows):
                profit = curves.value[row, i] - power_price * curves.power[row, i]
                best[i], most = row if profit > most else best[i], max(most, profit)
            sampled += most
        if bound - sampled <= looseness or rows == TUNING.priced_rounds * BATCH:
            break
        refine(slot, link, curves, rows, deadline_s)
        rows += BATCH

    others = BATCH - 1 if subcarriers <= TUNING.few_subcarriers else 0
    members = np.full((1 + others, subcarriers, slot.layers), -1, np.int32)
    for row in range(len(members)):
        for i in range(subcarriers):
            at = row if row else best[i]
            if curves.value[at, i] > 0:
                b, a = divmod(int(curves.pair[at, i]), users)
                members[row, i, -1], members[row, i, 0] = a if a != b else -1, b
    return Choices(bound * (1 + SUM_ERROR), members)
