"""The emulator, called from Python. What the light install lacks is imported only for a run."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mcnoma import InvalidInputError
from mcnoma.optional import library
from mcnoma_client import plugins
from mcnoma_client.emulator import old_pickles
from mcnoma_client.emulator.results.records import COLUMNS
from mcnoma_client.emulator.results.report import flattened
from mcnoma_client.emulator.results.run import Run
from mcnoma_client.emulator.scenario import plausibility
from mcnoma_client.emulator.scenario.setup import Described, described
from mcnoma_client.progress import progress
from mcnoma_client.rpc.backend import InProcess
from mcnoma_client.rpc.client import Client


class Emulation(Mapping[str, dict[str, Any]]):
    """Each run's report, by the run's name. The keys are those of ``mcnoma emulate --json``.

    It is plain data, so it can be pickled and opened by any later release.

    Attributes:
        scenario: Every value that was used, in a scenario file's form.

    Example:
        >>> runs = emulate("paper", slots=5)
        >>> list(runs), runs["noma"]["slots"], runs.scenario["cell"]["users"]
        (['noma', 'oma'], 5, 6)
    """

    scenario: dict[str, Any]

    def __init__(self, scenario: dict[str, Any], runs: dict[str, Run]) -> None:
        self.scenario, self._runs = scenario, runs

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.scenario = state["scenario"]
        self._runs = old_pickles.migrated(state) if "_reports" in state else state["_runs"]

    def __getitem__(self, name: str) -> dict[str, Any]:
        return self._runs[name]["report"]

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def to_frame(self) -> Any:
        """A pandas ``DataFrame``, with a row for each run. It needs pandas."""
        rows = {name: flattened(report) for name, report in self.items()}
        frame = library("pandas", "to_frame()").DataFrame.from_dict(rows, "index", float)
        return frame.rename_axis("scheme")

    def records(self, kind: str) -> Any:
        """A pandas ``DataFrame`` of every run's records of one kind, after any warm-up.

        Args:
            kind: ``"users"``, ``"transport_blocks"`` or ``"packets"``.

        Raises:
            InvalidInputError: The emulation was not made with ``records=True``.
        """
        if kind not in COLUMNS:
            raise InvalidInputError(f"kind: expected {', '.join(COLUMNS)}, got {kind!r:.40}.")
        pandas, frames = library("pandas", "records()"), []
        for name, run in self._runs.items():
            if run["records"] is None:
                raise InvalidInputError("records: none were kept. Pass records=True to emulate.")
            frames.append(pandas.DataFrame({"scheme": name, **run["records"][kind]}))
        return pandas.concat(frames, ignore_index=True)

    def plot(self) -> Any:
        """A matplotlib ``Figure`` of the first run's pairing, and of every run's throughputs."""
        from mcnoma_client.emulator.results.figure import draw

        return draw(self.scenario, self._runs)

    def __repr__(self) -> str:
        means = (
            f"{name} {each['geometric_mean_throughput'] / 1e6:.3g}" for name, each in self.items()
        )
        return f"<Emulation: geometric mean of users in Mbit/s: {', '.join(means)}>"


def emulate(
    scenario: Described = "paper",
    schedulers: plugins.Several = (),
    *,
    only: str | Sequence[str] | None = None,
    client: Client | None = None,
    records: bool = False,
    **changes: Any,
) -> Emulation:
    """Run your schedulers beside ``noma``, ``oma`` and ``classic``, on one channel and traffic.

    Args:
        scenario: A preset's name, a TOML file, or a dict in such a file's form.
        schedulers: One or a list, or a dict of them by name. Each is a function from a ``Problem``
            to an ``Allocation``, a ``Result`` or a list of ``Grant``; a class, of which each cell
            makes one to call; or ``"FILE.py:NAME"`` or ``"MODULE:NAME"``.
        only: Which of the three built-in runs to make. Default: all that the scenario allows.
        client: Where mcnoma solves. Default: in this process.
        records: Whether to keep ``Emulation.records``, which take memory for every slot.
        **changes: Keys of the scenario, such as ``slots=200`` or ``cell={"users": 4}``.

    Raises:
        InvalidInputError: The scenario is wrong, or a scheduler returns no allocation for its slot.
        McnomaError: An allocation breaks a constraint. The message names the slot and the cell.

    Example:
        >>> def strongest(problem):
        ...     best = problem.gain == problem.gain.max(axis=0)
        ...     return Allocation.from_power(problem, best * problem.power_budget_w / best.sum())
        >>> runs = emulate("paper", [strongest], slots=20, cell={"users": 4})
        >>> runs["strongest"]["share_of_mcnoma"] < 1
        True
    """
    from mcnoma_client.emulator.comparison import TAKEN_NAMES, run_of, schemes_for

    setup, own = described(scenario, changes), plugins.gather(schedulers, TAKEN_NAMES)
    schemes = schemes_for(setup.scenario, own, only)
    for warning in plausibility.warnings(setup.scenario):
        warnings.warn(warning, stacklevel=2)
    with progress("slots", setup.scenario.slots * len(schemes)) as advance:
        how = {"is_foreign": client is not None, "records": records, "on_slot": lambda: advance(1)}
        runs = {name: run_of(setup, name, own, client or InProcess(), **how) for name in schemes}
    for warning in dict.fromkeys(each for run in runs.values() for each in run["warnings"]):
        warnings.warn(warning, stacklevel=2)
    return Emulation(dataclasses.asdict(setup.scenario), runs)
