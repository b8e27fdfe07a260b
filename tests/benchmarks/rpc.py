"""Round trips through ``Client``, NumPy to NumPy, with metrics on."""

import contextlib
import itertools
import subprocess
import sys
import time

import grpc
import numpy as np

from mcnoma import Options
from mcnoma.wire import encode
from mcnoma_client import Client
from mcnoma_client.radio.paper_cell import paper_slot
from tests.benchmarks.link import buffered
from tests.benchmarks.timing import in_turns, ratio_header, ratio_row, time_each
from tests.support.servers import Server, running, wait_for
from tests.support.slots import nr_slot, slow_for_polyblock


@contextlib.contextmanager
def echo_like(request_bytes, response_bytes):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        running(sys.executable, "-m", "tests.benchmarks.echo", response_bytes, **pipes) as process,
        grpc.insecure_channel(f"127.0.0.1:{int(process.stdout.readline())}") as channel,
    ):
        call, request = (
            channel.unary_unary("/bench/Echo"),
            bytes(request_bytes),
        )
        grpc.channel_ready_future(channel).result(10)
        yield lambda: call(request, timeout=5)


def round_trips(client, slots):
    sizes = len(encode.request(slots[0])), len(encode.response(client.allocate(slots[0])))
    budgets_w = 40 + np.arange(10**4) / 1e4  # so that no two slots share their settings
    turn = itertools.cycle(
        [slots[n % 64].replace(power_budget_w=w) for n, w in enumerate(budgets_w)]
    )
    with echo_like(*sizes) as echo, client.allocate_stream() as stream:
        calls = echo, lambda: client.allocate(next(turn)), lambda: stream.allocate(next(turn))
        times = in_turns(calls, 40, 100)
        echoed, unary, streamed = np.median(times, axis=2)
        ratio_row("Allocate over echo, median", unary, echoed)
        ratio_row("Allocate over echo, p99", *np.percentile(times[[1, 0]], 99, axis=2))
        ratio_row("streamed slot over Allocate", streamed, unary)
        batched, echoed = np.median(
            in_turns((lambda: client.allocate_batch(slots), echo), 25, 15), axis=2
        )
        ratio_row("slot in a batch of 64 over echo", batched / 64, echoed)


def beside_offline_solve(server, client, slot):
    hard = encode.request(slow_for_polyblock(), Options("polyblock"))
    client.allocate(paper_slot(np.random.default_rng(0), 2, 1), Options("polyblock"))
    quiet, busy = [], []
    with server.channel() as channel:
        for _ in range(7):
            quiet.append(np.median(time_each(lambda: client.allocate(slot), 1000)))
            solving = channel.unary_unary("/mcnoma.v1.AllocatorService/Allocate").future(hard)
            time.sleep(1.5)  # for a new process to start and reach the solver
            busy.append(np.median(time_each(lambda: client.allocate(slot), 1000)))
            assert solving.cancel(), "the offline solve ended before the measurement did"
            wait_for(lambda: not server.children())
    ratio_row("Allocate beside an offline solve over alone", busy, quiet)


def on_a_real_link(client, rng):
    slots = [buffered(rng, nr_slot(rng, 16, 18)) for _ in range(50)]
    sizes = len(encode.request(slots[0])), len(encode.response(client.allocate(slots[0])))
    turn, name = itertools.cycle(slots), "16 × 18 with a table, residual, EVM and buffers"
    with echo_like(*sizes) as echo, client.allocate_stream() as stream:
        calls = [lambda to=to: to.allocate(next(turn)) for to in (client, stream)]
        echoed, unary, streamed = np.median(in_turns((echo, *calls), 30, 50), axis=2)
        ratio_row(f"{name}, over echo", unary, echoed)
        ratio_row("the same, streamed", streamed, echoed)


def run():
    rng = np.random.default_rng(0)
    slots = [paper_slot(rng) for _ in range(64)]
    with Server() as server, Client(server.address) as client:
        ratio_header()
        round_trips(client, slots)
        on_a_real_link(client, rng)
        beside_offline_solve(server, client, slots[0])
