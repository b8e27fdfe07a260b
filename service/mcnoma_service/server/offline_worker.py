"""An offline solver's process: runs what its parent sends, one piece at a time."""

import os
import queue
import signal
import threading
from collections.abc import Callable

from mcnoma import McnomaError, Method, SolverError
from mcnoma.kinds import Kind
from mcnoma_service import first_answers
from mcnoma_service.server import logs
from mcnoma_service.server.child import Parent
from mcnoma_service.solvers.loading import load


def main() -> None:
    for number in signal.SIGINT, signal.SIGTERM:  # the parent decides, after calls in flight
        signal.signal(number, signal.SIG_IGN)
    logs.configure()
    parent = Parent()
    inbox: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(parent.receive())
        finally:
            os._exit(0)  # the parent has gone, perhaps in the middle of a long solve

    threading.Thread(target=listen, daemon=True).start()
    first_answers.forgo()
    load(Method.MONOTONIC, Kind.IDEAL)
    parent.send("ready")
    while True:
        work = inbox.get()
        try:
            parent.send(work())
        except McnomaError as error:
            parent.send(error)
        except Exception as error:
            logs.exception("offline solver failed", error)
            parent.send(SolverError("The solver failed; the server's log has the details."))


if __name__ == "__main__":
    main()
