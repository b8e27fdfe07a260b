"""As a new user meets it: installed outside the checkout, and with the docs followed."""

import contextlib
import json
import re
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.support.servers import ROOT, Server, mcnoma, output_of, wait_for

PAGES = {page.name: page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}


def installed(folder, requirement):
    output_of(sys.executable, "-m", "venv", folder / "venv")
    output_of(folder / "venv/bin/pip", "install", "-c", ROOT / "constraints.txt", requirement)
    return folder / "venv/bin"


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    output_of(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return installed(folder, *folder.glob("mcnoma-*.whl"))


def test_a_first_start_compiles_two_engines_at_a_time_and_leaves_the_workers_small(tmp_path):
    def compilers():
        with contextlib.suppress(psutil.NoSuchProcess):
            lines = [each.cmdline() for each in psutil.Process().children(recursive=True)]
            return sum("mcnoma_service.server.kernels" in line for line in lines)
        return 0

    with ThreadPoolExecutor(1) as thread:
        cold, counts = {"NUMBA_CACHE_DIR": str(tmp_path)}, set()
        starting = thread.submit(Server, "--workers", "2", environment=cold)
        wait_for(lambda: counts.add(compilers()) or time.sleep(0.5) or starting.done(), 900)
    with starting.result() as server:
        assert server.events("compiling") and max(counts) == 2
        assert all(worker.memory_info().rss < 300 * 2**20 for worker in server.children())


def test_a_compile_in_process_says_so_once_and_a_warm_start_is_silent(tmp_path):
    line, cold = (
        ("allocate", ROOT / "client/examples/request.json"),
        {"NUMBA_CACHE_DIR": str(tmp_path)},
    )
    assert [mcnoma(*line, env=cold).stderr.count("compiling") for _ in range(2)] == [1, 0]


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


@pytest.mark.parametrize("page", sorted(name for name in PAGES if "```python" in PAGES[name]))
def test_a_pages_python_snippets_run_in_order(from_wheel, server, tmp_path, page):
    script = "\n".join(re.findall(r"^```python\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE))
    script = script.replace("localhost:50051", server.address)
    assert output_of(from_wheel / "python", "-W", "error", "-c", script, cwd=tmp_path)
