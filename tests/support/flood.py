"""Load that a Python gRPC client could not offer: ready-made HTTP/2 frames on plain sockets."""

import collections
import contextlib
import selectors
import socket
import struct
import time
from dataclasses import dataclass, field

from mcnoma.wire.transport import SERVICE, split_address

DATA, HEADERS, RESET, SETTINGS, PING, GOAWAY, WINDOW_UPDATE = 0, 1, 3, 4, 6, 7, 8
END_STREAM = ACK = 1
END_HEADERS = 4
LARGEST_FRAME, FIRST_WINDOW, WIDE_WINDOW = 16384, 65535, 2**30
TICK_S = 0.001


def frame(kind, flags, stream, payload=b""):
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


def header_block(rpc, timeout_s):
    """Every header as a literal, which needs no HPACK state."""
    headers = {
        ":method": "POST",
        ":scheme": "http",
        ":path": f"/{SERVICE}/{rpc}",
        ":authority": "localhost",
        "content-type": "application/grpc",
        "te": "trailers",
        "grpc-timeout": f"{round(1000 * timeout_s)}m",
    }
    return b"".join(
        b"\0" + b"".join(bytes([len(text)]) + text.encode() for text in pair)
        for pair in headers.items()
    )


@dataclass
class Outcome:
    latencies_s: list = field(default_factory=list)  # of answers, from when each was due
    refused: int = 0  # ended with a status and no answer
    reset: int = 0  # ended by the transport
    sent: int = 0


class Connection:
    """Sends one request, which must fit a frame, again and again."""

    def __init__(self, address, rpc, request, timeout_s, outcome):
        self.socket = socket.create_connection(split_address("address", address))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.sendall(
            b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
            + frame(SETTINGS, 0, 0, struct.pack(">HI", 4, WIDE_WINDOW))
            + frame(WINDOW_UPDATE, 0, 0, struct.pack(">I", WIDE_WINDOW))
        )
        self.headers, self.outcome = header_block(rpc, timeout_s), outcome
        self.message = struct.pack(">BI", 0, len(request)) + request
        assert len(self.message) <= LARGEST_FRAME
        self.streaming = rpc == "AllocateStream"
        self.due_s, self.unsent, self.unread_bytes = {}, collections.deque(), {}
        self.next_stream, self.window, self.inbox = 1, FIRST_WINDOW, b""

    def send(self, due_s, stream=None):
        """Start a call, or send again on an open stream."""
        frames = b""
        if stream is None:
            stream, self.next_stream = self.next_stream, self.next_stream + 2
            frames = frame(HEADERS, END_HEADERS, stream, self.headers)
        self.unsent.append(frames + frame(DATA, not self.streaming, stream, self.message))
        self.due_s[stream] = due_s
        self.outcome.sent += 1

    def flush(self):
        count = min(len(self.unsent), self.window // len(self.message))
        if count:
            self.window -= count * len(self.message)
            self.socket.sendall(b"".join(self.unsent.popleft() for _ in range(count)))

    def read(self):
        """Yields each stream whose request has had its answer or its end."""
        received = self.socket.recv(2**20)
        assert received, "the server closed the connection"
        data, at = self.inbox + received, 0
        while at + 9 <= len(data):
            head, flags, stream = struct.unpack_from(">IBI", data, at)
            kind, end = head & 255, at + 9 + (head >> 8)
            if end > len(data):
                break
            payload, at = data[at + 9 : end], end
            assert kind != GOAWAY, payload
            if kind in (SETTINGS, PING) and not flags & ACK:
                self.socket.sendall(frame(kind, ACK, 0, payload * (kind == PING)))
            elif kind == WINDOW_UPDATE and not stream:
                self.window += int.from_bytes(payload)
            elif stream in self.due_s and self._settles(kind, flags, stream, payload):
                del self.due_s[stream]
                yield stream if kind == DATA and self.streaming else None
        self.inbox = data[at:]

    def _settles(self, kind, flags, stream, payload):
        if kind == DATA and payload:
            left = self.unread_bytes.pop(stream, 0) or 5 + int.from_bytes(payload[1:5])
            if left > len(payload):
                self.unread_bytes[stream] = left - len(payload)
                return False
            self.outcome.latencies_s.append(time.perf_counter() - self.due_s[stream])
        elif kind == RESET:
            self.outcome.reset += 1
        elif kind == HEADERS and flags & END_STREAM:
            self.outcome.refused += 1
        else:
            return False
        return True


def flood(
    address, request, duration_s, *, per_s=0, at_once=0, rpc="Allocate", connections=4, timeout_s=5
):
    """Start ``per_s`` calls a second whatever happens, or keep ``at_once`` requests unanswered."""
    outcome = Outcome()
    with contextlib.ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        pool = [Connection(address, rpc, request, timeout_s, outcome) for _ in range(connections)]
        for each in pool:
            selector.register(stack.enter_context(each.socket), selectors.EVENT_READ, each)
        started_s = time.perf_counter()
        for turn in range(at_once):
            pool[turn % connections].send(started_s)
        while (elapsed_s := time.perf_counter() - started_s) < duration_s + timeout_s + 1:
            sending = elapsed_s < duration_s
            while outcome.sent < per_s * min(elapsed_s, duration_s):
                pool[outcome.sent % connections].send(started_s + outcome.sent / per_s)
            for each in pool:
                each.flush()
            if not sending and not any(each.due_s for each in pool):
                break
            if per_s > 1 / TICK_S:  # waking for every answer would take a core from the server
                time.sleep(TICK_S)
            wait_s = max(outcome.sent / per_s - elapsed_s, 0) if per_s and sending else 0.05
            for key, _ in selector.select(0 if per_s > 1 / TICK_S else wait_s):
                for stream in key.data.read():
                    if at_once and sending:
                        key.data.send(time.perf_counter(), stream)
    return outcome
