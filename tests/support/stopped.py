"""A caller that stops with calls in flight, as a simulator does at a breakpoint."""

import contextlib
import os
import signal
import sys

import grpc
import numpy as np
import psutil

from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import encode
from mcnoma.wire.transport import MESSAGE_OPTIONS
from tests.support.servers import ROOT, running, start_call, wait_for
from tests.support.slots import cell


def wide_answer(rng):
    """A request of 32 KiB, whose answer is 20 times that."""
    return encode.request(cell(rng, 1, 4096).replace(max_users_per_subcarrier=8))


def wide_batch(rng):
    """1.75 MiB, whose answers are 30 MiB."""
    requests = [pb.AllocateRequest.FromString(wide_answer(rng))] * 56
    return pb.AllocateBatchRequest(requests=requests).SerializeToString()


# Each one's RPC, request, and count of calls.
CASES = {
    "sending": ("Allocate", lambda rng: encode.request(cell(rng, 64, 273)), 900),
    "reading": ("Allocate", wide_answer, 3500),
    "batches": ("AllocateBatch", wide_batch, 90),
    "streams": ("AllocateStream", wide_answer, 60),
}


@contextlib.contextmanager
def stopped_caller(server, case):
    with running(sys.executable, "-m", __name__, server.address, case, cwd=ROOT) as process:
        wait_for(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)
        yield process


def settle(server):
    """Until it has done all that it can for a caller that is stopped."""
    counts = []

    def is_still():
        counts.append(server.metric("mcnoma_slots_total") + server.metric("mcnoma_errors_total"))
        return len(counts) > 15 and counts[-1] == counts[-15]

    wait_for(is_still, 120)


if __name__ == "__main__":
    rpc, make, count = CASES[sys.argv[2]]
    request = make(np.random.default_rng(0))
    with grpc.insecure_channel(sys.argv[1], MESSAGE_OPTIONS) as channel:
        start_call(channel, wide_answer(np.random.default_rng(0))).result()
        calls = [start_call(channel, request, rpc=rpc) for _ in range(count)]
        os.kill(os.getpid(), signal.SIGSTOP)
