"""A study's runs: which there are, and making them here or on an executor."""

import functools
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future, as_completed
from typing import Any, NamedTuple

from mcnoma_client.emulator.results.report import flattened
from mcnoma_client.emulator.results.run import Run
from mcnoma_client.emulator.results.summary import Row
from mcnoma_client.emulator.scenario.loading import changed, value_at
from mcnoma_client.emulator.scenario.setup import Setup


class Task(NamedTuple):
    point: tuple[Any, ...]  # the swept keys' values
    setup: Setup  # with the run's own seed
    scheme: str


Outcomes = Mapping[int, Run | Exception]  # by the index of the task


def tasks_at(keys: Sequence[str], setup: Setup, schemes: Iterable[str], seeds: int) -> list[Task]:
    """The seeds count up from the scenario's."""
    scenario, names = setup.scenario, list(schemes)
    point = tuple(value_at(scenario, key) for key in keys)
    return [
        Task(point, setup._replace(scenario=changed(scenario, {"seed": seed})), name)
        for seed in range(scenario.seed, scenario.seed + seeds)
        for name in names
    ]


def played(
    tasks: Sequence[Task], play: Callable[[Task], Run], executor: Executor | None = None
) -> Generator[tuple[int, Run | Exception], None, None]:
    """Each task's index as it ends, with its run or with what it raised."""
    if executor is None:
        for index, task in enumerate(tasks):
            yield index, _outcome(functools.partial(play, task))
        return
    started: dict[Future[Run], int] = {}
    try:
        for index, task in enumerate(tasks):
            started[executor.submit(play, task)] = index
        for future in as_completed(started):
            yield started[future], _outcome(future.result)
    finally:
        for future in started:
            future.cancel()


def _outcome(result: Callable[[], Run]) -> Run | Exception:
    try:
        return result()
    except Exception as error:
        return error


def rows_of(tasks: Sequence[Task], outcomes: Outcomes) -> list[Row]:
    """Of the runs that ended well, in the tasks' order."""
    return [
        Row(task.point, task.setup.scenario.seed, task.scheme, flattened(run["report"]))
        for index, task in enumerate(tasks)
        if isinstance(run := outcomes.get(index), dict)
    ]


def described_run(keys: Sequence[str], task: Task) -> str:
    values = (f"{key} = {value!r}" for key, value in zip(keys, task.point, strict=True))
    return ", ".join((task.scheme, *values, f"seed {task.setup.scenario.seed}"))
