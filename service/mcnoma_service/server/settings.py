"""A server's configuration. ``mcnoma serve --help`` describes each setting and its default."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class Settings:
    listen: str
    metrics_listen: str | None
    workers: int
    offline_workers: int
    max_in_flight: int | None
    max_queued_calls: int
    call_window_bytes: int
    max_time_limit_us: int
    record: Path | None
    record_file_bytes: int
    record_keep_files: int
    tls_cert: Path | None
    tls_key: Path | None
    tls_client_ca: Path | None
    token: str | None = field(repr=False)
