"""The ``mcnoma`` command."""

import signal
import sys


def main() -> None:
    """Exit 0 when done, 1 when a check failed or the run could not finish, 2 on bad input."""
    # Imports take a moment and leave nothing to clean up, so Ctrl-C may simply end the process.
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    from mcnoma import InvalidInputError, McnomaError

    try:
        from mcnoma_client.cli.app import app
        from mcnoma_client.cli.display import say
    except ModuleNotFoundError as error:
        sys.exit(f"error: the mcnoma command needs {error.name}. Install again without --no-deps.")

    try:
        signal.signal(signal.SIGINT, handler)
        app(prog_name="mcnoma")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except McnomaError as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, InvalidInputError) else 1)
