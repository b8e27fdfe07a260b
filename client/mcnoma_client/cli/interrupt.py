"""Ctrl-C as a request to stop and report, for commands that measure something."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

from mcnoma_client.cli.display import say

INTERRUPTED = 128 + signal.SIGINT  # the exit status


@contextlib.contextmanager
def stop_on_interrupt() -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether Ctrl-C was pressed. A second Ctrl-C acts as usual."""
    pressed = threading.Event()

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, usual)

    usual = signal.signal(signal.SIGINT, note)
    try:
        yield pressed.is_set
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed.is_set():
        say("Interrupted. This is what was measured so far.")
