"""The emulator's own cost, and real time."""

import json
import subprocess
import sys

from tests.benchmarks.timing import header, row
from tests.support.servers import Server, mcnoma

# A process of its own for each run, so that the peak is that run's. It is timed after a warm-up.
MEASURED = """
import json, resource, sys, time
from mcnoma_client import emulate

def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

scenario = json.loads(sys.argv[1])
emulate("nr-uma", only="noma", slots=10, cells=1, cell={"users": 2, "subcarriers": 4})
before_mb, started_s = peak_mb(), time.process_time()
emulate(scenario, only="noma")
print([time.process_time() - started_s, peak_mb() - before_mb])
"""
APART = {"preset": "nr-macro", "cell.layout": "apart", "scheduler.power": "flat", "slots": 200}
HEXAGONS = {"preset": "nr-uma", "cell.sites": 19, "slots": 200}
ONE_CELL = {"preset": "nr-uma", "cells": 1, "slots": 600}
FILES = {"traffic.model": "poisson-file", "traffic.file_bits": 2e5}
TENFOLD = {
    "70 cells apart, over 7": (APART | {"cells": 7}, "cells"),
    "50 cells of 19 sites, over 5": (HEXAGONS | {"cells": 5}, "cells"),
    "140 users a cell, over 14": (ONE_CELL | {"cells": 3, "cell.users": 14}, "cell.users"),
    "6,000 slots, over 600": (ONE_CELL, "slots"),
    "the same with files": (ONE_CELL | FILES, "slots"),
}


def cost(scenario):
    """Seconds of CPU, and the MB that it adds to the peak."""
    command = sys.executable, "-c", MEASURED, json.dumps(scenario)
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def scaling():
    header("ten times the size", "time: ratio", "added memory")
    for name, (scenario, key) in TENFOLD.items():
        large_s, large_mb = cost(scenario | {key: 10 * scenario[key]})
        usual_s, usual_mb = cost(scenario)
        row(name, f"{large_s / usual_s:.1f}", f"{large_mb:.0f} MB, against {usual_mb:.0f}")
    seconds, _ = cost({"preset": "nr-uma", "slots": 2000})
    print(f"\nA second of `nr-uma`: {seconds:.0f} s.\n")


def run():
    scaling()
    header("measure", "result")
    with Server() as server:
        one_cell = "--preset", "nr-macro", "--cells", "1", "--only", "noma"
        for slot_ms, limit_us in (0.5, 100), (1, 100), (3, 1000), (6, 0):
            settings = (
                f"cell.slot_s={slot_ms}e-3",
                "scheduler.lead_slots=4",
                f"scheduler.time_limit_us={limit_us}",
            )
            flags = [f"--set={each}" for each in settings]
            done = mcnoma(
                "emulate", *one_cell, *flags, "--realtime", "--json", "--server", server.address
            )
            report = json.loads(done.stdout)["noma"]
            row(
                f"that cell in real time, 4 slots ahead: {slot_ms} ms, `time_limit_us` {limit_us}",
                f"{report['misses'] / 600:.1%} missed, {report['unsent'] / 600:.1%} unsent",
            )
