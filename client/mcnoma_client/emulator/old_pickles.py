"""Opens an ``Emulation`` that release f73c0a6 pickled, which held its whole stations.

Importing this gives the names in such a pickle stand-ins that only keep their state.
"""

import importlib
import sys
import types
from typing import Any

from mcnoma_client.emulator.results.run import Run, grid_of

_OBJECTS = {
    "coordination": ["PowerMask"],
    "nr_link": ["NrLink", "_Blocks"],
    "results": ["Run"],
    "scenario": ["Cell", "Channel", "Link", "Scenario", "Scheduler", "Traffic"],
    "schedulers": ["Calls", "Mean"],
    "shannon_link": ["ShannonLink"],
    "station": ["Station"],
    "traffic": ["Queues"],
}
_TUPLES = {"channel": ["State"], "frame": ["Frame"], "station": ["_Report"]}


class _Object:
    pass


class _Tuple(tuple[Any, ...]):
    def __new__(cls, *fields: Any) -> "_Tuple":
        return super().__new__(cls, fields)


def migrated(state: dict[str, Any]) -> dict[str, Run]:
    """The runs of an old ``Emulation``'s state."""
    return {
        name: Run(
            report=state["_reports"][name],
            grid=grid_of(list(run.grid)),
            latency_tail=run.calls.latencies.tail_ms()[:],
            delay_tails={},
            records=None,
            warnings=run.calls.warnings,
        )
        for name, run in state["_runs"].items()
    }


def _module(name: str) -> types.ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return sys.modules.setdefault(name, types.ModuleType(name))


for _names, _stand_in in (_OBJECTS, _Object), (_TUPLES, _Tuple):
    for _home, _classes in _names.items():
        vars(_module(f"{__package__}.{_home}")).update(dict.fromkeys(_classes, _stand_in))
