"""The online search with several antennas: beams, the one-antenna engine on them, and a bound."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Complexes, Floats, Indices, Ints
from mcnoma.validate import constant, frozen
from mcnoma_service.solvers.core.clock import clock_s
from mcnoma_service.solvers.core.precision import ROUNDING_MARGIN
from mcnoma_service.solvers.core.stop import NO_LIMIT, TIME_LIMIT, UNLIMITED, Stop
from mcnoma_service.solvers.searches.beams.bound import dirty_paper_bound
from mcnoma_service.solvers.searches.beams.choice import Wants, choose_beams
from mcnoma_service.solvers.searches.beams.reduction import reduced_gain, true_sinr
from mcnoma_service.solvers.searches.beams.settle import Needs, least_powers
from mcnoma_service.solvers.searches.table.solve import search_table
from mcnoma_service.solvers.solution import Solution, with_layers

# Without ``max_iterations``. More would add about 0.1% to the answer, and take 1% off the bound.
_TABLE_SWEEPS, _BOUND_ROUNDS = 2, 4
_MOST_BOUND_ROUNDS = 32
_HEADROOM = 1 + 1e-9  # over a threshold, for rounding
_NEARLY_FULL = 0.9  # of the most that a user can carry

Search = Callable[[Problem, int, Stop], Solution]  # for one antenna


def search_precoded(problem: Problem, layers: int, stop: Stop, search: Search) -> Solution:
    """Schedule at most ``layers`` users a beam. The bound is for the problem as posed."""
    if problem.num_antennas == 1:
        return _on_one_antenna(problem, layers, stop, search)
    slot = _Beamed(problem, stop, search)
    found = slot.solved(layers, slot.owners, slot.equal_power, capped=False)
    if problem.mcs_table is None and found.weighted_sum_rate and found.limit != TIME_LIMIT:
        # With each beam held to its power, no leakage can be more than was allowed for.
        owners, power = found.users[0].astype(np.intp), found.power_w.sum(axis=0)
        again = slot.solved(layers, owners, power, capped=True)
        limit = max(found.limit, again.limit, key=lambda each: (each == TIME_LIMIT, each))
        found = max(found, again, key=lambda each: each.weighted_sum_rate)._replace(limit=limit)
    bound = slot.bound(found.user_rate) * (1 + ROUNDING_MARGIN)
    kept = slice(problem.max_users_per_subcarrier)
    return found._replace(
        users=found.users[kept],
        power_w=found.power_w[kept] * problem.power_budget_w,
        sinr=found.sinr[kept],
        upper_bound=max(bound, found.weighted_sum_rate),
        limit=TIME_LIMIT if clock_s() >= stop.deadline_s else found.limit,
        precoders=slot.beams * (found.users[0] >= 0)[..., None],
    )


def load_kernels(search: Search) -> None:
    """Run each stage once. The slot has no power, so that no engine is needed."""
    sample = Problem(
        [[[1j, 1]]], num_antennas=2, noise_power_w=1, power_budget_w=0, mcs_table="nr-256qam"
    )
    slot = _Beamed(sample, Stop(0.0, math.inf, 1), search)
    slot.gain(slot.owners, slot.equal_power)
    found = slot.solved(1, slot.owners, slot.equal_power, capped=False)
    slot.settled(found.users, np.zeros(1, np.int32))
    slot.dirty_paper(np.ones(1))


def _on_one_antenna(problem: Problem, layers: int, stop: Stop, search: Search) -> Solution:
    plain = search(_unchecked(problem), layers, stop)
    plain = with_layers(plain, problem.max_users_per_subcarrier)
    return plain._replace(
        users=plain.users[..., None],
        power_w=plain.power_w[..., None],
        sinr=plain.sinr[..., None],
        precoders=(plain.users[0] >= 0).astype(np.complex128)[:, None, None],
    )


def _search_reduced(reduced: Problem, stop: Stop, search: Search) -> Solution:
    """The engine's bound is false on beams, so the table engine is spared the work on it."""
    layers = reduced.max_users_per_subcarrier
    if reduced.mcs_table is None or stop.max_iterations < UNLIMITED:
        return search(reduced, layers, stop)
    found = search_table(reduced, layers, stop._replace(max_iterations=_TABLE_SWEEPS)).solution
    return found._replace(limit=TIME_LIMIT * (found.limit == TIME_LIMIT))


def _unchecked(problem: Problem, **changes: Any) -> Problem:
    """A one-antenna problem from values that are known to be legal, whatever its size."""
    plain = copy.copy(problem)
    vars(plain).update(changes, num_antennas=0)
    return plain


class _Beamed:
    """A slot with its beams chosen."""

    def __init__(self, problem: Problem, stop: Stop, search: Search) -> None:
        self._search = search
        assert problem.coefficients is not None and problem.max_beams is not None
        self._problem, self._stop, users = problem, stop, problem.num_users
        self._hz = problem.subcarrier_bandwidth_hz * (problem.subcarrier_power_cap_w > 0)
        self._weights = problem.weights / (problem.weights.max() or 1.0)
        self._ceiling = constant(users, math.inf) if problem.max_rate is None else problem.max_rate
        residual = problem.residual_interference
        self._residual = constant(users, 0.0) if residual is None else residual
        self._margin, self._gap, self._top = np.ones(users), np.ones(users), math.inf
        if (table := problem.mcs_table) is not None:
            if problem.sinr_margin_db is not None:
                self._margin = 10 ** (problem.sinr_margin_db / 10)
            self._needed, efficiency = (
                10 ** (table.required_sinr_db / 10),
                table.spectral_efficiency,
            )
            self._gap = self._margin * (self._needed / np.expm1(efficiency * math.log(2))).min()
            self._top = float(efficiency.max())

        amplitude = np.sqrt(problem.power_budget_w / problem.noise_power_w)[..., None]
        channel: Complexes = (problem.coefficients * amplitude).transpose(1, 0, 2).copy()
        power = self._hz / (self._hz.sum() or 1.0)
        left = np.minimum(self._ceiling, 1e300)
        wants = Wants(self._weights, self._gap, self._top, left, problem.evm**2)
        most = min(problem.max_beams, users, problem.num_antennas)
        self.owners, self.beams, self._coupling, self._gram, self._is_rushed = choose_beams(
            channel, power, self._hz, wants, most, stop.deadline_s
        )
        used = self.owners >= 0
        self.equal_power = used * (power / np.maximum(used.sum(axis=1), 1))[:, None]

    def gain(self, owners: Indices, power: Floats) -> Floats:
        return frozen(reduced_gain(self._coupling, owners, power, self._problem.evm**2))

    def solved(self, layers: int, owners: Indices, power: Floats, capped: bool) -> Solution:
        """The engine's answer if the other beams have ``power``, with its true SINRs and rates."""
        problem, distortion, used = self._problem, self._problem.evm**2, power > 0
        users, found_power = np.full((2, *used.shape), -1, np.int32), np.zeros((2, *used.shape))
        user_mcs = None if problem.mcs_table is None else np.full(problem.num_users, -1, np.int32)
        iterations, limit = 0, NO_LIMIT
        if columns := int(np.count_nonzero(used)):
            reduced = _unchecked(
                problem,
                num_subcarriers=columns,
                gain=self.gain(owners, power),
                noise_power_w=constant(1, 1.0).reshape(1, 1),
                power_budget_w=1.0,
                max_users_per_subcarrier=layers,
                subcarrier_power_cap_w=frozen(np.where(capped, power[used], math.inf)),
                subcarrier_bandwidth_hz=frozen(self._hz[np.nonzero(used)[0]]),
            )
            plain = _search_reduced(reduced, self._stop, self._search)
            users[:layers, used], found_power[:layers, used] = plain.users, plain.power_w
            user_mcs, iterations, limit = plain.user_mcs, plain.iterations, plain.limit
            if user_mcs is not None:
                found_power = self.settled(users, user_mcs)
        sinr = true_sinr(self._coupling, users, found_power, self._residual, distortion)

        carried, held = np.log1p(sinr) / math.log(2), users >= 0
        if problem.mcs_table is not None and user_mcs is not None:
            carried = problem.mcs_table.spectral_efficiency[user_mcs][users]
        rate = np.bincount(users[held], (carried * self._hz[:, None])[held], problem.num_users)
        if user_mcs is not None:
            user_mcs[rate == 0] = -1
        user_rate = np.minimum(rate, self._ceiling)
        value = float(problem.weights @ user_rate)
        return Solution(
            users, found_power, sinr, user_rate, value, math.inf, iterations, limit, False, user_mcs
        )

    def settled(self, users: Ints, user_mcs: Ints) -> Floats:
        table = self._problem.mcs_table
        assert table is not None
        needs = Needs(
            self._needed[user_mcs] * self._margin * _HEADROOM,
            np.maximum(self._weights * table.spectral_efficiency[user_mcs], 1e-100),
            self._residual,
            self._problem.evm**2,
        )
        return least_powers(self._coupling, users, self._hz, needs, self._stop.deadline_s)

    def bound(self, user_rate: Floats) -> float:
        """The least of a few bounds. Each credits some users their most, and bounds the rest."""
        problem = self._problem
        snr = problem.gain / problem.noise_power_w * (problem.power_budget_w / self._gap[:, None])
        alone = np.minimum(np.log1p(snr) / math.log(2), self._top) @ self._hz
        most = np.minimum(alone, self._ceiling)
        bound, is_full = float(problem.weights @ most), user_rate >= _NEARLY_FULL * most
        if self._is_rushed:
            return bound
        choices = [most == 0, is_full] if (is_full & (most > 0)).any() else [is_full]
        for credited in choices:
            rest = self.dirty_paper(self._weights * ~credited) * problem.weights.max()
            bound = min(bound, float(problem.weights @ (most * credited)) + rest)
        return bound

    def dirty_paper(self, weights: Floats) -> float:
        """A gap above 1 is no better than a weaker channel, and one below than a higher weight."""
        weights = weights / np.minimum(self._gap, 1)
        order = np.argsort(-weights)[: np.count_nonzero(weights)]
        if not len(order):
            return 0.0
        scale, asked = 1 / np.maximum(self._gap[order], 1), self._stop.max_iterations
        return dirty_paper_bound(
            self._gram,
            order,
            weights[order],
            scale,
            self._hz,
            min(asked, _MOST_BOUND_ROUNDS) if asked < UNLIMITED else _BOUND_ROUNDS,
            self._stop.deadline_s,
        )
