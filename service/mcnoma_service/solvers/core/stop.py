"""When a search ends."""

from typing import NamedTuple

from mcnoma.result import Limit
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.jit import leaf
from mcnoma_service.solvers.core.precision import ROUNDING_MARGIN

NO_LIMIT, TIME_LIMIT, ITERATION_LIMIT = map(int, (Limit.UNSPECIFIED, Limit.TIME, Limit.ITERATIONS))
UNLIMITED = 2**62


class Stop(NamedTuple):
    tolerance: float
    deadline_s: float
    max_iterations: int

    def inner(self) -> "Stop":
        """The rule for a search inside this one, whose iterations are not counted."""
        return self._replace(max_iterations=UNLIMITED)


class Verdict(NamedTuple):
    done: bool
    limit: int  # the one that is the reason, if any is


def only_time(limit: int) -> int:
    """The limit of a search whose count of iterations was not the caller's."""
    return TIME_LIMIT if limit == TIME_LIMIT else NO_LIMIT


@leaf
def limit_hit(stop: Stop, iterations: int) -> int:
    if iterations >= stop.max_iterations:
        return ITERATION_LIMIT
    return TIME_LIMIT if clock_s() >= stop.deadline_s else NO_LIMIT


@leaf
def gap_closed(stop: Stop, value: float, bound: float) -> bool:
    """Whether the published gap will be within the tolerance, or as small as rounding allows."""
    return value >= bound * (1 - max(stop.tolerance - 3 * ROUNDING_MARGIN, ROUNDING_MARGIN))


@leaf
def should_stop(stop: Stop, value: float, bound: float, iterations: int) -> Verdict:
    if gap_closed(stop, value, bound):
        return Verdict(True, NO_LIMIT)
    limit = limit_hit(stop, iterations)
    return Verdict(limit != NO_LIMIT, limit)
