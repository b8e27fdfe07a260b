"""Rule out a change of pairing without solving it.

Any prices bound a pairing's merit by a sum over subcarriers (a Benders cut), so a change is worth
solving only if it passes the incumbent at every price vector kept here.
"""

from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import leaf, routine
from mcnoma_service.solvers.core.slot import assign
from mcnoma_service.solvers.limits.sets import Responder, respond, responder
from mcnoma_service.solvers.limits.terms import Terms, limit_terms

OWN, CENTRE = 0, 1  # the rows for the incumbent's prices and the best bound's; the rest rotate
_ROWS = 12


class Cuts(NamedTuple):
    on: Responder
    price: Floats  # row x (K + 1)
    profit: Floats  # row x N, for the incumbent
    dual: Floats  # row, for the incumbent; infinite in an unused row


@routine
def no_cuts(terms: Terms) -> Cuts:
    users, subcarriers = terms.noise.shape
    price, profit = np.empty((_ROWS, users + 1)), np.empty((_ROWS, subcarriers))
    return Cuts(responder(terms), price, profit, np.full(_ROWS, np.inf))


@leaf
def rotating_row(turn: int) -> int:
    return 2 + turn % (_ROWS - 2)


@leaf
def set_cut(cuts: Cuts, row: int, terms: Terms, members: Ints, price: Floats) -> None:
    assign(cuts.price[row], price)
    cuts.dual[row] = price[-1] + limit_terms(terms, price)
    for i in range(len(members)):
        cuts.profit[row, i] = respond(cuts.on, i, members[i], price)[0]
        cuts.dual[row] += cuts.profit[row, i]


@leaf
def promise(cuts: Cuts, members: Ints, changed: Ints, to_beat: float) -> float:
    """A bound on the merit of ``members``, which differ from the incumbent only on ``changed``."""
    least = np.inf
    for row in range(_ROWS):
        dual = cuts.dual[row]
        if dual < np.inf and least > to_beat:
            for i in changed:
                dual += respond(cuts.on, i, members[i], cuts.price[row])[0] - cuts.profit[row, i]
            least = min(least, dual)
    return least


@leaf
def follow(cuts: Cuts, members: Ints, changed: Ints) -> None:
    """Make ``members`` the incumbent."""
    for row in range(_ROWS):
        for i in changed[: len(changed) if cuts.dual[row] < np.inf else 0]:
            profit = respond(cuts.on, i, members[i], cuts.price[row])[0]
            cuts.dual[row] += profit - cuts.profit[row, i]
            cuts.profit[row, i] = profit
