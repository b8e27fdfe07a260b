"""The mixed-integer programme over the candidates, and HiGHS's answer to it.

There is a binary x for each candidate, a binary y for each user and level, and each user's
counted rate r.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.precision import SIGNIFICANT
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.links.table.cell import POWER_ALLOWED, Cell
from mcnoma_service.solvers.methods.milp.candidates import Candidates
from mcnoma_service.solvers.methods.milp.highs import SCALE, Constraints, Rates, maximise


class Optimised(NamedTuple):
    chosen: Candidates | None  # None unless it found an allocation that meets every limit
    bound: float
    infeasible: bool
    nodes: int
    limit: int


def _rows(cell: Cell, candidates: Candidates) -> Constraints:
    users, levels, subcarriers = cell.nobody + 1, len(cell.mcs), len(cell.cap)
    count, every = len(candidates.power), np.arange(len(candidates.power))
    one_pair = sparse.coo_array(
        (np.ones(count), (candidates.subcarrier, every)), (subcarriers, count)
    )

    real = candidates.level > 0
    column, option = np.nonzero(real)[1], (candidates.user * levels + candidates.level)[real]
    places, row = np.unique(
        option * subcarriers + candidates.subcarrier[column], return_inverse=True
    )
    uses = sparse.coo_array((np.ones(len(row)), (row, column)), (len(places), count))
    allows = sparse.eye_array(users * levels, format="csr")[places // subcarriers]
    one_level = sparse.kron(sparse.eye_array(users), np.ones((1, levels)))
    rate = candidates.rate(cell)[real], (candidates.user[real], column)
    rows = (
        ([one_pair, None, None], np.ones(subcarriers)),
        ([uses, -allows, None], np.zeros(len(places))),
        ([None, one_level, None], np.ones(users)),
        ([None, np.ones((1, users * levels)), None], [cell.grants]),
        ([SCALE * candidates.power[None], None, None], [SCALE * POWER_ALLOWED]),
        (
            [-SCALE * sparse.coo_array(rate, (users, count)), None, sparse.eye_array(users)],
            np.zeros(users),
        ),
    )
    blocks, most = zip(*rows, strict=True)
    matrix, upper = sparse.block_array(blocks, format="csr"), np.concatenate(most)
    lower = np.full(len(upper), -np.inf)
    lower[:subcarriers][cell.resent[0] != cell.nobody] = 1  # a retransmission must be sent
    return Constraints(matrix, lower, upper)


def optimise(cell: Cell, candidates: Candidates, known_bound: float, stop: Stop) -> Optimised:
    weight, floor, ceiling = cell.demand
    count, floor = len(candidates.power), floor * (1 - FEASIBILITY_TOLERANCE)
    dearest = (weight[candidates.user] * candidates.rate(cell)).max()
    usual_value = max(known_bound, dearest / SCALE) if dearest else 1
    rates = Rates(weight / SCALE, SCALE * floor, SCALE * ceiling)
    ones, bound, infeasible, nodes, limit = maximise(
        _rows(cell, candidates), rates, usual_value, stop
    )
    chosen = None if ones is None else candidates.only(ones[:count])
    if chosen is not None:
        user_rate = np.bincount(chosen.user.ravel(), chosen.rate(cell).ravel(), len(floor))
        # The programme has the checker's tolerances, for its proofs. An answer must do without.
        fits = (
            chosen.power.sum() <= 1 + SIGNIFICANT
            and (chosen.power <= cell.cap[chosen.subcarrier]).all()
        )
        if not fits or (user_rate < floor).any():
            chosen = None
    return Optimised(chosen, bound, infeasible, nodes, limit)
