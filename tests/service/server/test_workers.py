"""Several workers on one port."""

import subprocess
import sys

import psutil
import pytest

from mcnoma_client import Client
from tests.release.serving import COMMAND
from tests.support.load import load_through_fault
from tests.support.servers import Server, is_gone, wait_for
from tests.support.slots import cell


@pytest.fixture(scope="module")
def pair():
    with Server("--workers", "2") as server:
        yield server


def connected(worker):
    return any(each.status == psutil.CONN_ESTABLISHED for each in worker.net_connections("tcp"))


@pytest.mark.slow
def test_both_serve_and_their_metrics_are_merged(pair, rng):
    with Client(pair.address, connections=32) as client:
        for _ in range(64):
            client.allocate(cell(rng, 6, 64))
        assert [connected(worker) for worker in pair.children()] == [True, True]
    wait_for(lambda: pair.metric("mcnoma_slots_total") == 64, timeout_s=5)


@pytest.mark.parametrize("mode", ["unary", "stream", "batch"])
@pytest.mark.slow
def test_killing_one_under_load_loses_no_slot_and_it_is_replaced(pair, mode):
    started, restarts = len(pair.events("worker serving")), "mcnoma_worker_restarts_total"
    tally = load_through_fault(
        pair.address, mode, lambda: next(filter(connected, pair.children())).kill(), 1
    )
    assert not tally.errors and not tally.wrong and tally.checked == tally.slots
    wait_for(lambda: len(pair.events("worker serving")) == started + 1)
    assert len(pair.children()) == 2 and pair.metric(restarts) == started - 1
    wait_for(lambda: pair.metric("mcnoma_in_flight") == 0, timeout_s=5)


@pytest.mark.parametrize(("signal", "status"), [("terminate", 0), ("kill", -9)])
@pytest.mark.slow
def test_none_is_orphaned(signal, status, tmp_path):
    with Server("--workers", "2", environment={"TMPDIR": str(tmp_path)}) as server:
        workers = server.children()
        getattr(server.process, signal)()
        assert server.process.wait(20) == status and len(workers) == 2
        wait_for(lambda: all(map(is_gone, workers)), timeout_s=20)


def test_without_a_temporary_folder_the_error_says_what_to_do(tmp_path):
    """Root may write anywhere, so Python is told of a folder that is not there."""
    code = f"import tempfile; tempfile.tempdir = {str(tmp_path / 'absent')!r}; {COMMAND[-1]}"
    flags = "--workers", "2", "--listen", "127.0.0.1:0", "--metrics-listen", "off"
    done = subprocess.run([sys.executable, "-c", code, "serve", *flags], capture_output=True)
    assert done.returncode == 2 and b"Set TMPDIR" in done.stderr and b"Traceback" not in done.stderr
