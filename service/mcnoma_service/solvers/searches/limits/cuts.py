"""Rule out a change of pairing without solving it.

Any prices bound a pairing's merit by a sum over subcarriers (a Benders cut), so a change is worth
solving only if it passes the incumbent at every price vector kept here.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import assign
from mcnoma_service.solvers.searches.limits.members import Stacks, best_stack, stacks_on
from mcnoma_service.solvers.searches.limits.model import Model, limit_merit

OWN, CENTRE = 0, 1  # the rows for the incumbent's prices and the best bound's; the rest rotate
_ROWS = 12


class Cuts(NamedTuple):
    on: Stacks
    price: Floats  # row x (K + 1)
    profit: Floats  # row x N, for the incumbent
    dual: Floats  # row, for the incumbent; infinite in an unused row


@routine
def no_cuts(model: Model) -> Cuts:
    subcarriers, users = model.noise.shape
    price, profit = np.empty((_ROWS, users + 1)), np.empty((_ROWS, subcarriers))
    return Cuts(
        stacks_on(model.slot, model.noise, model.link, model.link_matters),
        price,
        profit,
        np.full(_ROWS, np.inf),
    )


@leaf
def rotating_row(turn: int) -> int:
    return 2 + turn % (_ROWS - 2)


@leaf
def set_cut(cuts: Cuts, row: int, model: Model, members: Ints, price: Floats) -> None:
    assign(cuts.price[row], price)
    cuts.dual[row] = price[-1] + limit_merit(model, price)
    for i in range(len(members)):
        cuts.profit[row, i] = best_stack(cuts.on, i, members[i], price).profit
        cuts.dual[row] += cuts.profit[row, i]


@leaf
def best_case(cuts: Cuts, members: Ints, changed: Ints, to_beat: float) -> float:
    """A bound on the merit of ``members``, which differ from the incumbent only on ``changed``."""
    least = np.inf
    for row in range(_ROWS):
        dual = cuts.dual[row]
        if dual < np.inf and least > to_beat:
            for i in changed:
                dual += (
                    best_stack(cuts.on, i, members[i], cuts.price[row]).profit - cuts.profit[row, i]
                )
            least = min(least, dual)
    return least


@leaf
def follow(cuts: Cuts, members: Ints, changed: Ints) -> None:
    """Make ``members`` the incumbent."""
    for row in range(_ROWS):
        if cuts.dual[row] == np.inf:
            continue
        for i in changed:
            profit = best_stack(cuts.on, i, members[i], cuts.price[row]).profit
            cuts.dual[row] += profit - cuts.profit[row, i]
            cuts.profit[row, i] = profit
