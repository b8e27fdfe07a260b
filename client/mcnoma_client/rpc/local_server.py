"""A server in a child process on loopback, for commands that were given no ``--server``."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Any, Self

from mcnoma import McnomaError

_STOP_TIMEOUT_S = 35


class LocalServer:
    """Runs ``mcnoma serve`` with ``flags``, and returns once it serves.

    It is stopped by ``close``, and stops by itself if this process dies.
    """

    def __init__(
        self,
        *flags: str,
        environment: Mapping[str, str] | None = None,
        on_compile: Callable[[int], None] = lambda percent: None,
    ) -> None:
        self._on_compile = on_compile
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("MCNOMA_")}
        free_ports = "--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"
        self.process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "mcnoma_client.cli.child",
                "serve",
                *free_ports,
                *flags,
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env={**inherited, **(environment or {})},
            text=True,
            start_new_session=True,  # Ctrl-C is for the command, which then stops this
        )
        self.log: list[str] = []
        self._serving: dict[str, Any] = {}
        self._started = threading.Event()
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()
        try:
            self._started.wait()
            if not self._serving:
                raise McnomaError("The local server did not start:\n" + "".join(self.log[-5:]))
        except BaseException:
            self.close()
            raise
        self.address: str = self._serving["listen"]
        self.metrics_address: str = self._serving["metrics_listen"]

    def _read_log(self) -> None:
        assert self.process.stderr is not None
        with self.process.stderr as lines:
            for line in lines:
                self.log.append(line)
                if '"event": "compiling"' in line:
                    self._on_compile(json.loads(line)["percent"])
                elif '"event": "serving"' in line:
                    self._serving = json.loads(line)
                    self._started.set()
        self._started.set()

    def close(self) -> None:
        self.process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(_STOP_TIMEOUT_S)
        self.process.kill()
        self.process.wait()
        assert self.process.stdin is not None
        self.process.stdin.close()
        self._reader.join(_STOP_TIMEOUT_S)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
