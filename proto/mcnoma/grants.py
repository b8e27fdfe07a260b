"""Grants: an allocation as a base station would signal it, user by user."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Ints
from mcnoma.errors import InvalidInputError
from mcnoma.judging import Places
from mcnoma.problem import Problem, require_problem
from mcnoma.validate import FEASIBILITY_TOLERANCE, MAX_AUDITED_LAYERS, number, whole_number


class Grant(NamedTuple):
    """What one user is told of a slot.

    Attributes:
        user: Its index.
        mcs: Its row of the MCS table.
        subcarriers: The indices of those that it holds.
        power_share: Its share of the power on each of them.
        partner: The user who holds the same subcarriers, or None.
        is_strong: Whether it cancels its partner's signal. If neither of a pair says so, it is the
            one with the smaller share.

    Example:
        >>> Grant(user=3, mcs=11, subcarriers=(0, 1, 2))
        Grant(user=3, mcs=11, subcarriers=(0, 1, 2), power_share=1.0, partner=None, is_strong=False)
    """

    user: int
    mcs: int
    subcarriers: tuple[int, ...]
    power_share: float = 1.0
    partner: int | None = None
    is_strong: bool = False


def grants_of(users: Ints, power_w: Floats, user_mcs: Ints | None) -> list[Grant]:
    """From layers x subcarriers. They come by their first subcarrier, and then by layer."""
    if user_mcs is None or users.ndim != 2:
        raise InvalidInputError(
            "grants(): needs an allocation with user_mcs, for one antenna. Set grant_format in the "
            "problem."
        )
    users = np.where(power_w > 0, users, -1)
    total_w, grants = (power_w * (users >= 0)).sum(axis=0), []
    for k in dict.fromkeys(users.T[users.T >= 0].tolist()):
        subcarrier, layer = np.nonzero(k == users.T)
        share = power_w[layer, subcarrier] / total_w[subcarrier]
        company = [[each for each in both if each >= 0] for both in users.T[subcarrier].tolist()]
        has_one_share = np.ptp(share) <= 2 * FEASIBILITY_TOLERANCE * share[0]
        if len(company[0]) > 2 or company.count(company[0]) < len(company) or not has_one_share:
            raise InvalidInputError(
                f"grants(): user {k} does not keep one partner and one share of the power, so no "
                "grant describes it. Set grant_format in the problem."
            )
        partner = next((each for each in company[0] if each != k), None)
        is_strong = partner is not None and company[0][0] == k
        held = tuple(subcarrier.tolist())
        grants.append(Grant(k, int(user_mcs[k]), held, float(share[0]), partner, is_strong))
    return grants


def from_grants(problem: Problem, grants: Iterable[Grant]) -> Places:
    """Only their form is judged here. Whether they keep to a format is for the checker."""
    require_problem(problem)
    cap_w = problem.subcarrier_power_cap_w
    if problem.mcs_table is None or np.isinf(cap_w).any():
        raise InvalidInputError(
            "problem: grants need an mcs_table, and a subcarrier_power_cap_w to take shares of."
        )
    rows, given = len(problem.mcs_table.spectral_efficiency), list(grants)
    read = [_read(f"grants[{at}]", each, problem, rows) for at, each in enumerate(given)]
    users = np.full((MAX_AUDITED_LAYERS, problem.num_subcarriers), -1, np.int32)
    power_w, user_mcs = np.zeros(users.shape), np.full(problem.num_users, -1, np.int32)
    for grant in sorted(read, key=lambda each: (not each.is_strong, each.power_share)):
        held = list(grant.subcarriers)
        layer = np.minimum((users[:, held] >= 0).sum(axis=0), len(users) - 1)
        if user_mcs[grant.user] >= 0:
            raise InvalidInputError(f"grants: user {grant.user} has two. A user gets one a slot.")
        users[layer, held], user_mcs[grant.user] = grant.user, grant.mcs
        power_w[layer, held] = grant.power_share * cap_w[held]
    for grant in read:
        _check_partner(grant, users)
    layers = max(int((users >= 0).sum(axis=0).max()), problem.max_users_per_subcarrier)
    return Places(users[:layers], power_w[:layers], user_mcs=user_mcs)


def _read(name: str, grant: object, problem: Problem, rows: int) -> Grant:
    if not isinstance(grant, Grant):
        raise InvalidInputError(f"{name}: expected a Grant, got {type(grant).__name__}.")
    last, listed = problem.num_subcarriers - 1, np.ravel(grant.subcarriers).tolist()
    held = tuple(whole_number(f"{name}.subcarriers", i, 0, last) for i in listed)
    if not held or len(set(held)) < len(held) or isinstance(listed[0], bool):
        raise InvalidInputError(
            f"{name}.subcarriers: expected some indices, each once, got {listed!r:.60}. If this is "
            "a mask, send its indices: np.flatnonzero(mask)."
        )
    if not 0 < (share := number(f"{name}.power_share", grant.power_share)) <= 1:
        raise InvalidInputError(
            f"{name}.power_share: expected more than 0 and at most 1, got {share:g}. It is a share "
            "of the cap, and not watts or dB."
        )
    return grant._replace(
        user=whole_number(f"{name}.user", grant.user, 0, problem.num_users - 1),
        mcs=whole_number(f"{name}.mcs", grant.mcs, 0, rows - 1),
        subcarriers=held,
        power_share=share,
    )


def _check_partner(grant: Grant, users: Ints) -> None:
    others = set(users[:, list(grant.subcarriers)].ravel().tolist()) - {-1, grant.user}
    if others != {grant.partner} - {None}:
        unnamed = others - {grant.partner}
        sharing = f"with user {min(unnamed)}" if unnamed else "with nobody"
        raise InvalidInputError(
            f"grants: user {grant.user}'s partner is {grant.partner!r:.20}, but it shares its "
            f"subcarriers {sharing}."
        )
