"""The checker's work, on plain arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcnoma import link
from mcnoma.arrays import Bools, Complexes, Floats, Ints
from mcnoma.decoding import BELOW_THRESHOLD, Decoded, decode_places
from mcnoma.format_rules import FormatRules
from mcnoma.pickles import restore_slots
from mcnoma.problem import Problem
from mcnoma.resending import Resending
from mcnoma.validate import FEASIBILITY_TOLERANCE, HUGE

_MOST_USERS_NAMED = 4  # in one violation


@dataclass(slots=True, eq=False)
class CheckReport:
    """What an allocation breaks and achieves.

    Attributes:
        feasible: Whether it obeys every constraint, floors and retransmissions included.
        violations: One line for each kind of fault.
        user_rate: K rates in bit/s, not cut to the ceilings.
        weighted_sum_rate: The objective, with each rate counted up to its ceiling.
        sinr: Linear SINRs, shaped like the allocation.
        user_mcs: With a table, the K indices that were judged: those stated, or else credited.

    Example:
        >>> problem = Problem([[3]], noise_power_w=1, power_budget_w=1)
        >>> report = check(problem, Allocation(users=[[0]], power_w=[[1]]))
        >>> report.feasible, report.user_rate.tolist()
        (True, [2.0])
    """

    feasible: bool
    violations: tuple[str, ...]
    user_rate: Floats
    weighted_sum_rate: float
    sinr: Floats
    user_mcs: Ints | None = None

    def __setstate__(self, state: Any) -> None:
        restore_slots(self, state, user_mcs=None)


class Places(NamedTuple):
    """The fields of an ``Allocation``, as arrays whose form has been checked."""

    users: Ints
    power_w: Floats
    sinr: Floats | None = None
    user_mcs: Ints | None = None
    precoders: Complexes | None = None


class Judgement(NamedTuple):
    report: CheckReport
    faults: tuple[str, ...]  # the violations, but for missed floors and retransmissions left out
    misses_a_floor: bool
    leaves_out_a_block: bool
    is_faulty: Bools  # by place


def judge_places(problem: Problem, allocation: Places) -> Judgement:
    shape = allocation.users.shape
    # From here on, layers x subcarriers x beams. Without antennas there is one beam.
    users, stated_w = np.atleast_3d(allocation.users, allocation.power_w)
    known = (users >= 0) & (users < problem.num_users)
    legal = (stated_w >= 0) & (stated_w <= HUGE)
    power_w = np.where(legal, stated_w, 0.0)
    served = known & (power_w > 0)

    holders, resending = np.where(served, users, -1), Resending(problem)
    strength = _strength(problem, allocation.precoders, holders, power_w) * served
    sinr, uncancelled = _sinr(problem, resending, holders, strength, power_w * served)
    decoded = _decoded(problem, holders, power_w, sinr, allocation.user_mcs)
    rate = problem.subcarrier_bandwidth_hz[:, None] * decoded.spectral_efficiency
    user_rate = np.zeros(problem.num_users)
    np.add.at(user_rate, users[served], rate[served])
    user_rate[resending.is_resent] = 0.0
    counted = user_rate if problem.max_rate is None else np.minimum(user_rate, problem.max_rate)

    place_faults = {
        f"user is not -1 or 0 to {problem.num_users - 1}": ~known & (users != -1),
        "power_w is negative or not finite": ~legal,
        "power_w is spent on an empty place": (users == -1) & (power_w > 0),
        "a user holds two places on one subcarrier": _repeats(holders),
        "a new user is too weak to cancel the retransmission beside it": uncancelled,
        **decoded.faults,
    }
    faults = (
        *(
            _describe(fault, where) + _culprits(fault, holders[where], decoded.short_db)
            for fault, where in place_faults.items()
            if where.any()
        ),
        *_broken_limits(problem, holders, power_w),
        *resending.violations(holders[..., 0], decoded.user_mcs),
    )
    short = tuple(_missed_floors(problem, np.where(resending.is_resent, np.inf, user_rate)))
    left_out = tuple(resending.left_out(holders))
    violations, value = (*faults, *short, *left_out), float(problem.weights @ counted)
    sinr = sinr.reshape(shape)
    report = CheckReport(not violations, violations, user_rate, value, sinr, decoded.user_mcs)
    is_faulty = np.any(list(place_faults.values()), axis=0).reshape(shape)
    return Judgement(report, faults, bool(short), bool(left_out), is_faulty)


def _decoded(
    problem: Problem, users: Ints, power_w: Floats, sinr: Floats, stated: Ints | None
) -> Decoded:
    """Its faults include those against a grant format."""
    if problem.grant_format is None:
        return decode_places(problem, users, sinr, stated, True)
    rules = FormatRules(problem, users, power_w)
    decoded = decode_places(problem, users, sinr, stated, rules.usable_rows)
    assert decoded.user_mcs is not None
    return decoded._replace(faults=rules.faults(decoded.user_mcs) | decoded.faults)


def _strength(
    problem: Problem, precoders: Complexes | None, users: Ints, power_w: Floats
) -> Floats:
    """Each place's gain over noise. Other beams, and their distortion, are noise too."""
    subcarrier, beam = np.arange(problem.num_subcarriers)[:, None], np.arange(users.shape[2])
    if precoders is None or problem.coefficients is None:
        return (problem.gain / problem.noise_power_w)[users, subcarrier]
    gain = abs(np.einsum("knt,nst->kns", problem.coefficients, precoders)) ** 2
    gain /= problem.noise_power_w[..., None]
    others = (gain * power_w.sum(axis=0)) @ (1 - np.eye(len(beam)))
    strength: Floats = (gain / (1 + (1 + problem.evm**2) * others))[users, subcarrier, beam]
    return strength


def _sinr(
    problem: Problem, resending: Resending, users: Ints, strength: Floats, power_w: Floats
) -> tuple[Floats, Bools]:
    """Each place's SINR, and whether its user would have to cancel what it cannot decode."""
    # With a grant format the layers are in order, and ``FormatRules`` says who can cancel.
    has_format = problem.grant_format is not None
    order = link.cancellation_order((users >= 0).astype(float) if has_format else strength)
    place = order, *np.indices(users.shape[1:], sparse=True)
    sinr, uncancelled = np.empty_like(power_w), np.full(power_w.shape, False)
    residuals = problem.residual_interference
    residual = 0.0 if residuals is None else residuals[users[place]]
    combined = (strength * resending.combining_gain[users])[place]
    sinr[place] = link.sinr(combined, power_w[place], residual, problem.evm)
    if not has_format:
        uncancelled[place] = link.cannot_cancel(combined, resending.is_resent[users[place]])
    return sinr, uncancelled & (power_w > 0)


def _repeats(users: Ints) -> Bools:
    """The places whose user holds an earlier one on that subcarrier."""
    keys = users.astype(np.int64) * users.shape[1] + np.arange(users.shape[1])[:, None]
    repeated = users >= 0
    repeated.flat[np.unique(keys, return_index=True)[1]] = False
    return repeated


def _describe(fault: str, where: Bools) -> str:
    layer, subcarrier, beam = np.argwhere(where)[0]
    on_beam = f", beam {beam}" if where.shape[2] > 1 else ""
    return f"{fault}: layer {layer}, subcarrier {subcarrier}{on_beam}{_others(where)}"


def _culprits(fault: str, holders: Ints, short_db: Floats | None) -> str:
    """The users who hold the faulty places. Those whose blocks fall furthest short come first."""
    users = np.unique(holders[holders >= 0]).tolist()
    named = [f"user {k}" for k in users]
    if short_db is not None and fault.endswith(BELOW_THRESHOLD):
        users.sort(key=lambda k: -short_db[k])
        named = [f"user {k} is {short_db[k]:.3g} dB short" for k in users]
    if len(named) > _MOST_USERS_NAMED:
        named[_MOST_USERS_NAMED:] = [f"and {len(named) - _MOST_USERS_NAMED} more"]
    return f": {', '.join(named)}" if named else ""


def _others(where: Bools) -> str:
    count = int(where.sum())
    return f" (and {count - 1} more)" if count > 1 else ""


def _broken_limits(problem: Problem, users: Ints, power_w: Floats) -> Iterator[str]:
    slack = 1 + FEASIBILITY_TOLERANCE
    total_w, sharing = power_w.sum(axis=(0, 2)), (users >= 0).sum(axis=0).max(axis=1)
    if total_w.sum() > problem.power_budget_w * slack:
        yield f"power_budget_w is {problem.power_budget_w:.7g}, but {total_w.sum():.7g} W is spent"
    if (over := total_w / slack > problem.subcarrier_power_cap_w).any():
        i = over.argmax()
        yield (
            f"subcarrier_power_cap_w is {problem.subcarrier_power_cap_w[i]:.7g}, but "
            f"{total_w[i]:.7g} W is spent: subcarrier {i}{_others(over)}"
        )
    if (over := sharing > problem.max_users_per_subcarrier).any():
        i = over.argmax()
        yield (
            f"max_users_per_subcarrier is {problem.max_users_per_subcarrier}, but {sharing[i]} "
            f"share {'a beam of ' * bool(problem.num_antennas)}subcarrier {i}{_others(over)}"
        )
    beams = (power_w > 0).any(axis=0).sum(axis=1)
    if (over := beams > (problem.max_beams or 1)).any():
        i = over.argmax()
        yield f"max_beams is {problem.max_beams}, but subcarrier {i} has {beams[i]}{_others(over)}"
    most, scheduled = problem.max_scheduled_users, len(np.unique(users[users >= 0]))
    if most is not None and scheduled > most:
        yield f"max_scheduled_users is {most}, but {scheduled} users are scheduled"


def _missed_floors(problem: Problem, user_rate: Floats) -> Iterator[str]:
    floor = problem.min_rate
    if floor is not None and (short := user_rate < floor * (1 - FEASIBILITY_TOLERANCE)).any():
        k = short.argmax()
        yield (
            f"min_rate is {floor[k]:.7g}, but the rate is {user_rate[k]:.7g} bit/s: "
            f"user {k}{_others(short)}"
        )
