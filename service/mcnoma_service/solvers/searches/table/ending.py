"""How every search with a table ends: its answer in the caller's units, and as an ``Outcome``."""

from typing import Any, NamedTuple

from mcnoma import Problem
from mcnoma.arrays import Floats, Ints
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.precision import ROUNDING_MARGIN
from mcnoma_service.solvers.links.publish import Places, Published
from mcnoma_service.solvers.links.table.cell import RESENT_MCS, RESENT_SUBCARRIER, RESENT_USER
from mcnoma_service.solvers.links.table.posing import Request
from mcnoma_service.solvers.prices.demand import demand_of
from mcnoma_service.solvers.solution import Outcome, Solution


class Sent(NamedTuple):
    """An allocation. ``user_mcs`` need not have the retransmissions'."""

    places: Places
    user_mcs: Ints
    user_rate: Floats  # in the kernels' units, each up to its ceiling


class Ending(NamedTuple):
    """The fields of ``Solution`` and ``Outcome`` that are not ``Published``."""

    iterations: int
    limit: int
    floors_impossible: bool
    user_mcs: Ints
    shortfall: float
    blocks_missed: bool
    rough_bound: float  # without what the retransmissions' users could add
    unpaired_bound: float


@routine
def published(request: Request, sent: Sent, bound: float) -> Published:
    """It also gives each retransmission that is sent its own row in ``user_mcs``."""
    slot, resent, (users, power_w, sinr) = request.slot, request.table.resent, sent.places
    for x in range(len(resent)):
        k, i = resent[x, RESENT_USER], resent[x, RESENT_SUBCARRIER]
        for m in range(len(users)):
            if users[m, i] == k:
                sent.user_mcs[k] = resent[x, RESENT_MCS]
    value, user_rate = 0.0, sent.user_rate.copy()
    for k in range(len(user_rate)):
        value += slot.weight[k] * user_rate[k]
        user_rate[k] *= slot.units.rate
    unit, bound = slot.units.rate * slot.units.weight, max(value, bound * (1 + ROUNDING_MARGIN))
    return Published(users, power_w, sinr, user_rate, value * unit, bound * unit)


def outcome_of(problem: Problem, answer: tuple[Any, ...], rest: tuple[Any, ...]) -> Outcome:
    """From a ``Published`` and an ``Ending``, as the plain tuples that a kernel returns."""
    end, found = Ending(*rest), Published(*answer)
    solution = Solution(*found, end.iterations, end.limit, end.floors_impossible, end.user_mcs)
    rough_bound = end.rough_bound + (_most_for_resent(problem) if end.blocks_missed else 0.0)
    return Outcome(solution, end.shortfall, end.blocks_missed, rough_bound, end.unpaired_bound)


def _most_for_resent(problem: Problem) -> float:
    """What the retransmissions' users could add with new data, which the kernels leave out."""
    assert problem.mcs_table is not None
    users, limits = [block.user for block in problem.retransmissions], demand_of(problem)
    most = problem.mcs_table.spectral_efficiency.max() * problem.subcarrier_bandwidth_hz.sum()
    return float(limits.weight[users] @ limits.ceiling[users].clip(max=most))
