"""Child processes that take pickles on standard input, and end when it closes.

The pipe closes however the parent dies, so no child is ever orphaned. Children are started
afresh: gRPC does not survive a fork.
"""

import asyncio
import os
import pickle
import sys
from asyncio.subprocess import PIPE, Process
from typing import Any, BinaryIO

_SIZE_BYTES = 8


def frame(value: object) -> bytes:
    payload = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    return len(payload).to_bytes(_SIZE_BYTES, "little") + payload


async def spawn(module: str, environment: dict[str, str]) -> Process:
    """Run a module of this package. ``-P`` keeps the working folder off its import path."""
    command = sys.executable, "-P", "-m", f"{__package__}.{module}"
    return await asyncio.create_subprocess_exec(
        *command, stdin=PIPE, stdout=PIPE, env=os.environ | environment
    )


def send(child: Process, value: object) -> None:
    assert child.stdin is not None
    if not child.stdin.is_closing():  # if the child has died, ``receive`` says so
        child.stdin.write(frame(value))


async def receive(child: Process) -> Any:
    """The child's next value. Raises EOFError if it has died."""
    assert child.stdout is not None
    size = int.from_bytes(await child.stdout.readexactly(_SIZE_BYTES), "little")
    return pickle.loads(await child.stdout.readexactly(size))


class Parent:
    """The child's end of the pipes. Anything else that it prints goes to standard error."""

    def __init__(self) -> None:
        self._input: BinaryIO = os.fdopen(os.dup(0), "rb")
        self._output: BinaryIO = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)

    def send(self, value: object) -> None:
        self._output.write(frame(value))
        self._output.flush()

    def receive(self) -> Any:
        """The parent's next value. Raises EOFError if it has gone."""
        size = int.from_bytes(self._input.read(_SIZE_BYTES), "little")
        payload = self._input.read(size)
        if not size or len(payload) < size:
            raise EOFError
        return pickle.loads(payload)
