"""The rival: proportional fairness at fixed powers, one user a group, with EESM link adaptation."""

import numpy as np

from mcnoma import Allocation, Problem
from mcnoma.arrays import Bools, Floats, Indices
from mcnoma_client.emulator.station.resending import AtTheCaps

_GUARANTEED = 1e6  # the factor on a user's weight for the rate up to its floor
# A block's expected share of its rate is 1 / (1 + exp(-(x + 2) / 0.8)), x dB above its threshold.
_EVEN_ODDS_DB, _SPREAD_DB = -2.0, 0.8


def classic_allocation(problem: Problem) -> Allocation:
    """It is given what mcnoma is given. It sends at the power caps, or else at equal power.

    Like mcnoma, it leaves out a retransmission whose effective SINR would fall short.
    """
    bandwidth_hz, power_w = problem.subcarrier_bandwidth_hz, problem.subcarrier_power_cap_w
    if np.isinf(power_w).any():
        power_w = problem.power_budget_w * bandwidth_hz / bandwidth_hz.sum()
    users, user_mcs = np.full(problem.num_subcarriers, -1), np.full(problem.num_users, -1, np.int32)
    table, margin_db = problem.mcs_table, problem.sinr_margin_db
    assert table is not None and margin_db is not None
    snr = problem.gain / problem.noise_power_w * power_w
    flat, is_new = (
        AtTheCaps(snr, bandwidth_hz, problem.evm, margin_db, table),
        np.full(len(snr), True),
    )
    for block in problem.retransmissions:
        is_new[block.user] = False
        if flat.decodes(block):
            users[list(block.subcarriers)], user_mcs[block.user] = block.user, block.mcs

    blocks = _Blocks(problem, power_w * (users < 0), is_new)
    new = blocks.improved(blocks.first_choice())
    if (most := problem.max_scheduled_users) is not None:
        new = blocks.with_at_most(max(most - int((user_mcs >= 0).sum()), 0), new)
    new_mcs = blocks.mcs(new)
    new[new_mcs[new] < 0] = -1
    users, user_mcs = np.maximum(users, new), np.maximum(user_mcs, new_mcs).astype(np.int32)
    return Allocation(users[None].astype(np.int32), (power_w * (users >= 0))[None], None, user_mcs)


class _Blocks:
    """What each user's block would carry on any set of groups."""

    def __init__(self, problem: Problem, power_w: Floats, is_new: Bools) -> None:
        table, margin_db = problem.mcs_table, problem.sinr_margin_db
        assert table is not None and margin_db is not None
        snr = problem.gain / problem.noise_power_w * power_w
        self._sinr = snr / (1 + problem.evm**2 * snr)
        self._hz, self._free = problem.subcarrier_bandwidth_hz, power_w > 0
        self._efficiency, self._beta = table.spectral_efficiency, table.eesm_beta
        self._needed = 10 ** ((table.required_sinr_db + margin_db[:, None]) / 10)  # users x rows
        self._weights, users = problem.weights * is_new, problem.num_users
        self._floor = problem.min_rate
        self._ceiling = np.full(users, np.inf) if problem.max_rate is None else problem.max_rate
        # Users x groups x rows: EESM's terms. Past the clip, a row is far above its threshold.
        self._loss = self._hz[:, None] * np.exp(-np.minimum(self._sinr[..., None] / self._beta, 30))

    def first_choice(self) -> Indices:
        """Each group's user with the most weighted rate, among those with bits left; or -1."""
        rows = np.argsort(self._needed[0])
        curve = (
            np.r_[0, self._needed[0, rows] / self._needed[0, 0]],
            np.r_[0, self._efficiency[rows]],
        )
        rate = self._hz * np.interp(self._sinr / self._needed[:, :1], *curve)
        metric = self._weights[:, None] * rate
        if self._floor is None and np.isinf(self._ceiling).all():
            return np.where(metric.any(axis=0), metric.argmax(axis=0), -1)
        floor = 0 if self._floor is None else self._floor
        users, given = np.full(len(self._hz), -1), np.zeros(len(rate))
        for i in np.argsort(-metric.max(axis=0)):
            useful = np.clip(self._ceiling - given, 0, rate[:, i])
            worth = self._weights * useful * np.where(given < floor, _GUARANTEED, 1)
            if worth.any():
                users[i] = k = worth.argmax()
                given[k] += rate[k, i]
        return users

    def improved(self, users: Indices) -> Indices:
        """Move the group whose move adds most expected goodput, until none does."""
        everyone, groups = np.arange(len(self._sinr)), np.arange(len(users))
        change = self._changes(everyone, users)
        for _ in range(4 * len(users)):
            held = users == everyone[:, None]
            joining = np.where(held, 0, change)
            leaving = change[users, groups] * (users >= 0)
            gain = (np.maximum(joining.max(axis=0), 0) + leaving) * self._free
            if gain[i := gain.argmax()] <= 1e-9 * np.abs(change).max():
                break
            old, new = users[i], joining[:, i].argmax()
            users[i] = new if joining[new, i] > 0 else -1
            change[[old, new]] = self._changes(everyone[[old, new]], users)
        return users

    def with_at_most(self, grants: int, users: Indices) -> Indices:
        """Those whose blocks are worth most keep their grants, and share the others' groups."""
        worth = self._values(users).max(axis=1) * self._weights
        if np.count_nonzero(worth) <= grants:
            return np.where(worth[users] > 0, users, -1)
        self._weights[np.argsort(-worth, kind="stable")[grants:]] = 0.0
        return self.improved(np.where(self._weights[users] > 0, users, -1))

    def mcs(self, users: Indices) -> Indices:
        """Each user's MCS with the most expected goodput on its groups, or -1."""
        value = self._values(users)
        return np.where(value.any(axis=1), value.argmax(axis=1), -1)

    def _values(self, users: Indices) -> Floats:
        """Users x rows, on the groups that each has."""
        held = users == np.arange(len(self._sinr))[:, None]
        value = self._value(slice(None), held[:, None] @ self._loss, (held @ self._hz)[:, None])
        return value[:, 0]

    def _changes(self, of: Indices, users: Indices) -> Floats:
        """For these users x groups: the gain in value on taking the group, or on giving it up."""
        held, own = users == of[:, None], self._loss[of]
        sign = np.concatenate([np.zeros((len(of), 1)), 1.0 - 2.0 * held], axis=1)  # first, as it is
        loss = held[:, None] @ own + sign[..., None] * np.concatenate([own[:, :1], own], axis=1)
        width_hz = (held @ self._hz)[:, None] + sign * np.concatenate([[0], self._hz])
        best: Floats = self._value(of, loss, width_hz).max(axis=2) * self._weights[of, None]
        return best[:, 1:] - best[:, :1]

    def _value(self, of: Indices | slice, loss: Floats, width_hz: Floats) -> Floats:
        """These users x sets of groups x rows: expected goodput, with the floor ahead of it."""
        mean = np.clip(loss / np.maximum(width_hz, 1e-300)[..., None], 1e-14, 1 - 1e-9)
        excess_db = 10 * np.log10(-self._beta * np.log(mean) / self._needed[of, None])
        rate = np.minimum(width_hz[..., None] * self._efficiency, self._ceiling[of, None, None])
        value: Floats = rate / (1 + np.exp((_EVEN_ODDS_DB - excess_db) / _SPREAD_DB))
        # A hopeless block would raise its user's margin, which would make the next more hopeless.
        value[excess_db < _EVEN_ODDS_DB] = 0.0
        if self._floor is not None:
            value += _GUARANTEED * np.minimum(rate, self._floor[of, None, None]) * (excess_db >= 0)
        return value
