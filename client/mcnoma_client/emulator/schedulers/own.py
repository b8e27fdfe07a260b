"""A user's own scheduler in a run, with mcnoma as its yardstick."""

import copy
import functools
import inspect
from collections.abc import Callable, Sequence

import numpy as np

from mcnoma import Problem
from mcnoma.judging import Judgement
from mcnoma_client.emulator.messages import Waiting
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.schedulers.service import AtOnce, Calls, Service
from mcnoma_client.plugins import Answer, Plugin, Scheduler, timed_call

# One slot in so many is solved by mcnoma too. It is prime, so that it keeps step with no pattern.
_SAMPLED = 11


def _with_queues(scheduler: Callable[..., Answer], waiting: Callable[[], Waiting]) -> Scheduler:
    """If it has a parameter ``queues``, it gets its own copy of them."""
    try:
        if "queues" not in inspect.signature(scheduler).parameters:
            return scheduler
    except ValueError:  # compiled code may have no signature
        return scheduler
    return lambda problem: scheduler(problem, queues=copy.deepcopy(waiting()))


class OwnScheduler(AtOnce):
    def __init__(
        self,
        plugin: Plugin,
        service: Service,
        scenario: Scenario,
        calls: Calls,
        waiting: Callable[[int], Waiting],
    ) -> None:
        super().__init__()
        self._name, self._service, self._calls = plugin.name, service, calls
        self._by_cell = [
            _with_queues(plugin.start(), functools.partial(waiting, cell))
            for cell in range(scenario.cells)
        ]
        self._first_counted = scenario.warm_up_slots

    def ask(self, slot: int, problems: Sequence[Problem]) -> None:
        allocations, calls = [], self._calls
        is_due = slot % _SAMPLED == 0 or calls.share_of_bound.count == 0
        for cell, (problem, scheduler) in enumerate(zip(problems, self._by_cell, strict=True)):
            where = f"scheduler {self._name}, slot {slot}, cell {cell}"
            (allocation, judged), took_s = timed_call(scheduler, problem, where)
            allocations.append(allocation)
            calls.solve_s.add(took_s)
            calls.floors_unmet += judged.misses_a_floor
            if is_due and slot >= self._first_counted:
                self._measure(problem, judged)
        self._kept.append(allocations)

    def _measure(self, problem: Problem, judged: Judgement) -> None:
        """mcnoma is spared whatever obligation the other spared itself."""
        if judged.misses_a_floor:
            problem = problem.replace(min_rate=None)
        if judged.leaves_out_a_block:
            mcs = judged.report.user_mcs
            assert mcs is not None
            kept = [block for block in problem.retransmissions if mcs[block.user] >= 0]
            weights, floor = problem.weights, problem.min_rate
            owners = np.isin(range(problem.num_users), [b.user for b in problem.retransmissions])
            floor = None if floor is None else floor * ~owners  # they get no new data
            problem = problem.replace(
                retransmissions=kept, weights=weights * ~owners, min_rate=floor
            )
        ours, value = self._service.allocate(problem), judged.report.weighted_sum_rate
        if ours.weighted_sum_rate > 0:
            self._calls.share_of_mcnoma.add(value / ours.weighted_sum_rate)
            self._calls.share_of_bound.add(value / ours.upper_bound)
