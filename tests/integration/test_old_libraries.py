"""The oldest libraries that we allow: under the whole package, and under the light install."""

import subprocess
import sys

import pytest

from tests.support.servers import ROOT, output_of

pytestmark = pytest.mark.release

CLIENT_PROGRAM = """
import asyncio, math, sys
import numpy as np
import grpc
from mcnoma import Options, Problem, check
from mcnoma.v1 import allocator_pb2 as pb, allocator_pb2_grpc
from mcnoma_client import *

problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
real = problem.replace(mcs_table="nr-256qam", evm=0.03, max_rate=[9, 9], min_rate=[0, 0.1])
with Client(sys.argv[1]) as client, client.allocate_stream() as stream:
    assert client.is_serving()
    results = [client.allocate(problem), stream.allocate(problem)]
    results += client.allocate_batch([problem])
    results.append(client.audit(problem, results[0].allocation, Options("sca")).optimum)
    answer = client.allocate(real)

async def call():
    async with AsyncClient(sys.argv[1]) as client:
        return await client.allocate(problem)

csi = pb.Csi(num_users=2, num_subcarriers=1, kind=pb.CSI_KIND_POWER_GAIN, values=[10, 1])
message = pb.Problem(csi=csi, noise_power_w=[1], power_budget_w=4, weights=[1, 2])
stub = allocator_pb2_grpc.AllocatorServiceStub(grpc.insecure_channel(sys.argv[1]))
for result in *results, asyncio.run(call()), stub.Allocate(pb.AllocateRequest(problem=message)):
    assert math.isclose(result.weighted_sum_rate, math.log2(9 * (5 / 1.8) ** 2), rel_tol=1e-5)
assert check(real, answer.allocation).feasible

fairness, loop = FairnessTracker(2), OuterLoop(2)
fairness.update([1, 2])
loop.update([True, False], [True, False])
assert fairness.weights.tolist() == [1, 0.5] and loop.sinr_margin_db.tolist() == [1, 0.5]
qos = QosTracker([Bearer(0, delay_budget_s=0.01), Bearer(0), Bearer(1)], slot_s=1e-3)
assert qos.apply(real, [8, 8, 0], [0, 0, 0]).weights.tolist() == [1, 0]
assert qos.fill([10, 0]).tolist() == [8, 2, 0]
assert effective_sinr([[4, 4]], [3], "nr-256qam") == 4
assert transport_block_size(0, 1, "nr-64qam") == 24
channel = np.full((1, 2, 1, 1, 1, 1, 3), 2j)
assert problems_from_sionna(channel, noise_power_w=1, power_budget_w=1)[0].gain.sum() == 24
print(np.__version__, grpc.__version__)
"""


def environment(folder, *requirements):
    output_of(sys.executable, "-m", "venv", folder / "venv")
    output_of(folder / "venv/bin/pip", "install", *requirements)
    return folder / "venv/bin"


def test_the_light_install_calls_a_server(tmp_path, server):
    folder = environment(tmp_path, "numpy==1.23.*", "grpcio==1.63.*", "protobuf==4.22.*")
    output_of(folder / "pip", "install", "--no-deps", ROOT)
    printed = output_of(folder / "python", "-c", CLIENT_PROGRAM, server.address, cwd=tmp_path)
    assert [version[:4] for version in printed.split()] == ["1.23", "1.63"]
    done = subprocess.run([folder / "mcnoma", "demo"], capture_output=True, text=True)
    assert done.returncode == 1 and "without --no-deps" in done.stderr


def test_the_whole_package_serves_and_passes_its_tests(tmp_path):
    """Editable, so that it finds the compiled kernels. This grpcio's one queue has no limit."""
    old = "protobuf==5.*", "grpcio==1.71.*", "numpy==2.1.*"
    pins = (ROOT / "constraints.txt").read_text().splitlines()
    (tmp_path / "pins").write_text("\n".join(pin for pin in pins if pin.startswith("numba")))
    tools = "cryptography", "hypothesis", "pandas", "psutil", "pytest"
    folder = environment(tmp_path, "-c", tmp_path / "pins", "-e", ROOT, *old, *tools)
    output_of(folder / "mcnoma", "demo", "--slots", 20)
    tests = (
        "proto",
        "client/rpc",
        "service/server/test_lifecycle.py",
        "service/server/test_bursts.py",
    )
    chosen = [ROOT / "tests" / each for each in (*tests, "service/solvers/test_every_method.py")]
    output_of(
        folder / "pytest", "-q", *chosen, "-k", "not health_answers and not short_queue", cwd=ROOT
    )
