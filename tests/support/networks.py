"""Seven small cells, run without interference prices and with them."""

from mcnoma_client.emulator.run import emulate
from mcnoma_client.emulator.scenario import PRESETS, changed

SMALL = changed(
    PRESETS["nr-macro"],
    {"slots": 260, "warm_up_slots": 100, "cell": {"users": 4, "subcarriers": 12}},
)


def without_and_with(client, **table):
    scenario = changed(SMALL, table)
    return [
        emulate(client, changed(scenario, {"scheduler": {"coordination": kind}}), 2).report()
        for kind in ("none", "prices")
    ]
