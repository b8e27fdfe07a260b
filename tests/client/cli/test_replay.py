"""A log with a report or two a second, played in the emulator's own slots."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

SINRS = "--db --sinr-at-dbm 30 --only oma --json"


def write_walk(seconds):
    rows = (f"{n / 2},a,{10 + 10 * (n % 2)}\n" for n in range(2 * seconds))
    Path("walk.csv").write_text("time_s,ue,sinr_db\n" + "".join(rows))


def test_each_report_holds_over_its_slots(run, server):
    write_walk(2)
    line = f"emulate --replay walk.csv {SINRS} --power-dbm 30 --subcarriers 1 --slot-s 0.01"
    report = run(f"{line} --slots 75 --server {server.address}").json()
    bits_per_hz = (50 * np.log2(11) + 25 * np.log2(101)) / 75
    assert report["oma"]["cell_throughput"] == pytest.approx(78125 * bits_per_hz)


@pytest.mark.parametrize("preset", ["nr-macro", "nr-uma"])
def test_a_preset_keeps_its_slot_and_gives_up_its_network(run, server, preset):
    write_walk(2)
    line = f"emulate --preset {preset} --replay walk.csv {SINRS} --power-dbm 40 --subcarriers 10"
    line += f" --slots 20 --server {server.address}"
    own, logs = (run(f"{line} --slot-s {slot_s}").json() for slot_s in (0.0005, 0.5))
    assert logs["scenario"] == own["scenario"] and own["scenario"]["cells"] == 1
    assert logs["oma"]["cell_throughput"] == own["oma"]["cell_throughput"] > 1e6


def test_memory_does_not_grow_with_the_logs_length_in_slots(run, server):
    write_walk(1000)
    line = f"emulate --replay walk.csv {SINRS} --power-dbm 50 --subcarriers 100 --slots 5"
    peaks_bytes = []
    for slot_s in 0.5, 0.5, 0.00005:  # the first also imports
        tracemalloc.start()
        assert run(f"{line} --slot-s {slot_s} --server {server.address}").status == 0
        peaks_bytes.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks_bytes[2] < 1.5 * peaks_bytes[1]


def test_sparse_reports_that_are_played_a_slot_each_are_warned_of(run, server):
    write_walk(2)
    line = f"emulate --replay walk.csv {SINRS} --power-dbm 30 --subcarriers 1 --slots 4"
    done = run(f"{line} --server {server.address}")
    assert done.status == 0 and "0.5 s apart" in done.err and "--slot-s 0.001" in done.err
