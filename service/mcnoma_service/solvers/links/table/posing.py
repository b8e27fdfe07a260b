"""A problem with a table, as arrays for a kernel."""

from typing import Any, NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.validate import constant, frozen
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.slot import Posed, Slot, normalise, posed
from mcnoma_service.solvers.links.impairments import Impairments, impairments
from mcnoma_service.solvers.links.table.cell import Table
from mcnoma_service.solvers.prices.demand import Demand, demand_of

_NO_PLACES = np.empty((0, 3), np.int32)

Packed = tuple[tuple[Any, ...], ...]


class Request(NamedTuple):
    slot: Slot
    link: Impairments
    limits: Demand  # in the caller's units
    table: Table


def packed(problem: Problem, layers: int) -> Packed:
    """For ``unpacked``. Plain tuples cross into numba several times faster than named ones."""
    slot, table = posed_with_table(problem, layers)
    return slot[:], impairments(problem)[:], demand_of(problem)[:], table[:]


@routine
def unpacked(fields: Packed) -> Request:
    slot, link, limits, table = fields
    return Request(normalise(Posed(*slot)), Impairments(*link), Demand(*limits), Table(*table))


def posed_with_table(problem: Problem, layers: int) -> tuple[Posed, Table]:
    """A retransmission's user has its combining gain in its gains, and no weight."""
    slot, users, columns = posed(problem), problem.num_users, problem.mcs_table
    assert columns is not None
    if layers < slot.layers:
        slot = slot._replace(layers=layers)
    places, combining_gain = _NO_PLACES, constant(users, 1.0)
    if blocks := problem.retransmissions:
        places = np.array([(b.user, b.mcs, i) for b in blocks for i in b.subcarriers], np.int32)
        combining_gain, weights = np.ones(users), slot.weights.copy()
        for block in blocks:
            combining_gain[block.user] = 10 ** (block.combining_gain_db / 10)
            weights[block.user] = 0.0
        gain, combining_gain = frozen(slot.gain * combining_gain[:, None]), frozen(combining_gain)
        slot = slot._replace(gain=gain, weights=frozen(weights))
    margin_db, grants = problem.sinr_margin_db, problem.max_scheduled_users
    return slot, Table(
        columns.spectral_efficiency,
        columns.required_sinr_db,
        constant(users, 0.0) if margin_db is None else margin_db,
        users if grants is None else min(grants, users),
        places,
        combining_gain,
    )
