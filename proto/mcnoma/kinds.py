"""The kinds of problem. Each has its own engine, which is compiled apart from the others."""

import enum
from typing import NamedTuple

from mcnoma.problem import Problem
from mcnoma.validate import CAPS_ROUNDING

# A command that starts a server for itself lists here, by name, the kinds that it will send.
KINDS_VARIABLE = "_MCNOMA_KINDS"
# From this ``max_iterations`` on, a flat slot is also searched as one with free power is.
LONG_SEARCH = 8


class Kind(enum.IntEnum):
    IDEAL = enum.auto()
    LIMITS = enum.auto()
    SHANNON = enum.auto()  # on a real link
    SHANNON_LIMITS = enum.auto()
    TABLE = enum.auto()  # with or without limits
    EESM = enum.auto()  # the stage for blocks judged by their effective SINR, after the table's
    BEAMS = enum.auto()  # the stages for several antennas, around one of the other engines
    FLAT = enum.auto()  # blocks judged by their effective SINR, at flat power
    FORMAT = enum.auto()  # the same, in grants that keep to a format


_WITHOUT_LIMITS = {Kind.LIMITS: Kind.IDEAL, Kind.SHANNON_LIMITS: Kind.SHANNON}


class _Cost(NamedTuple):
    """Of an online solve, in microseconds."""

    fixed: float
    a_link: float  # K N of them
    a_rivalry: float  # K^2 N M of them, since every user may be weighed against every other


_COSTS = {
    Kind.IDEAL: _Cost(20, 0.05, 0.0005),
    Kind.LIMITS: _Cost(2000, 0.4, 0.005),
    Kind.SHANNON: _Cost(100, 0.5, 0.005),
    Kind.SHANNON_LIMITS: _Cost(2500, 5, 0.005),
    Kind.TABLE: _Cost(150, 0.6, 0.002),
    Kind.EESM: _Cost(450, 1.8, 0.006),
    Kind.FLAT: _Cost(200, 0.5, 0.0),
    Kind.FORMAT: _Cost(300, 1.5, 0.0),
}
_BEAMS_US = 0.01  # for each of K^2 N (K + T)
_BEAMS_FIXED_US = 400  # for the stages around the engine
_TABLE_FLOORS_US = 2500  # on average, for the kicks and prices that floors may call for


def kinds_of(problem: Problem, max_iterations: int = 0) -> tuple[Kind, ...]:
    """All the compiled code that a problem may need."""
    kind = kind_of(problem)
    if problem.num_antennas:
        return kind, Kind.BEAMS
    if kind == Kind.EESM:
        return Kind.TABLE, kind
    if kind == Kind.FLAT and (problem.min_rate is not None or max_iterations >= LONG_SEARCH):
        return kind, Kind.TABLE, Kind.EESM
    if problem.min_rate is not None and problem.max_rate is None and kind in _WITHOUT_LIMITS:
        return kind, _WITHOUT_LIMITS[kind]  # for the bound, if a floor is missed
    return (kind,)


def kind_of(problem: Problem) -> Kind:
    """The engine for a problem, or for its beams."""
    if problem.grant_format is not None:
        return Kind.FORMAT
    if problem.mcs_table is not None:
        if problem.sinr_mapping is None:
            return Kind.TABLE
        has_power = problem.subcarrier_power_cap_w.sum() <= problem.power_budget_w * CAPS_ROUNDING
        return Kind.FLAT if has_power else Kind.EESM
    limited = problem.min_rate is not None or problem.max_rate is not None
    if problem.residual_interference is not None or problem.evm:
        return Kind.SHANNON_LIMITS if limited else Kind.SHANNON
    return Kind.LIMITS if limited else Kind.IDEAL


def typical_solve_s(problem: Problem, max_iterations: int = 0) -> float:
    """An online solve's time without a time limit, to within a factor of about ten."""
    kind, users = kind_of(problem), problem.num_users
    cost = _COSTS[Kind.EESM if kind == Kind.FLAT and max_iterations >= LONG_SEARCH else kind]
    a_link = cost.a_link + cost.a_rivalry * users * problem.max_users_per_subcarrier
    usual_us = cost.fixed + a_link * users * problem.num_subcarriers
    if antennas := problem.num_antennas:
        usual_us *= min(antennas, users, problem.max_beams or 1)
        usual_us += _BEAMS_FIXED_US + _BEAMS_US * users**2 * problem.num_subcarriers * (
            users + antennas
        )
    usual_s = 1e-6 * usual_us
    if max_iterations and problem.mcs_table is not None:  # only that search grows to use them
        usual_s *= 1 + min(max_iterations, 1000) / 4
    if problem.mcs_table is not None and problem.min_rate is not None:
        usual_s += 1e-6 * _TABLE_FLOORS_US
    return usual_s
