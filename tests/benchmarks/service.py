"""The service under strain: memory, overload, faults and the largest requests."""

import contextlib
import os
import signal
import tempfile
import time
from pathlib import Path

import grpc
import numpy as np
import psutil

from mcnoma import InvalidInputError, Options
from mcnoma_client import Client
from mcnoma_client.loadtest.generate import Load
from mcnoma_client.radio.paper_cell import paper_slot
from tests.benchmarks.timing import duration, header, row, time_each
from tests.support.bursts import burst, peak_mb, requests
from tests.support.envoy import envoy
from tests.support.load import load_through_fault, run_load
from tests.support.servers import Server
from tests.support.slots import flat

OK = grpc.StatusCode.OK


def peak(server):
    return f"peak {server.resident_mb(peak=True):.0f} MB"


def soak(rng):
    slots = [paper_slot(rng) for _ in range(50)]
    with Server() as server, Client(server.address) as client, client.allocate_stream() as stream:
        row("resident when warm", f"{server.resident_mb():.0f} MB")
        ways = {
            "unary": lambda: [client.allocate(p) for p in slots],
            "streamed": lambda: [stream.allocate(p) for p in slots],
            "in batches of 50": lambda: client.allocate_batch(slots),
        }
        for send in ways.values():
            time_each(send, 50)
        warm_mb = server.resident_mb()
        for (name, send), rounds in zip(ways.items(), (1000, 1000, 2000), strict=True):
            before_s = server.cpu_s()
            time_each(send, rounds)
            row(
                f"server CPU for a 6 × 64 slot, {name}",
                duration((server.cpu_s() - before_s) / rounds / 50),
            )
        row("resident over 200,000 slots", f"{warm_mb:.1f} to {server.resident_mb():.1f} MB")


def overload(rng, users, subcarriers, options=None):
    problem = paper_slot(rng, users, subcarriers)
    with Server() as server, Client(server.address) as client:
        client.allocate(problem, options)
        capacity = 1 / np.mean(time_each(lambda: client.allocate(problem, options), 100))
        load = Load("unary", 16, 3 * capacity / 16, 5, 5, 5, users, subcarriers, options)
        tally = run_load(server.address, load, retry=False)
        assert tally.latencies.count + tally.errors.total() == tally.slots and not tally.wrong
        assert client.is_serving() and client.allocate(problem).weighted_sum_rate > 0
        row(
            f"{users} × {subcarriers}{', DP' * bool(options)}, at 3 × {capacity:.0f} slots/s",
            f"{tally.latencies.count} answered, {dict(tally.errors)}, {peak(server)}",
        )


def lost(tallies):
    total = sum(tally.slots for tally in tallies)
    errors, wrong = sum(t.errors.total() for t in tallies), sum(t.wrong for t in tallies)
    return f"{errors} lost, {wrong} wrong, of {total}"


def kills():
    direct, proxied = [], []
    for mode in "unary", "stream", "batch":
        with Server("--workers", "2") as server:
            pid = server.events("worker serving")[0]["worker_pid"]
            direct.append(
                load_through_fault(
                    server.address, mode, lambda p=pid: os.kill(p, signal.SIGKILL), 4
                )
            )
        with contextlib.ExitStack() as stack:
            replicas = [stack.enter_context(Server()) for _ in range(2)]
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            address, _ = stack.enter_context(envoy(replicas, folder))
            proxied.append(load_through_fault(address, mode, replicas[0].process.kill, 4))
    row("kill -9 of one of two workers", lost(direct))
    row("kill -9 of one of two replicas behind Envoy", lost(proxied))


def largest(rng):
    hardest = flat(rng, 1024, 1024, 8).replace(noise_power_w=np.ones((1024, 1024)))
    with Server() as server, Client(server.address, timeout_s=60) as client:
        for name, problem in (
            ("256 × 4096", paper_slot(rng, 256, 4096)),
            ("1024 × 1024, flat, M = 8", hardest),
            ("the same, all with floors", hardest.replace(min_rate=np.full(1024, 0.1))),
        ):
            started = time.perf_counter()
            result = client.allocate(problem)
            ending = f"{result.termination.name.lower()}, limit {result.limit.name.lower()}"
            row(
                name,
                f"{duration(time.perf_counter() - started)}, {ending}, {peak(server)}",
            )
        started = time.perf_counter()
        with contextlib.suppress(InvalidInputError):
            client.allocate(hardest, Options("polyblock"))
        row("refusing that 16 MiB request", duration(time.perf_counter() - started))


def bursts(rng):
    for size, count, rpc in (
        ("1 MiB", 2500, "Allocate"),
        ("4 MiB", 1000, "Allocate"),
        ("4 MiB", 600, "AllocateStream"),
        ("antennas", 200, "Allocate"),
    ):
        large, small = requests(rng, size)
        with Server() as server:
            codes, _ = burst(server.address, large, count, small, rpc)
            row(f"{count} of {rpc} at once, {size}", f"{codes[OK]} answered, {peak(server)}")
    large, small = requests(rng, "4 MiB")
    with (
        tempfile.TemporaryDirectory() as folder,
        Server() as server,
        envoy([server], Path(folder)) as (proxy, _),
    ):
        (process,) = [each for each in psutil.Process().children() if each.name() == "envoy"]
        burst(proxy, large, 1000, small)
        row("Envoy, under 1000 of 4 MiB", f"peak {peak_mb(process.pid):.0f} MB")


def run():
    rng = np.random.default_rng(0)
    header("measure", "result")
    soak(rng)
    overload(rng, 6, 128, Options("dynamic_programming"))
    overload(rng, 256, 1024)
    kills()
    largest(rng)
    bursts(rng)
