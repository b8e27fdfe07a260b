"""Which problems each method takes."""

from typing import NamedTuple

from mcnoma import InvalidInputError, Method, Problem
from mcnoma.kinds import Kind, kind_of
from mcnoma.validate import MAX_LINKS, MAX_SUBCARRIERS, MAX_USERS, MAX_USERS_PER_SUBCARRIER

_FIELDS = {
    Kind.LIMITS: "min_rate or max_rate",
    Kind.SHANNON: "residual_interference or evm",
    Kind.SHANNON_LIMITS: "min_rate or max_rate together with residual_interference or evm",
    Kind.TABLE: "mcs_table",
}


class Reach(NamedTuple):
    """The problems that a method takes."""

    kinds: tuple[Kind, ...] = (Kind.IDEAL,)
    layers: int = MAX_USERS_PER_SUBCARRIER
    users: int = MAX_USERS
    subcarriers: int = MAX_SUBCARRIERS
    links: int = MAX_LINKS  # K N
    pairs: int = MAX_LINKS * MAX_USERS  # N K (K + 1) / 2


REACH = {
    Method.SCA: Reach(tuple(Kind)),
    Method.MONOTONIC: Reach((Kind.IDEAL, Kind.LIMITS, Kind.SHANNON)),
    Method.PENALTY_SCA: Reach(layers=2, pairs=20_000),
    Method.POLYBLOCK: Reach(layers=2, users=4, subcarriers=3),
    Method.DYNAMIC_PROGRAMMING: Reach(subcarriers=512),
    Method.RANDOM_PAIRING: Reach(),
    Method.OMA: Reach(tuple(Kind)),
    Method.MILP: Reach((Kind.TABLE,), users=16, subcarriers=32, links=128),
}


def _fault(reach: Reach, problem: Problem) -> str | None:
    users, subcarriers, kind = problem.num_users, problem.num_subcarriers, kind_of(problem)
    if problem.num_antennas and Kind.BEAMS not in reach.kinds:
        return "does not take num_antennas"
    if kind == Kind.EESM and kind not in reach.kinds:
        return "does not take sinr_mapping"
    if kind not in reach.kinds:
        return (
            f"does not take {_FIELDS[kind]}" if Kind.IDEAL in reach.kinds else "needs an mcs_table"
        )
    if problem.max_users_per_subcarrier > reach.layers:
        return (
            f"takes max_users_per_subcarrier up to {reach.layers}, "
            f"got {problem.max_users_per_subcarrier}"
        )
    if users > reach.users or subcarriers > reach.subcarriers:
        return (
            f"grows too fast to take more than {reach.users} users x {reach.subcarriers} "
            f"subcarriers, got {users} x {subcarriers}"
        )
    if users * subcarriers > reach.links:
        return f"takes users x subcarriers up to {reach.links}, got {users} x {subcarriers}"
    if (pairs := subcarriers * users * (users + 1) // 2) > reach.pairs:
        return f"takes up to {reach.pairs} candidate pairs, N K (K + 1) / 2, got {pairs}"
    return None


def best_method(problem: Problem) -> Method:
    """An exact method that takes the problem, or else the online one."""
    exact = (m for m in (Method.MONOTONIC, Method.MILP) if _fault(REACH[m], problem) is None)
    return next(exact, Method.SCA)


def check_reach(method: Method, problem: Problem) -> None:
    """Refuse a problem that ``method`` cannot take, and name a method that can."""
    if method != Method.SCA and (fault := _fault(REACH[method], problem)):
        able = dict.fromkeys(f"METHOD_{m.name}" for m in (best_method(problem), Method.SCA))
        raise InvalidInputError(
            f"options.method: METHOD_{method.name} {fault}. Use {' or '.join(able)}."
        )
