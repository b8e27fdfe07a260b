"""Runs a command that is sent SIGTERM when its standard input closes, as when its parent dies."""

import os
import signal
import threading

from mcnoma_client.cli import main


def _stop_at_end_of_input() -> None:
    while os.read(0, 1024):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_at_end_of_input, daemon=True).start()
    main()
