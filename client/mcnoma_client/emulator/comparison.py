"""Several schedulers on one scenario: which runs there are, and making one."""

from collections.abc import Sequence
from typing import Any

from mcnoma import InvalidInputError
from mcnoma_client.emulator.loop.run import emulate
from mcnoma_client.emulator.results.run import Run
from mcnoma_client.emulator.scenario.keys import Scenario
from mcnoma_client.emulator.scenario.setup import Setup
from mcnoma_client.emulator.schedulers.service import Service
from mcnoma_client.plugins import Plugin

BUILT_IN = "noma", "oma", "classic"
TAKEN_NAMES = *BUILT_IN, "scenario"  # which is a key beside theirs in the JSON


def schemes_for(
    scenario: Scenario, own: Sequence[Plugin], only: str | Sequence[str] | None
) -> list[str]:
    """The runs to make. ``only`` chooses among the built-in ones. The last is the rival."""
    no_classic = ""
    if not scenario.link.mcs_table:
        no_classic = "needs link.mcs_table, as in --preset nr-macro."
    elif scenario.link.grant_format == "contiguous":
        no_classic = "gives bitmaps. With link.grant_format = 'contiguous', the rival is oma."
    possible = BUILT_IN[:-1] if no_classic else BUILT_IN
    if only is None:
        only = possible
    elif isinstance(only, str):
        only = [only]
    for name in only:
        if name not in BUILT_IN:
            raise InvalidInputError(f"only: expected {', '.join(BUILT_IN)}, got {name!r:.40}.")
        if name not in possible:
            raise InvalidInputError(f"--only classic: {no_classic}")
    if not (own or only):
        raise InvalidInputError("only: names no run, and there are no schedulers either.")
    return [plugin.name for plugin in own] + [name for name in possible if name in only]


def layers_of(scenario: Scenario, scheme: str) -> int:
    """The most users on a subcarrier."""
    return 1 if scheme in ("oma", "classic") else scenario.scheduler.max_users_per_subcarrier


def run_of(setup: Setup, scheme: str, own: Sequence[Plugin], service: Service, **how: Any) -> Run:
    """Every scheme has the same channel and traffic, which depend only on the scenario."""
    plugin = next((each for each in own if each.name == scheme), None)
    who, layers = None if scheme == "classic" else service, layers_of(setup.scenario, scheme)
    return emulate(who, setup.scenario, layers, own=plugin, replay=setup.recording, **how)
