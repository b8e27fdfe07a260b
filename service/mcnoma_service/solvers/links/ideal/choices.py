"""The ideal link's answer to a search over prices."""

import numpy as np

from mcnoma.arrays import Ints
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.slot import Slot
from mcnoma_service.solvers.links.ideal.chains import build_chains
from mcnoma_service.solvers.links.ideal.pairing import lagrangian, pick, price
from mcnoma_service.solvers.prices.offers import Choices

_MOST_CHOICES = 400


@routine
def ideal_choices(slot: Slot, power_price: float, deadline_s: float) -> Choices:
    """With few subcarriers, the best set under every top user is offered too."""
    chains, subcarriers = build_chains(slot, deadline_s), len(slot.cap)
    offer = price(slot, chains, 1 / power_price, np.zeros(subcarriers), slot.cap)
    ranks = len(chains.bonus) * (len(chains.bonus) * subcarriers <= _MOST_CHOICES)
    members: Ints = np.full((1 + ranks, subcarriers, slot.layers), -1, np.int32)
    rank = offer.rank
    for row in range(1 + ranks):
        user = pick(slot, chains, rank).user
        for i in range(subcarriers):
            count = 0
            for m in range(len(user)):
                if user[m, i] >= 0:
                    members[row, i, count], count = user[m, i], count + 1
            rank[i] = row if row < ranks and chains.front.user[row, i] >= 0 else -1
    return Choices(lagrangian(offer) * (1 + 1e-14) if chains.complete else np.inf, members)
