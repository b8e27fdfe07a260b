"""The ideal link's answer to a search over prices."""

import numpy as np

from mcnoma.arrays import Ints
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.precision import SUM_ERROR
from mcnoma_service.solvers.core.slot import Slot
from mcnoma_service.solvers.links.ideal.chains import build_chains
from mcnoma_service.solvers.links.ideal.pairing import best_response, lagrangian, pick
from mcnoma_service.solvers.prices.offers import Choices

# Chosen: more choices save the search over prices rounds, and make each one dearer.
_MOST_CHOICES = 400


@routine
def ideal_choices(slot: Slot, power_price: float, deadline_s: float) -> Choices:
    """With few subcarriers, the best set under every top user is offered too."""
    chains, subcarriers = build_chains(slot, deadline_s), len(slot.cap)
    response = best_response(slot, chains, 1 / power_price, np.zeros(subcarriers), slot.cap)
    ranks = len(chains.bonus) if len(chains.bonus) * subcarriers <= _MOST_CHOICES else 0
    members: Ints = np.full((1 + ranks, subcarriers, slot.layers), -1, np.int32)
    rank = response.rank
    for row in range(1 + ranks):
        user = pick(slot, chains, rank).user
        for i in range(subcarriers):
            count = 0
            for m in range(len(user)):
                if user[m, i] >= 0:
                    members[row, i, count], count = user[m, i], count + 1
            rank[i] = row if row < ranks and chains.front.user[row, i] >= 0 else -1
    return Choices(lagrangian(response) * (1 + SUM_ERROR) if chains.complete else np.inf, members)
