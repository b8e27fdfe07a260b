"""As a new user meets it: installed outside the checkout."""

import contextlib
import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.support.servers import ROOT, Server, output_of, wait_for

pytestmark = pytest.mark.release


def installed(folder, *requirements):
    output_of(sys.executable, "-m", "venv", folder / "venv")
    output_of(folder / "venv/bin/pip", "install", "-c", ROOT / "constraints.txt", *requirements)
    return folder / "venv/bin"


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    output_of(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return installed(folder, next(folder.glob("mcnoma-*.whl")))


def test_a_first_start_compiles_within_its_memory_and_leaves_the_workers_small(tmp_path):
    def memory_gb():
        """A page that processes share counts once, as it does against a pod's limit."""
        with contextlib.suppress(psutil.NoSuchProcess):
            started = set(psutil.Process().children(recursive=True)) - others
            return sum(each.memory_full_info().pss for each in started) / 1e9
        return 0

    others = set(psutil.Process().children(recursive=True))
    with ThreadPoolExecutor(1) as thread:
        cold, sizes_gb = {"NUMBA_CACHE_DIR": str(tmp_path)}, []
        starting = thread.submit(Server, "--workers", "2", environment=cold)
        wait_for(lambda: sizes_gb.append(memory_gb()) or time.sleep(0.2) or starting.done(), 900)
    with starting.result() as server:
        percents = {event["percent"] for event in server.events("compiling")}
        assert len(percents) > 10 and {0, 100} < percents
        assert 0.5 < max(sizes_gb) < 1.2
        assert all(worker.memory_info().rss < 340 * 2**20 for worker in server.children())


def test_many_slots_in_process_compile_once_and_a_warm_start_is_silent(tmp_path):
    code = """if True:
        from mcnoma import Problem
        from mcnoma_service import allocate
        problem = Problem([[10] * 64, [1] * 64], noise_power_w=1, power_budget_w=64)
        for _ in range(20_000):
            allocate(problem)
    """
    cold = {"env": {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True, "text": True}
    logs = [subprocess.run([sys.executable, "-c", code], check=True, **cold).stderr for _ in "ab"]
    assert (logs[0].count("plain Python"), logs[0].count("compiling"), logs[1]) == (1, 1, "")


def test_the_wheel_runs_the_demo_and_carries_the_schema(from_wheel, tmp_path):
    report = json.loads(output_of(from_wheel / "mcnoma", "demo", "--json", cwd=tmp_path))
    assert report["feasible"] == report["slots"]
    assert list(from_wheel.parent.glob("lib/*/site-packages/mcnoma/v1/allocator.proto"))


def test_a_git_url_installs(tmp_path, server):
    folder = installed(tmp_path, f"git+{ROOT.as_uri()}")
    request = shutil.copy(ROOT / "client/examples/request.json", tmp_path)
    for flags in (), ("--server", server.address):
        answer = output_of(folder / "mcnoma", "allocate", request, "--json", *flags, cwd=tmp_path)
        assert json.loads(answer)["cell_id"] == "example"
