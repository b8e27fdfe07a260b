"""A grid of emulations, called from Python."""

import contextlib
import functools
import itertools
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor
from typing import Any

from mcnoma import InvalidInputError
from mcnoma.optional import library
from mcnoma.validate import whole_number
from mcnoma_client import parallel, plugins
from mcnoma_client.emulator import grid
from mcnoma_client.emulator.results.run import Run
from mcnoma_client.emulator.results.summary import FAIR_RATE, Row, Summary, summarised
from mcnoma_client.emulator.scenario import plausibility
from mcnoma_client.emulator.scenario.setup import Described, described
from mcnoma_client.progress import progress
from mcnoma_client.rpc.backend import InProcess
from mcnoma_client.rpc.client import Client, opener

_MOST_SEEDS, _MOST_JOBS = 10**6, 1024


class Study:
    """The reports of a ``study``. It is plain data.

    Attributes:
        failures: A dict for each run that failed: the swept keys, ``seed``, ``scheme`` and
            ``error``, which is its message.

    Example:
        >>> found = study("paper", over={"cell.users": [2, 4]}, seeds=2, slots=5)
        >>> found.summary(baseline="oma")[["cell.users", "scheme", "seeds"]].values.tolist()
        [[2, 'noma', 2], [2, 'oma', 2], [4, 'noma', 2], [4, 'oma', 2]]
    """

    failures: list[dict[str, Any]]

    def __init__(
        self, keys: Sequence[str], rows: Sequence[Row], failures: list[dict[str, Any]]
    ) -> None:
        self._keys, self.failures = list(keys), failures
        self._rows: list[tuple[Any, ...]] = [tuple(row) for row in rows]

    def to_frame(self) -> Any:
        """A pandas ``DataFrame``, with a row for each point, seed and run.

        Its columns are the swept keys, ``seed``, ``scheme``, and those of ``Emulation.to_frame``.
        """
        rows = []
        for point, seed, scheme, scalars in self._rows:
            row = dict(zip(self._keys, point, strict=True)) | {"seed": seed, "scheme": scheme}
            rows.append(row | {k: _number(v) for k, v in scalars.items() if k not in row})
        return library("pandas", "to_frame()").DataFrame(rows)

    def summary(self, measure: str = FAIR_RATE, baseline: str | None = None) -> Any:
        """A pandas ``DataFrame``, with a row for each point and run.

        Its columns are the swept keys, ``scheme``, ``seeds``, ``mean``, ``ci95``, ``baseline``,
        ``gain`` and ``gain_ci95``. A gain is the mean of each seed's ratio to the baseline, less 1.
        The intervals are half widths, by Student's t, and are NaN with one seed.

        Args:
            measure: A column of ``to_frame``.
            baseline: The run that gains are over. Default: the last, which is the rival.
        """
        rows = []
        for each in self._summarised(measure, baseline):
            fields = {name: _number(value) for name, value in each._asdict().items()}
            rows.append(dict(zip(self._keys, fields.pop("point"), strict=True)) | fields)
        return library("pandas", "summary()").DataFrame(rows)

    def plot(self, measure: str = FAIR_RATE, baseline: str | None = None) -> Any:
        """A matplotlib ``Figure`` of ``summary``, against the first swept key."""
        from mcnoma_client.emulator.results.study_figure import draw

        return draw(self._keys, measure, self._summarised(measure, baseline))

    def _summarised(self, measure: str, baseline: str | None) -> list[Summary]:
        return summarised([Row(*row) for row in self._rows], measure, baseline)

    def __repr__(self) -> str:
        over = f" over {', '.join(self._keys)}" if self._keys else ""
        return f"<Study{over}: {len(self._rows)} runs, and {len(self.failures)} that failed>"


def _number(value: Any) -> Any:
    return float("nan") if value is None else value


def study(
    scenario: Described = "paper",
    schedulers: plugins.Several = (),
    *,
    over: Mapping[str, Any] | None = None,
    seeds: int = 3,
    jobs: int | Executor = 1,
    only: str | Sequence[str] | None = None,
    client: Client | None = None,
    **changes: Any,
) -> Study:
    """``emulate`` at every combination of some keys' values, and for several seeds.

    Every point is checked before any is run. A run that fails gives a warning and is listed in
    ``Study.failures``; the others are kept. The other arguments are those of ``emulate``.

    Args:
        over: Each key's values, such as ``{"cell.users": [4, 8]}``.
        seeds: How many, counting up from the scenario's ``seed``.
        jobs: A count of processes, or any ``concurrent.futures.Executor``. Processes import your
            script, so call this under ``if __name__ == "__main__":``. Each opens a connection
            like ``client``, and so is sent its token.

    Raises:
        InvalidInputError: A key or a value is wrong.
        Exception: What the first run raised, if they all failed.

    Example:
        >>> found = study("paper", over={"channel.evm": [0, 0.1]}, seeds=2, slots=5, only="noma")
        >>> found.to_frame()[["channel.evm", "seed"]].values.tolist()
        [[0.0, 0.0], [0.0, 1.0], [0.1, 0.0], [0.1, 1.0]]
    """
    from mcnoma_client.emulator.comparison import TAKEN_NAMES, schemes_for

    swept, seeds = _swept(over or {}), whole_number("seeds", seeds, 1, _MOST_SEEDS)
    if isinstance(schedulers, Iterator):
        schedulers = list(schedulers)
    own, tasks = plugins.gather(schedulers, TAKEN_NAMES), list[grid.Task]()
    fixed = {key: value for key, value in changes.items() if key not in swept}
    for values in itertools.product(*swept.values()):
        setup = described(scenario, fixed | dict(zip(swept, values, strict=True)))
        tasks += grid.tasks_at(list(swept), setup, schemes_for(setup.scenario, own, only), seeds)
    _warn(each for task in tasks for each in plausibility.warnings(task.setup.scenario))

    outcomes = _outcomes(tasks, schedulers, jobs, client)
    rows = grid.rows_of(tasks, outcomes)
    errors = {i: each for i, each in sorted(outcomes.items()) if isinstance(each, Exception)}
    if not rows:
        raise errors[0]
    _warn(each for run in outcomes.values() if isinstance(run, dict) for each in run["warnings"])
    failures = []
    for index, error in errors.items():
        task = tasks[index]
        run = {"seed": task.setup.scenario.seed, "scheme": task.scheme, "error": _message(error)}
        failures.append(dict(zip(swept, task.point, strict=True)) | run)
    if errors:
        first = grid.described_run(list(swept), tasks[min(errors)])
        count = f"{len(errors)} of {len(tasks)} runs failed, and are listed in Study.failures"
        _warn([f"{count}. The first is {first}: {failures[0]['error']}"])
    return Study(list(swept), rows, failures)


def _swept(over: Mapping[str, Any], prefix: str = "") -> dict[str, list[Any]]:
    """By dotted key. A section may be a dict, as in a scenario."""
    if not isinstance(over, Mapping):
        raise InvalidInputError(
            f"over: expected a dict, such as {{'cell.users': [4, 8]}}, got {over!r:.60}."
        )
    found: dict[str, list[Any]] = {}
    for name, values in over.items():
        key = f"{prefix}{name}".strip()
        if isinstance(values, Mapping):
            found |= _swept(values, f"{key}.")
            continue
        if key == "seed":
            raise InvalidInputError("over: seed is not swept. Set seeds, and seed for the first.")
        listed = (
            list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        )
        if not listed or any(isinstance(each, Mapping) for each in listed):
            raise InvalidInputError(f"over: {key}: expected a list of values, got {values!r:.60}.")
        if any(each in listed[:index] for index, each in enumerate(listed)):
            raise InvalidInputError(f"over: {key}: has a value twice. For repeats, raise seeds.")
        found[key] = listed
    return found


def _outcomes(
    tasks: list[grid.Task], schedulers: plugins.Several, jobs: int | Executor, client: Client | None
) -> grid.Outcomes:
    is_executor = hasattr(jobs, "submit")
    count = 0 if is_executor else whole_number("jobs", jobs, 1, _MOST_JOBS)
    with contextlib.ExitStack() as stack:
        slots = [task.setup.scenario.slots for task in tasks]
        advance = stack.enter_context(progress("slots", sum(slots)))
        if count == 1:
            here = functools.partial(_play, schedulers, client, on_slot=lambda: advance(1))
            return dict(grid.played(tasks, here))
        executor: Any = jobs
        if not is_executor:
            executor = stack.enter_context(parallel.processes(min(count, len(tasks)))).executor
        connect, outcomes = None if client is None else opener(client), {}
        there = functools.partial(_play_elsewhere, _pickled(schedulers), connect)
        ended = stack.enter_context(contextlib.closing(grid.played(tasks, there, executor)))
        for index, outcome in ended:
            outcomes[index] = outcome
            advance(slots[index])
        return outcomes


def _pickled(schedulers: plugins.Several) -> bytes:
    """By value where it must be, as for a function from a notebook."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(schedulers))
    except (pickle.PicklingError, TypeError) as error:
        raise InvalidInputError(
            f"schedulers: cannot be sent to other jobs: {error}. Give a class, which each makes "
            "for itself, or use jobs=1."
        ) from None


def _play(schedulers: plugins.Several, client: Client | None, task: grid.Task, **how: Any) -> Run:
    from mcnoma_client.emulator.comparison import TAKEN_NAMES, run_of

    own = plugins.gather(schedulers, TAKEN_NAMES)
    service = client or InProcess()
    return run_of(task.setup, task.scheme, own, service, is_foreign=client is not None, **how)


def _play_elsewhere(
    schedulers: bytes, connect: Callable[[], Client] | None, task: grid.Task
) -> Run:
    with contextlib.nullcontext() if connect is None else connect() as client:
        return _play(pickle.loads(schedulers), client, task)


def _message(error: Exception) -> str:
    hint = " Is memory short?" if isinstance(error, BrokenExecutor) else ""
    notes = "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
    return f"{type(error).__name__}: {error}{notes}{hint}"


def _warn(texts: Iterable[str]) -> None:
    for text in dict.fromkeys(texts):
        warnings.warn(text, stacklevel=3)
