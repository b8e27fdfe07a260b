"""Real servers on loopback, and what tests read from them."""

import contextlib
import json
import queue
import random
import socket
import subprocess
import sys
import time
from pathlib import Path

import grpc
import psutil
from prometheus_client.parser import text_string_to_metric_families

from mcnoma.v1.allocator_pb2_grpc import AllocatorServiceStub
from mcnoma.wire.transport import MESSAGE_OPTIONS, SERVICE
from mcnoma_client.rpc.local_server import LocalServer
from tests.release.serving import http_get

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "service/deploy"
BIN = Path(sys.executable).parent


class Server(LocalServer):
    def metrics_text(self):
        return http_get(f"http://{self.metrics_address}/metrics")

    def metric(self, name, **labels):
        """The sum of the samples called ``name`` that have ``labels``."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.metrics_text())
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def events(self, name):
        entries = [json.loads(line) for line in self.log if line.startswith("{")]
        return [entry for entry in entries if entry["event"] == name]

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def cpu_s(self):
        return sum(psutil.Process(self.process.pid).cpu_times()[:2])

    def wait_until_idle(self):
        wait_for(
            lambda: (
                self.metric("grpc_server_started_total") == self.metric("grpc_server_handled_total")
                and not self.metric("mcnoma_in_flight")
            )
        )

    def resident_mb(self, peak=False):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmHWM:" if peak else "VmRSS:")[1].split()[0]) / 1024

    @contextlib.contextmanager
    def channel(self):
        """A connection of its own."""
        options = *MESSAGE_OPTIONS, ("grpc.use_local_subchannel_pool", 1)
        with grpc.insecure_channel(self.address, options) as channel:
            yield channel

    @contextlib.contextmanager
    def stub(self):
        """The generated stub: none of our client's code."""
        with self.channel() as channel:
            yield AllocatorServiceStub(channel)


def start_call(channel, request, metadata=None, rpc="Allocate"):
    """A future for the answer to ``request``'s bytes. A stream stays open until it is ended."""
    if rpc != "AllocateStream":
        return channel.unary_unary(f"/{SERVICE}/{rpc}").future(request, metadata=metadata)
    outbox = queue.SimpleQueue()
    outbox.put(request)
    call = channel.stream_stream(f"/{SERVICE}/{rpc}")(iter(outbox.get, None), metadata=metadata)
    if not call.add_callback(lambda: outbox.put(None)):
        outbox.put(None)
    return call


def free_address():
    """Its port is below those that the system hands out, so no connection takes it meanwhile."""
    while True:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", random.SystemRandom().randrange(15_000, 32_000)))
            return f"127.0.0.1:{probe.getsockname()[1]}"


def wait_for(condition, timeout_s=60):
    give_up_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < give_up_s, "the condition never came true"
        time.sleep(0.02)
    return value


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def mcnoma(*arguments, **settings):
    """Run the installed command."""
    command = [BIN / "mcnoma", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=280, **settings)


@contextlib.contextmanager
def running(*command, **settings):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(list(map(str, command)), **quiet | settings) as process:
        try:
            yield process
        finally:
            process.kill()


def output_of(*command, **settings):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout
