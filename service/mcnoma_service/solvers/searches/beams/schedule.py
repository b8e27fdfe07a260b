"""Users, powers and MCS on given beams, from a one-antenna engine and under the true leakage."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Floats, Indices, Ints
from mcnoma.validate import constant, frozen
from mcnoma_service.solvers.core.precision import HUGE, SIGNIFICANT
from mcnoma_service.solvers.core.stop import NO_LIMIT, UNLIMITED, Stop, only_time
from mcnoma_service.solvers.searches.beams.array import Array
from mcnoma_service.solvers.searches.beams.choice import Beams
from mcnoma_service.solvers.searches.beams.reduction import reduced_gain, true_sinr
from mcnoma_service.solvers.searches.beams.settle import Needs, least_powers
from mcnoma_service.solvers.searches.beams.tuning import TUNING
from mcnoma_service.solvers.searches.table.solve import search_table
from mcnoma_service.solvers.solution import Solution

Search = Callable[[Problem, int, Stop], Solution]  # for one antenna


def with_one_antenna(problem: Problem, **changes: Any) -> Problem:
    """From values that are known to be legal, whatever its size."""
    plain = copy.copy(problem)
    vars(plain).update(changes, num_antennas=0)
    return plain


class Scheduler:
    """Its solutions have two layers, and powers that are shares of the budget."""

    def __init__(self, array: Array, layers: int, stop: Stop, search: Search) -> None:
        self.array, self.stop, self.layers, self._search = array, stop, layers, search

    def solved(
        self, beams: Beams, owners: Indices, power: Floats, capped: bool = False
    ) -> Solution:
        """The engine's answer if the other beams have ``power``, with its true SINRs and rates."""
        problem, used = self.array.problem, power > 0
        users, found_power = np.full((2, *used.shape), -1, np.int32), np.zeros((2, *used.shape))
        user_mcs = None if problem.mcs_table is None else np.full(problem.num_users, -1, np.int32)
        iterations, limit = 0, NO_LIMIT
        if used.any():
            plain = self._search_reduced(
                self._reduced(beams, owners, power, capped), bool(used[:, 1:].any())
            )
            users[: self.layers, used] = plain.users
            found_power[: self.layers, used] = plain.power_w
            user_mcs, iterations, limit = plain.user_mcs, plain.iterations, plain.limit
            if user_mcs is not None:
                found_power = self.settled(beams, users, user_mcs)
        found = self._within_ceilings(beams, self._rated(beams, users, found_power, user_mcs))
        return found._replace(iterations=iterations, limit=limit)

    def unpaired_on_matched_beams(self) -> Solution:
        """With one layer, and as the one-antenna engine gives it."""
        problem = with_one_antenna(self.array.problem, max_users_per_subcarrier=1)
        return self._search(problem, 1, self.stop)

    def on_beams(self, beams: Beams, plain: Solution) -> Solution:
        """That answer, on the first beam of each subcarrier."""
        users, power = (
            np.full((2, *beams.owners.shape), -1, np.int32),
            np.zeros((2, *beams.owners.shape)),
        )
        users[0, :, 0] = plain.users[0]
        power[0, :, 0] = plain.power_w[0] / self.array.problem.power_budget_w
        found = self._rated(beams, users, power, plain.user_mcs)
        return self._within_ceilings(beams, found)._replace(
            iterations=plain.iterations, limit=plain.limit
        )

    def _within_ceilings(self, beams: Beams, found: Solution) -> Solution:
        """With less leakage than was allowed for, Shannon rates can pass a ceiling.

        Those users' places are all cut in proportion, and their subcarriers get the least powers.
        """
        array = self.array
        if found.user_mcs is not None or not (found.user_rate == array.ceiling).any():
            return found
        nats, users = np.log1p(found.sinr), found.users
        sent = np.bincount(
            users.ravel() + 1, (nats * array.hz[:, None]).ravel(), len(array.gap) + 1
        )
        allowed = array.ceiling * math.log(2) * (1 - SIGNIFICANT)
        kept = np.append(
            np.divide(allowed, sent[1:], out=np.ones(len(allowed)), where=sent[1:] > allowed), 1.0
        )[users]
        is_cut = kept.min(axis=(0, 2))[:, None] < 1
        needs = Needs(
            np.expm1(nats * kept) * (1 - SIGNIFICANT),
            np.maximum(array.weights, 1 / HUGE),
            *array.link,
        )
        cut = np.where(is_cut, users, np.int32(-1))
        least = least_powers(beams.coupling, cut, array.hz, needs, self.stop.deadline_s)
        return self._rated(
            beams, np.where(is_cut, cut, users), np.where(is_cut, least, found.power_w), None
        )

    def settled(self, beams: Beams, users: Ints, user_mcs: Ints) -> Floats:
        """The least powers for these places. Those that do not fit are emptied."""
        array, table = self.array, self.array.problem.mcs_table
        assert table is not None
        needs = Needs(
            (array.threshold[user_mcs] * array.margin * (1 + SIGNIFICANT))[users],
            np.maximum(array.weights * table.spectral_efficiency[user_mcs], 1 / HUGE),
            *array.link,
        )
        return least_powers(beams.coupling, users, array.hz, needs, self.stop.deadline_s)

    def _reduced(self, beams: Beams, owners: Indices, power: Floats, capped: bool) -> Problem:
        used = power > 0
        return with_one_antenna(
            self.array.problem,
            num_subcarriers=int(np.count_nonzero(used)),
            gain=frozen(reduced_gain(beams.coupling, owners, power, self.array.link.distortion)),
            noise_power_w=constant(1, 1.0).reshape(1, 1),
            power_budget_w=1.0,
            max_users_per_subcarrier=self.layers,
            subcarrier_power_cap_w=frozen(np.where(capped, power[used], math.inf)),
            subcarrier_bandwidth_hz=frozen(self.array.hz[np.nonzero(used)[0]]),
        )

    def _search_reduced(self, reduced: Problem, leaks: bool) -> Solution:
        """Where beams leak, the reduced slot is inexact, and not worth a long search."""
        if reduced.mcs_table is None or self.stop.max_iterations < UNLIMITED or not leaks:
            return self._search(reduced, self.layers, self.stop)
        brief = self.stop._replace(max_iterations=TUNING.table_sweeps)
        found = search_table(reduced, self.layers, brief).solution
        return found._replace(limit=only_time(found.limit))

    def _rated(self, beams: Beams, users: Ints, power: Floats, user_mcs: Ints | None) -> Solution:
        array, problem = self.array, self.array.problem
        sinr, held = true_sinr(beams.coupling, users, power, *array.link), users >= 0
        if problem.mcs_table is not None and user_mcs is not None:
            carried = problem.mcs_table.spectral_efficiency[user_mcs][users]
        else:
            carried = np.log1p(sinr) / math.log(2)
        rate = np.bincount(users[held], (carried * array.hz[:, None])[held], problem.num_users)
        if user_mcs is not None:
            user_mcs[rate == 0] = -1
        user_rate = np.minimum(rate, array.ceiling)
        value, precoders = float(problem.weights @ user_rate), beams.precoders
        return Solution(
            users, power, sinr, user_rate, value, math.inf, 0, NO_LIMIT, False, user_mcs, precoders
        )
