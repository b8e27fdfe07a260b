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
# What a method takes instead, if the slot is flat.
_FLAT_REACH = {Method.MILP: Reach((Kind.FLAT,), layers=1, users=16, subcarriers=32, links=320)}
_FLAT_ADVICE = (
    " It takes a sinr_mapping only at flat power and without pairs: with caps that add up to no "
    "more than the budget, and max_users_per_subcarrier = 1."
)


def _reach_for(method: Method, problem: Problem) -> Reach:
    if method in _FLAT_REACH and kind_of(problem) == Kind.FLAT:
        return _FLAT_REACH[method]
    return REACH[method]


def _most_sharing(problem: Problem) -> int:
    """On a subcarrier. A flat slot with one user, or one grant, has no pairs whatever its M."""
    has_one = 1 in (problem.num_users, problem.max_scheduled_users)
    return 1 if has_one and kind_of(problem) == Kind.FLAT else problem.max_users_per_subcarrier


def _fault(reach: Reach, problem: Problem) -> str | None:
    users, subcarriers, kind = problem.num_users, problem.num_subcarriers, kind_of(problem)
    if problem.num_antennas and Kind.BEAMS not in reach.kinds:
        return "does not take num_antennas"
    if kind == Kind.FORMAT and kind not in reach.kinds:
        return "does not take grant_format"
    if kind in (Kind.EESM, Kind.FLAT) and kind not in reach.kinds:
        return "does not take sinr_mapping"
    if kind not in reach.kinds:
        return (
            f"does not take {_FIELDS[kind]}" if Kind.IDEAL in reach.kinds else "needs an mcs_table"
        )
    if _most_sharing(problem) > reach.layers:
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
    exact = (
        m for m in (Method.MONOTONIC, Method.MILP) if not _fault(_reach_for(m, problem), problem)
    )
    return next(exact, Method.SCA)


def check_reach(method: Method, problem: Problem) -> None:
    """Refuse a problem that ``method`` cannot take, and name a method that can."""
    if method != Method.SCA and (fault := _fault(_reach_for(method, problem), problem)):
        able = dict.fromkeys(f"METHOD_{m.name}" for m in (best_method(problem), Method.SCA))
        has_other_model = kind_of(problem) == Kind.EESM or _most_sharing(problem) > 1
        is_mapped = kind_of(problem) in (Kind.EESM, Kind.FLAT)
        is_near = method in _FLAT_REACH and is_mapped and has_other_model
        raise InvalidInputError(
            f"options.method: METHOD_{method.name} {fault}. Use {' or '.join(able)}."
            + (_FLAT_ADVICE if is_near else "")
        )
