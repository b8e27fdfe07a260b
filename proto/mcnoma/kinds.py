"""The kinds of problem. Each has its own engine, which is compiled apart from the others."""

import enum

from mcnoma.problem import Problem

# A command that starts a server for itself lists here, by name, the kinds that it will send.
KINDS_VARIABLE = "_MCNOMA_KINDS"


class Kind(enum.IntEnum):
    IDEAL = enum.auto()
    LIMITS = enum.auto()
    SHANNON = enum.auto()  # on a real link
    SHANNON_LIMITS = enum.auto()
    TABLE = enum.auto()  # with or without limits


_US_A_LINK = {
    Kind.IDEAL: 0.1,
    Kind.LIMITS: 1.0,
    Kind.SHANNON: 0.5,
    Kind.SHANNON_LIMITS: 25.0,
    Kind.TABLE: 5.0,
}


def kind_of(problem: Problem) -> Kind:
    if problem.mcs_table is not None:
        return Kind.TABLE
    limited = problem.min_rate is not None or problem.max_rate is not None
    if problem.residual_interference is not None or problem.evm:
        return Kind.SHANNON_LIMITS if limited else Kind.SHANNON
    return Kind.LIMITS if limited else Kind.IDEAL


def typical_solve_s(problem: Problem) -> float:
    """An online solve's time without a time limit, to within a factor of about ten."""
    return 1e-6 * _US_A_LINK[kind_of(problem)] * problem.num_users * problem.num_subcarriers
