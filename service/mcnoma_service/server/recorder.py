"""Writes answered slots to rotating trace files, on a thread of its own."""

import contextlib
import io
import os
import queue
import threading
import time
from pathlib import Path

from mcnoma.wire import trace
from mcnoma_service.server import logs, metrics

_MOST_QUEUED_BYTES = 64 * 2**20
_GATHER_S = 0.05
_COMPLAIN_EVERY_S = 10.0


class Recorder:
    """``add`` never blocks or fails: a record that cannot be kept is counted and logged."""

    def __init__(self, folder: Path, file_bytes: int, keep_files: int) -> None:
        self._folder, self._file_bytes, self._keep_files = folder, file_bytes, keep_files
        self._queue: queue.SimpleQueue[trace.Record | None] = queue.SimpleQueue()
        self._added_bytes = self._taken_bytes = 0  # each is written by one thread only
        self._file: io.FileIO | None = None
        self._paths: list[Path] = []
        self._files_opened = 0
        self._has_records = False
        self._quiet_until_s = 0.0
        self._counts = {
            outcome: metrics.TRACE_RECORDS.labels(outcome)
            for outcome in ("written", "queue_full", "write_failed")
        }
        self._thread = threading.Thread(target=self._write_all, name="recorder", daemon=True)
        self._thread.start()

    def add(self, request: bytes, response: bytes) -> None:
        if self._added_bytes - self._taken_bytes > _MOST_QUEUED_BYTES:
            self._drop("queue_full", "the disk is slower than the traffic")
            return
        self._added_bytes += len(request) + len(response)
        self._queue.put(trace.Record(time.time_ns(), request, response))

    def close(self, timeout_s: float) -> None:
        self._queue.put(None)
        self._thread.join(timeout_s)

    def _write_all(self) -> None:
        while (record := self._queue.get()) is not None:
            try:
                self._write(trace.pack(record))
                self._counts["written"].inc()
            except OSError as error:
                self._abandon_file()
                self._drop("write_failed", str(error))
            self._taken_bytes += len(record.request) + len(record.response)
            if self._queue.empty():
                time.sleep(_GATHER_S)  # waking for every slot would contend for the GIL
        if self._file is not None:
            self._file.close()

    def _write(self, data: bytes) -> None:
        if self._file is not None and self._file.tell() >= self._file_bytes:
            self._file.close()
            self._file = None
        if self._file is None:
            stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
            path = self._folder / f"{stamp}-{os.getpid()}-{self._files_opened:06}{trace.SUFFIX}"
            self._files_opened += 1
            self._file, data = io.FileIO(path, "x"), trace.HEADER + data
            self._paths.append(path)
            self._has_records = False
        rest = memoryview(data)
        while rest:  # unbuffered, so that a crash loses nothing that was counted as written
            rest = rest[self._file.write(rest) :]
        self._has_records = True
        while 0 < self._keep_files < len(self._paths):
            self._paths.pop(0).unlink(missing_ok=True)

    def _abandon_file(self) -> None:
        """Nothing may follow a torn record. A file that holds no whole one is removed."""
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.close()
                if not self._has_records:
                    self._paths.pop().unlink()
            self._file = None

    def _drop(self, outcome: str, cause: str) -> None:
        self._counts[outcome].inc()
        if time.monotonic() >= self._quiet_until_s:
            self._quiet_until_s = time.monotonic() + _COMPLAIN_EVERY_S
            logs.warning("dropping trace records", outcome=outcome, cause=cause)
