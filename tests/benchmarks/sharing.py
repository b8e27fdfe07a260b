"""One caller beside others: fairness, leaving, overload and a hung replica."""

import contextlib
import multiprocessing
import signal
import time

import grpc
import numpy as np

from mcnoma import DeadlineError, Options, UnavailableError
from mcnoma.wire import encode
from mcnoma_client import Client
from mcnoma_client.radio.paper_cell import paper_slot
from tests.benchmarks.timing import duration, header, ratio_header, ratio_row, row, time_each
from tests.support.flood import flood
from tests.support.servers import Server, start_call, wait_for
from tests.support.slots import endless, flat, with_buffers

SPAWN = multiprocessing.get_context("spawn")
FOR_EVER = {"time_limit_us": 10**9, "relative_gap_tolerance": 0}


@contextlib.contextmanager
def beside(work, *arguments, **settings):
    process = SPAWN.Process(target=work, args=arguments, kwargs=settings)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


def keep_calling(address, request, at_once, connections):
    own = [("grpc.use_local_subchannel_pool", 1)]
    channels = [grpc.insecure_channel(address, own) for _ in range(connections)]
    calls = [start_call(channels[n % connections], request) for n in range(at_once)]
    for n in range(20_000):
        calls.pop(0).result()
        calls.append(start_call(channels[n % connections], request))


def fairness(server, client, rng):
    def compare(name, call, load, lane):
        alone, loaded = [], []
        for _ in range(3):
            alone.append(np.median(time_each(call, 60)))
            with load():
                wait_for(lambda: server.metric("mcnoma_in_flight", lane=lane))
                call()
                time.sleep(0.5)
                loaded.append(np.median(time_each(call, 60)))
            server.wait_until_idle()
        ratio_row(name, loaded, alone)

    cheap = with_buffers(rng, paper_slot(rng), 2)
    dear = encode.request(with_buffers(rng, paper_slot(rng, 64, 273), 2))
    for connections in 1, 32:
        compare(
            f"6 × 64 with buffers, beside 32 calls of 64 × 273 on {connections} connection"
            + "s" * (connections > 1),
            lambda: client.allocate(cheap),
            lambda n=connections: beside(keep_calling, server.address, dear, 32, n),
            "medium",
        )
    plain = paper_slot(rng)
    allocation = client.allocate(plain).allocation
    client.audit(plain, allocation)
    client.allocate(cheap, Options("monotonic", max_iterations=1))
    long = encode.request(with_buffers(rng, flat(rng, 16, 64), 2), Options("monotonic", **FOR_EVER))
    compare(
        "a 6 × 64 audit, beside a long monotonic solve",
        lambda: client.audit(plain, allocation),
        lambda: beside(keep_calling, server.address, long, 1, 1),
        "offline",
    )


def overload(request, queued_calls):
    def p99(outcome):
        return np.percentile(outcome.latencies_s, 99)

    idle, capacity, flooded, goodput = [], [], [], []
    with Server("--max-queued-calls", str(queued_calls)) as server:
        for _ in range(3):
            idle.append(p99(flood(server.address, request, 1, at_once=1)))
            capacity.append(len(flood(server.address, request, 3, at_once=16).latencies_s) / 3)
            started_s = time.perf_counter()
            flooded.append(flood(server.address, request, 5, per_s=3 * capacity[-1]))
            goodput.append(len(flooded[-1].latencies_s) / (time.perf_counter() - started_s))
    name = f"goodput at 3 × capacity with a queue of {queued_calls}, over capacity"
    ratio_row(name, goodput, capacity, "{:.0f}/s".format)
    ratio_row("answered calls' p99 there, over idle", list(map(p99, flooded)), idle)


def overload_with_deadlines(request, queued_calls):
    capacity, goodput = [], []
    with Server("--max-queued-calls", str(queued_calls)) as server:
        for _ in range(3):
            capacity.append(len(flood(server.address, request, 2, at_once=16).latencies_s) / 2)
            outcome = flood(server.address, request, 5, per_s=2 * capacity[-1], timeout_s=0.25)
            goodput.append(np.less(outcome.latencies_s, 0.25).sum() / 5)
            server.wait_until_idle()
    name = f"goodput within 250 ms at 2 × capacity with a queue of {queued_calls}, over capacity"
    ratio_row(name, goodput, capacity, "{:.0f}/s".format)


def health(server, client, request):
    streams = {"at_once": 3000, "rpc": "AllocateStream", "timeout_s": 60}
    with beside(flood, server.address, request, 60, **streams):
        wait_for(lambda: server.metric("mcnoma_in_flight", lane="stream") == 3000)
        seconds = time_each(client.is_serving, 200)
    server.wait_until_idle()
    spread = f"median {duration(np.median(seconds))}, longest {duration(seconds.max())}"
    row("health beside 3,000 busy streams", spread)


def leaving(server, rng):
    largest, seconds = flat(rng, 1024, 1024, ripple=0.01, power_dbm=46), []
    floors = {"min_rate": np.full(1024, 0.1)}
    for fields in floors, {"evm": 0.03}, {"evm": 0.03, **floors}, {"mcs_table": "nr-256qam"}:
        for slot in largest.replace(**fields), endless():
            with server.channel() as channel:
                request = encode.request(slot, Options(**FOR_EVER))
                call = start_call(channel, request, rpc="AllocateStream")
                wait_for(lambda: server.metric("mcnoma_in_flight", lane="large"))
                time.sleep(0.2)
                started_s = time.perf_counter()
                call.cancel()
                wait_for(lambda: not server.metric("mcnoma_in_flight"))
                seconds.append(time.perf_counter() - started_s)
    row("from a caller's leaving to its solve's end, up to 1024 × 1024", duration(max(seconds)))


def hung(server, rng):
    slot = paper_slot(rng)
    with Server() as other, Client([server.address, other.address]) as client:
        time_each(lambda: client.allocate(slot), 10)
        other.process.send_signal(signal.SIGSTOP)
        started_s = last_miss_s = time.perf_counter()
        while time.perf_counter() < started_s + 30:
            try:
                client.allocate(slot, timeout_s=0.2)
            except (DeadlineError, UnavailableError):
                last_miss_s = time.perf_counter()
        other.process.send_signal(signal.SIGCONT)
    row("from SIGSTOP of one of two replicas to the last miss", duration(last_miss_s - started_s))


def run():
    rng = np.random.default_rng(0)
    request = encode.request(paper_slot(rng))
    with Server() as server, Client(server.address) as client:
        ratio_header()
        fairness(server, client, rng)
        for queued_calls in 4096, 32:
            overload(request, queued_calls)
        for queued_calls in 4096, 256:
            overload_with_deadlines(request, queued_calls)
        print()
        header("measure", "result")
        health(server, client, request)
        leaving(server, rng)
        hung(server, rng)
