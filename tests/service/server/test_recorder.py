"""Traces: writing them, and reading what any release wrote."""

import io
import resource
import threading

import psutil
import pytest

from mcnoma import InvalidInputError
from mcnoma.wire import decode, trace
from mcnoma_client import Client
from mcnoma_service.server import metrics
from mcnoma_service.server.recorder import Recorder
from tests.support.oracles import verified
from tests.support.servers import ROOT, Server, wait_for
from tests.support.slots import cell

VERSION_1 = ROOT / "tests/data/version-1.mctrace"


def read(content):
    return list(trace.read(io.BytesIO(content)))


def recorded_slots(folder):
    items = [item for path in sorted(folder.iterdir()) for item in read(path.read_bytes())]
    records = [item for item in items if isinstance(item, trace.Record)]
    for record in records:
        verified(decode.request(record.request)[0], decode.response(record.response))
    return [decode.response(record.response).slot for record in records]


def count(server, outcome):
    return server.metric("mcnoma_trace_records_total", outcome=outcome)


def test_every_rpc_is_recorded_in_rotating_files_by_a_clean_stop(tmp_path, rng):
    flags = "--record", str(tmp_path / "new"), "--record-file-bytes", "20000"
    with Server(*flags) as server, Client(server.address) as client:
        client.allocate_batch([cell(rng, 6, 64) for _ in range(10)])
        client.allocate(cell(rng, 6, 64), slot=10)
        with client.allocate_stream() as stream:
            stream.allocate(cell(rng, 6, 64), slot=11)
    assert recorded_slots(tmp_path / "new") == list(range(12))
    assert len(list((tmp_path / "new").iterdir())) == 3


def test_after_kill_9_every_written_record_opens(tmp_path, rng):
    with Server("--record", str(tmp_path)) as server, Client(server.address) as client:
        client.allocate_batch([cell(rng, 6, 64)] * 500)
        written = wait_for(lambda: count(server, "written"))
        server.process.kill()
    slots = recorded_slots(tmp_path)
    assert len(slots) >= written and slots == list(range(len(slots)))


def test_a_full_disk_fails_no_slot_and_recording_resumes(tmp_path, rng):
    with Server("--record", str(tmp_path)) as server, Client(server.address) as client:
        process = psutil.Process(server.process.pid)
        for slot, most_bytes in enumerate([10**6, 100, 100, 100, 10**6]):
            process.rlimit(resource.RLIMIT_FSIZE, (most_bytes, resource.RLIM_INFINITY))
            client.allocate(cell(rng, 6, 64), slot=slot)
            wait_for(lambda n=slot: server.metric("mcnoma_trace_records_total") > n)
        assert count(server, "write_failed") == 3
    assert recorded_slots(tmp_path) == [0, 4] and len(list(tmp_path.iterdir())) == 2
    assert len(server.events("dropping trace records")) == 1


def test_a_slow_writer_drops_records_instead_of_blocking(tmp_path, monkeypatch, caplog):
    disk, dropped = threading.Event(), metrics.TRACE_RECORDS.labels("queue_full")
    monkeypatch.setattr(Recorder, "_write", lambda *_: disk.wait(30))
    recorder, megabyte = Recorder(tmp_path, 2**20, 0), bytes(2**20)
    for _ in range(100):
        recorder.add(megabyte, b"")
    disk.set()
    recorder.close(30)
    assert next(iter(dropped.collect())).samples[0].value == 35
    assert caplog.messages == ["dropping trace records"]


def test_only_its_own_oldest_files_are_deleted(tmp_path):
    (tmp_path / "another-servers.mctrace").write_bytes(trace.HEADER)
    recorder = Recorder(tmp_path, 1, 2)
    for number in range(5):
        recorder.add(bytes([number]), b"")
    recorder.close(30)
    files = [read(path.read_bytes()) for path in sorted(tmp_path.iterdir())]
    assert [[record.request for record in file] for file in files] == [[b"\3"], [b"\4"], []]


def test_format_1_opens_whole():
    records = read(VERSION_1.read_bytes())
    results = [
        verified(decode.request(record.request)[0], decode.response(record.response))
        for record in records
    ]
    labels = [(result.cell_id, result.slot, result.method.name) for result in results]
    assert labels == [("north", 0, "SCA"), ("north", 1, "OMA"), ("süd", 2, "SCA")]
    assert results[2].rate_shortfall is not None and records[0].unix_time_ns > 1.7e18


def test_a_file_cut_anywhere_gives_its_whole_records():
    content = VERSION_1.read_bytes()
    records = read(content)
    for size in range(len(content)):
        items, room = read(content[:size]), size - len(trace.HEADER)
        whole = [record for record in records if (room := room - len(trace.pack(record))) >= 0]
        assert items[: len(whole)] == whole
        assert all(damage.torn_tail for damage in items[len(whole) :])


def test_a_damaged_record_costs_only_itself():
    content = bytearray(VERSION_1.read_bytes())
    content[100] ^= 1
    assert read(content) == [trace.Damage(12, False), *read(VERSION_1.read_bytes())[1:]]


def test_a_newer_format_asks_for_an_upgrade():
    with pytest.raises(InvalidInputError, match=r"format 2.*Upgrade"):
        read(trace.MAGIC + b"\2\0\0\0")
