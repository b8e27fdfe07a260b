"""Callers that stop sending or reading, and callers that are far away."""

import socket
import struct
import time

import pytest

from mcnoma import OverloadedError
from mcnoma.wire.transport import split_address
from mcnoma_client import Client
from mcnoma_service.server.fairness import Call, Room
from mcnoma_service.server.outbox import Outbox
from mcnoma_service.server.worker import GRACE_S
from tests.support.flood import SETTINGS, frame
from tests.support.servers import Server
from tests.support.slots import cell
from tests.support.stopped import settle, stopped_caller


def test_a_caller_holds_at_most_what_is_left_for_the_others():
    room = Room(12)
    for caller in "abc":
        while room.fits(caller):
            room.take(caller)
    assert [room.held_by(caller) for caller in "abc"] == [6, 3, 1]
    room.give_back("a", 6)
    assert room.used == 4 and room.fits("a", 4) and not room.fits("a", 5)


def test_a_full_outbox_says_why_and_still_takes_a_small_answer():
    outbox, calls = Outbox(), [Call(None, 0) for _ in range(3)]
    for call, caller in zip(calls, "aab", strict=True):
        call.caller = caller
    outbox.hold(calls[0], 120 * 2**20)
    with pytest.raises(OverloadedError, match=r"120 MiB that are not yet sent.*Read your answers"):
        outbox.hold(calls[1], 2**20)
    outbox.hold(calls[2], 30 * 2**20)
    outbox.release(calls[0])
    outbox.hold(calls[1], 2**20)


def test_stopped_callers_keep_nobody_waiting_nor_the_server_from_stopping(rng):
    with (
        Server() as server,
        Client(server.address, retry=False, timeout_s=30) as client,
        stopped_caller(server, "streams"),
    ):
        with stopped_caller(server, "sending"):
            settle(server)
            for problem in cell(rng, 6, 64), cell(rng, 128, 1024):
                assert client.allocate(problem).weighted_sum_rate > 0
        started_s = time.monotonic()
        server.process.terminate()
        assert server.process.wait(60) == 0 and time.monotonic() < started_s + GRACE_S


def test_a_far_caller_is_told_that_it_may_send_its_whole_request_at_once():
    with (
        Server("--call-window-kib", "300") as server,
        socket.create_connection(split_address("address", server.address), 60) as link,
    ):
        link.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(SETTINGS, 0, 0))
        head = link.recv(9, socket.MSG_WAITALL)
        settings = link.recv(int.from_bytes(head[:3]), socket.MSG_WAITALL)
    initial_window_size = 4
    assert dict(struct.iter_unpack(">HI", settings))[initial_window_size] == 300 * 1024
