"""The exact answer for a flat slot without pairs.

A user alone on a subcarrier has an SINR that rises with its power, and a block's slack rises with
each of its SINRs. So more power never hurts, and every subcarrier in use may be taken to spend its
cap. Each place then adds a known amount to its block's slack, which makes EESM linear in who holds
what. A *block* here is a user at a row of the table. There is a binary x for each of its places, a
binary y for whether it is sent, and its counted rate r.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mcnoma import Problem
from mcnoma.arrays import Bools, Floats, Indices
from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.precision import MOST_EXPONENT, NEGLIGIBLE, TINY
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.links.table.cell import Cell
from mcnoma_service.solvers.links.table.posing import Request, packed, unpacked
from mcnoma_service.solvers.methods.milp.highs import SCALE, Constraints, Ended, Rates, maximise
from mcnoma_service.solvers.searches.flat.solve import flat_cell
from mcnoma_service.solvers.searches.table.eesm.blocks import ACCEPTED, FULL_POWER, Rows, make_rows
from mcnoma_service.solvers.searches.table.eesm.plan import (
    fill_to_the_caps,
    flat_powers,
    leave_alone,
    set_powers,
)
from mcnoma_service.solvers.searches.table.eesm.resend import admit_blocks, list_blocks
from mcnoma_service.solvers.searches.table.eesm.settle import as_sent, settle
from mcnoma_service.solvers.searches.table.ending import published
from mcnoma_service.solvers.searches.table.schedule import score_of
from mcnoma_service.solvers.solution import Outcome, Solution


class _Blocks(NamedTuple):
    user: Indices
    efficiency: Floats
    slack: Floats  # blocks x N: what each subcarrier would add
    may_hold: Bools  # likewise


def _list_blocks(request: Request, cell: Cell, rows: Rows) -> _Blocks:
    """With all that the checker allows, since the programme's bound must hold for that."""
    weight, floor, ceiling = (each[:-1] for each in cell.demand)
    snr = request.slot.strength * cell.cap * FULL_POWER
    sinr, needed = snr / (1 + request.link.distortion * snr), rows.threshold * ACCEPTED
    is_free = (cell.resent[0] == cell.nobody) & (cell.cap > 0)
    wants_rate = ((weight > 0) | (floor > 0)) & (ceiling > 0)
    highest = (sinr * is_free).max(axis=1)
    k, m = np.nonzero(wants_rate[:, None] & (needed <= highest[:, None]))
    exponent = (needed[k, m, None] - sinr[k]) / rows.beta[m, None]
    slack = -cell.bandwidth * np.expm1(np.minimum(exponent, MOST_EXPONENT)) * is_free
    most_slack = np.maximum(slack, 0).sum(axis=1, keepdims=True)
    return _Blocks(k, rows.efficiency[m], slack, is_free & (slack + most_slack >= 0))


def _optimise(cell: Cell, blocks: _Blocks, usual_value: float, stop: Stop) -> Ended:
    (weight, floor, ceiling), (b, i) = cell.demand, np.nonzero(blocks.may_hold)
    count, places, users = len(blocks.user), np.arange(len(b)), cell.nobody + 1
    widest = blocks.may_hold @ cell.bandwidth
    most = np.maximum(np.minimum(blocks.efficiency * widest, ceiling[blocks.user]), TINY)

    def by_block(values: Floats) -> sparse.coo_array:
        return sparse.coo_array((values, (b, places)), (count, len(b)))

    def by_user(values: Floats) -> sparse.coo_array:
        return sparse.coo_array((values, (blocks.user, np.arange(count))), (users, count))

    # Each r is counted as a share of its most, and each slack as a share of its largest term.
    largest = np.maximum(abs(blocks.slack * blocks.may_hold).max(axis=1), TINY)
    carried = np.minimum(blocks.efficiency[b] * cell.bandwidth[i] / most[b], 1.0)
    towards_floor = np.minimum(most / np.maximum(floor[blocks.user], TINY), SCALE**2)
    # Places come whole: with n of the widest short of its most, the next one adds only the rest.
    a_place = np.minimum(
        blocks.efficiency * (blocks.may_hold * cell.bandwidth).max(axis=1) / most, 1
    )
    whole_places = np.minimum(np.floor(1 / np.maximum(a_place, TINY)), len(cell.cap))
    rest = np.minimum(1 - whole_places * a_place, a_place)
    before_rest = sparse.diags_array(whole_places * (a_place - rest))
    each, grants = sparse.eye_array(count), cell.grants - np.count_nonzero(cell.combining_gain)
    one_user = sparse.coo_array((np.ones(len(b)), (i, places)), (len(cell.cap), len(b)))
    rows = (
        ([one_user, None, None], np.ones(len(cell.cap))),
        ([sparse.eye_array(len(b)), -by_block(np.ones(len(b))).T, None], np.zeros(len(b))),
        ([None, by_user(np.ones(count)), None], np.ones(users)),
        ([None, np.ones((1, count)), None], [grants]),
        ([-SCALE * by_block(blocks.slack[b, i] / largest[b]), None, None], np.zeros(count)),
        ([-SCALE * by_block(carried), None, each], np.zeros(count)),
        ([-SCALE * by_block(rest[b]), -SCALE * before_rest, each], np.zeros(count)),
        ([None, -SCALE * each, each], np.zeros(count)),
        ([None, None, -by_user(towards_floor)], -SCALE * (1 - FEASIBILITY_TOLERANCE) * (floor > 0)),
    )
    parts, limits = zip(*rows, strict=True)
    matrix, upper = sparse.block_array(parts, format="csr"), np.concatenate(limits)
    rates = Rates(weight[blocks.user] * most / SCALE, np.zeros(count), np.full(count, SCALE))
    return maximise(
        Constraints(matrix, np.full(len(upper), -np.inf), upper), rates, usual_value, stop
    )


def _holders(blocks: _Blocks, ones: Bools) -> tuple[Indices, Indices]:
    """The users and the subcarriers of the places that are taken."""
    b, i = np.nonzero(blocks.may_hold)
    return blocks.user[b[ones[: len(b)]]], i[ones[: len(b)]]


@np.errstate(all="ignore")  # as in a kernel
def improved_flat(problem: Problem, outcome: Outcome, stop: Stop) -> Outcome:
    """``outcome`` is the online search's, and serves every retransmission."""
    assert problem.mcs_table is not None
    slot, link, _, table = request = unpacked(packed(problem, problem.max_users_per_subcarrier))
    cell, rows = flat_cell(request, stop.deadline_s), make_rows(table, problem.mcs_table.eesm_beta)
    plan = admit_blocks(cell, link, list_blocks(cell, rows, table.resent), 1)
    set_powers(cell, link, plan, flat_powers(cell))

    best, met, unit = outcome.solution, outcome.shortfall == 0, slot.units.rate * slot.units.weight
    if not len((blocks := _list_blocks(request, cell, rows)).user):  # nobody can be served
        return outcome._replace(solution=best._replace(upper_bound=0.0, floors_impossible=not met))
    usual_value = best.upper_bound / unit if best.upper_bound > 0 else 1.0
    proof = found = _optimise(cell, blocks, usual_value, stop)
    has_gain = slot.strength > NEGLIGIBLE
    if found.ones is not None and not has_gain[_holders(blocks, found.ones)].all():
        # The checker credits a place without any gain, so the bound does. An answer has none.
        blocks = blocks._replace(may_hold=blocks.may_hold & has_gain[blocks.user])
        found = _optimise(cell, blocks, usual_value, stop)

    bound, best = (
        min(proof.bound * unit, best.upper_bound),
        best._replace(floors_impossible=proof.infeasible and not met),
    )
    if found.ones is not None:
        for k, i in zip(*_holders(blocks, found.ones), strict=True):
            leave_alone(cell, link, plan, k, i)
        settled = settle(cell, link, rows, plan)
        fill_to_the_caps(plan)
        sent = as_sent(slot, link, settled)
        exact = published(request, sent, 0.0)
        meets_floors = score_of(cell, settled.user_rate, 0.0).shortfall == 0
        if meets_floors and (not met or exact.weighted_sum_rate > best.weighted_sum_rate):
            best = Solution(*exact, iterations=0, limit=0, user_mcs=sent.user_mcs)
            outcome = outcome._replace(shortfall=0.0)
    bound, limit = max(bound, best.weighted_sum_rate), proof.limit or found.limit
    return outcome._replace(
        solution=best._replace(upper_bound=bound, iterations=proof.nodes, limit=limit)
    )
