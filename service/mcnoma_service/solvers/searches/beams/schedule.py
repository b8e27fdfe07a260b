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
        self.array, self.stop, self._layers, self._search = array, stop, layers, search

    def solved(self, beams: Beams, owners: Indices, power: Floats, capped: bool) -> Solution:
        """The engine's answer if the other beams have ``power``, with its true SINRs and rates."""
        problem, used = self.array.problem, power > 0
        users, found_power = np.full((2, *used.shape), -1, np.int32), np.zeros((2, *used.shape))
        user_mcs = None if problem.mcs_table is None else np.full(problem.num_users, -1, np.int32)
        iterations, limit = 0, NO_LIMIT
        if used.any():
            plain = self._search_reduced(self._reduced(beams, owners, power, capped))
            users[: self._layers, used] = plain.users
            found_power[: self._layers, used] = plain.power_w
            user_mcs, iterations, limit = plain.user_mcs, plain.iterations, plain.limit
            if user_mcs is not None:
                found_power = self.settled(beams, users, user_mcs)
        return self._rated(beams, users, found_power, user_mcs)._replace(
            iterations=iterations, limit=limit
        )

    def settled(self, beams: Beams, users: Ints, user_mcs: Ints) -> Floats:
        """The least powers for these places. Those that do not fit are emptied."""
        array, table = self.array, self.array.problem.mcs_table
        assert table is not None
        needs = Needs(
            array.threshold[user_mcs] * array.margin * (1 + SIGNIFICANT),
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
            max_users_per_subcarrier=self._layers,
            subcarrier_power_cap_w=frozen(np.where(capped, power[used], math.inf)),
            subcarrier_bandwidth_hz=frozen(self.array.hz[np.nonzero(used)[0]]),
        )

    def _search_reduced(self, reduced: Problem) -> Solution:
        """The engine's bound is false on beams, so the table engine is spared the work on it."""
        if reduced.mcs_table is None or self.stop.max_iterations < UNLIMITED:
            return self._search(reduced, self._layers, self.stop)
        brief = self.stop._replace(max_iterations=TUNING.table_sweeps)
        found = search_table(reduced, self._layers, brief).solution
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
