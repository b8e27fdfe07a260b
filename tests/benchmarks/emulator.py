"""The emulator's own cost, and real time."""

import json
import subprocess
import time

import psutil

from mcnoma_client import Client
from mcnoma_client.emulator.loop.run import emulate
from mcnoma_client.emulator.scenario.presets import PRESETS
from tests.benchmarks.timing import header, row
from tests.support.servers import BIN, Server, mcnoma


def peak_mb(server, *flags):
    command = BIN / "mcnoma", "emulate", *flags, "--server", server.address
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        watched, most = psutil.Process(process.pid), 0
        while process.poll() is None:
            most = max(most, watched.memory_info().rss)
            time.sleep(0.1)
    assert process.returncode == 0
    return f"{most / 2**20:.1f} MB"


def run():
    header("measure", "result")
    with Server() as server, Client(server.address) as client:
        started_s = time.perf_counter()
        schemes = (client, 2), (client, 1), (None, 1)
        rpc_s = sum(emulate(by, PRESETS["nr-macro"], m).calls.seconds for by, m in schemes)
        whole_s = time.perf_counter() - started_s
        row("`nr-macro`, all three runs, over their RPCs", f"{whole_s / rpc_s:.2f}")

        one_cell = "--preset", "nr-macro", "--cells", "1", "--only", "noma"
        peaks = (peak_mb(server, *one_cell, "--slots", slots) for slots in ("600", "6000"))
        row("peak memory of one of its cells, at 600 and 6,000 slots", " and ".join(peaks))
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
