"""Several schedulers on one scenario: which runs there are, and making them."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mcnoma import InvalidInputError
from mcnoma_client.emulator.loop.run import emulate
from mcnoma_client.emulator.results.run import Run
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.scenario.setup import Setup
from mcnoma_client.emulator.schedulers.service import Service
from mcnoma_client.plugins import Plugin

BUILT_IN = "noma", "oma", "classic"
TAKEN_NAMES = *BUILT_IN, "scenario"  # which is a key beside theirs in the JSON


class Scheme(NamedTuple):
    layers: int  # most users on a subcarrier
    own: Plugin | None = None


def schemes_for(
    scenario: Scenario, own: Sequence[Plugin], only: Sequence[str] | None
) -> dict[str, Scheme]:
    """The runs to make. ``only`` chooses among the built-in ones. The last is the rival."""
    most = scenario.scheduler.max_users_per_subcarrier
    layers = {"noma": most, "oma": 1} | ({"classic": 1} if scenario.link.mcs_table else {})
    for name in only or ():
        if name == "classic" and name not in layers:
            raise InvalidInputError(
                "--only classic: needs link.mcs_table, as in --preset nr-macro."
            )
        if name not in layers:
            raise InvalidInputError(f"only: expected {', '.join(BUILT_IN)}, got {name!r:.40}.")
    built_in = {name: Scheme(layers[name]) for name in layers if only is None or name in only}
    return {plugin.name: Scheme(most, plugin) for plugin in own} | built_in


def runs_of(
    setup: Setup, schemes: dict[str, Scheme], service: Service, repeat: int = 0, **how: Any
) -> Iterator[tuple[str, Run]]:
    """Each on the same channel and traffic, from the ``repeat``-th seed after the scenario's."""
    scenario = dataclasses.replace(setup.scenario, seed=setup.scenario.seed + repeat)
    for name, (layers, own) in schemes.items():
        who = None if name == "classic" else service
        yield name, emulate(who, scenario, layers, own=own, replay=setup.recording, **how)
