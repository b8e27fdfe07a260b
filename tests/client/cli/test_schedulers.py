"""``--scheduler`` on ``emulate`` and ``figures``, and a foreign ``--server``."""

import csv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pytest

from mcnoma.wire import decode, encode
from mcnoma.wire.transport import SERVICE
from mcnoma_service import allocate
from tests.support.servers import mcnoma

FIVE_LINES = """from mcnoma import Allocation
def strongest(problem):
    print("a user's own print")
    best = problem.gain == problem.gain.max(axis=0)
    return Allocation.from_power(problem, best * problem.power_budget_w / best.sum())
def spendthrift(problem):
    count = problem.num_subcarriers
    return Allocation([[0] * count], [[problem.power_budget_w] * count])
"""
SMALL = "emulate --preset nr-macro --cells 1 --users 3 --subcarriers 8 --slots 25"


@pytest.fixture(autouse=True)
def mine(run):
    Path("mine.py").write_text(FIVE_LINES)


def test_a_run_has_its_own_name_in_the_table_the_json_and_the_csv(run, server):
    line = f"{SMALL} --server {server.address} --scheduler mine.py:strongest"
    table = run(f"{line} --output out.csv --plot out.png").out
    assert table.splitlines()[1].split() == ["strongest", "NOMA", "OMA", "classic"]
    assert "share of the proved bound" in table and "own print" not in table
    report, row = (
        run(f"{line} --json").json(),
        next(csv.DictReader(Path("out.csv").read_text().splitlines())),
    )
    assert float(row["share_of_mcnoma"]) == report[row["scheme"]]["share_of_mcnoma"] < 1


def test_a_module_in_a_sweep(server):
    line = f"{SMALL} --server {server.address} --scheduler mine:strongest --only classic"
    done = mcnoma(*line.split(), "--sweep", "cell.users=2,3", "--seeds", 2, "--plot", "out.svg")
    assert done.returncode == 0 and done.stdout.count("strongest") == 2
    assert "strongest" in Path("out.svg").read_text()


def test_a_fault_ends_the_command(run, server):
    done = run(f"{SMALL} --server {server.address} --scheduler mine.py:spendthrift")
    assert done.status == 1 and "spendthrift, slot 0, cell 0" in done.err and done.out == ""
    done = run(f"{SMALL} --scheduler mine.py:best")
    assert done.status == 2 and "strongest, spendthrift" in done.err and "Starting" not in done.err


def test_ones_own_curve_stands_beside_the_papers(run):
    line = "figures --json --drops 2 --penalty-sca-drops 0 --jobs 1 --scheduler mine.py:strongest"
    gain = {each["method"]: each["gain"] for each in run(line).json()["gains"]}
    assert gain["strongest"] > gain["oma"]
    assert Path("figures/throughput_vs_users.csv").read_text().count("strongest") == 5


@pytest.mark.parametrize(("factor", "status"), [(1, 0), (2, 1)])
@pytest.mark.parametrize("line", ["emulate --slots 5", SMALL])
def test_a_foreign_servers_answers_are_completed_or_refused(run, line, factor, status):
    """It sends its layers weakest first, and with no MCS."""

    def answer(request):
        result = allocate(decode.request(request).problem)
        sent = result.allocation
        sent.users, sent.power_w = sent.users[::-1].copy(), factor * sent.power_w[::-1]
        sent.user_mcs = None
        return encode.answered(encode.response(result))

    rpcs = {
        "AllocateStream": grpc.stream_stream_rpc_method_handler(lambda each, _: map(answer, each)),
        "AllocateBatch": grpc.unary_unary_rpc_method_handler(
            lambda batch, _: encode.batch([answer(each) for each in decode.batch_request(batch)])
        ),
    }
    health = {"Check": grpc.unary_unary_rpc_method_handler(lambda *_: b"\x08\x01")}
    handlers = map(
        grpc.method_handlers_generic_handler, (SERVICE, "grpc.health.v1.Health"), (rpcs, health)
    )
    foreign = grpc.server(ThreadPoolExecutor(2), list(handlers))
    port = foreign.add_insecure_port("127.0.0.1:0")
    foreign.start()
    try:
        done = run(f"{line} --only noma --server 127.0.0.1:{port}")
    finally:
        foreign.stop(0).wait()
    assert done.status == status
    assert ("the server, slot 0, cell 0" in done.err and "power_budget_w" in done.err) == status
