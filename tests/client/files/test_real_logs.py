"""Logs as real stacks write them, and files that can be read in two ways."""

import io
import subprocess
import sys

import h5py
import numpy as np
import openpyxl
import pytest

from mcnoma import InvalidInputError
from mcnoma.nr_tables import cqi_sinr_db
from mcnoma_client import read_channels
from tests.support.servers import running

PACKETS = "time,rnti,sinr\n0.4001,1,18\n0.4002,2,6\n0.4004,1,19\n0.4016,2,5\n0.4017,1,\n"


def by_slot(channels):
    return channels.gain[:, :, 0].tolist()


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        (
            "rnti,rb0,rb1\n70,24.5,21.5,3\n71,9.5,13.5,1",
            {
                "--no-row-labels": [[24.5, 21.5], [9.5, 13.5]],
                "--row-labels": [[21.5, 3], [13.5, 1]],
            },
        ),
        (
            "70,24.5\n81,9.5\n73,3.5",
            {
                "--row-labels": [[24.5], [9.5], [3.5]],
                "--no-row-labels": [[70, 24.5], [81, 9.5], [73, 3.5]],
            },
        ),
        (
            "24,5\n13,25\n9,50",
            {
                "--decimal comma": [[24.5], [13.25], [9.5]],
                "--decimal point": [[24, 5], [13, 25], [9, 50]],
            },
        ),
        ("sinr\n24,5\n13,25", {"--decimal comma": [[24.5], [13.25]]}),
        ("0\n1.5\n2.5", {"--header": [[1.5], [2.5]], "--no-header": [[0], [1.5], [2.5]]}),
        (
            "time,ue,sinr\n01/02/2026 10:00,1,3\n02/01/2026 10:00,1,4",
            {"--dates day-first": [[4]], "--dates month-first": [[3]]},
        ),
        ("DL/UL,rnti,sinr\nUL,1,3\nDL,1,20\nDL,2,10", {"--where DL/UL=DL": [[20], [10]]}),
    ],
)
def test_two_readings_are_named_and_each_flag_gives_its_own(read, text, readings):
    with pytest.raises(InvalidInputError) as refusal:
        read(text)
    for flag, first_slot in readings.items():
        name, _, value = flag.removeprefix("--").removeprefix("no-").partition(" ")
        argument = {name.replace("-", "_"): value or not flag.startswith("--no-")}
        assert flag in str(refusal.value) and read(text, **argument).gain[0].tolist() == first_slot


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("sfn,slot", ["1023,18", "1023,19", "0,0"]),
        ("frame", ["700", "76", "476", "876", "252"]),
        ("frame", ["0", "600", "1000"]),
        ("slot", ["18", "19", "0"]),
        ("time", ["31/03/2026 23:59:59", "01/04/2026 00:00:00"]),
        ("time", ["12/31/25 11:59:59 PM", "1/1/26 12:00:00 AM", "1/1/26 1:00:00 AM"]),
        ("time", ["30-Apr-2026 9:00:00", "01-May-2026 8:00:00"]),
        ("time", ["2026-10-25T02:59:00+02:00", "2026-10-25T02:01:00+01:00"]),
        ("time", ["23:59:59.95", "00:00:00.1", "00:00:00.25"]),
        ("date,time", ["30.06.2026,18:00:00", "01.07.2026,17:00:00"]),
    ],
    ids=str,
)
def test_slots_keep_the_order_of_time(read, header, stamps):
    rows = [f"{stamp},{ue},{n + 1}" for n, stamp in enumerate(stamps) for ue in "ab"]
    channels = read("\n".join([f"{header},ue,sinr", *rows]))
    assert by_slot(channels) == [[n + 1] * 2 for n in range(len(stamps))]


def test_frames_that_start_again_for_each_user_do_not_wrap(read):
    rows = [f"{sfn},{ue},{sfn + 1}" for ue in "ab" for sfn in (0, 500, 1000)]
    assert by_slot(read("\n".join(["sfn,ue,sinr", *rows]))) == [[1, 1], [501, 501], [1001, 1001]]


def test_packets_are_grouped_into_slots_that_hold_the_last_report(read):
    with pytest.raises(InvalidInputError, match="--slot-s") as refusal:
        read(PACKETS.rpartition("0.4017")[0])
    assert "--missing-as-blocked" not in str(refusal.value)
    assert by_slot(read(PACKETS, slot_s=0.0005)) == [[19, 6]] * 3 + [[19, 5]]
    assert by_slot(read(PACKETS, slot_s=0.0005, missing_as_blocked=True))[-1] == [0, 5]
    late = read("time_ms,ue,sinr\n1500,b,2\n500,a,1\n1000,a,3", slot_s=0.5)
    assert by_slot(late) == [[1, 0], [3, 0], [3, 2]] and "first 2 slots" in late.description
    assert "seconds" in read("time,ue,sinr\n1000,a,1\n1250,a,3", slot_s=100).warnings[0]


def test_where_keeps_some_rows_however_far_down_they_are(read):
    rows = [f"{cell},{n // 2},{n % 2},{cell + n}" for cell in (1, 2) for n in range(9000)]
    text = "\n".join(["cell,slot,ue,sinr", *rows])
    assert by_slot(read(text, where={"cell": 2.0}))[-1] == [9000, 9001]
    assert "'cell' is '1' and not '2'" in read(text, where="cell=1").description
    assert by_slot(read(text, where="cell=1,slot=3")) == [[7, 8]]
    assert read("1 2.5 3.5\n2 4.5 5.5", where=["1=2"]).gain.tolist() == [[[4.5, 5.5]]]


def test_an_uplink_is_passed_over_or_warned_of(read):
    assert by_slot(read("time,ue,ul_sinr,dl_sinr\n0,1,30,5\n1,1,31,6")) == [[5], [6]]
    for text in "ue,ul_sinr\n1,30", "ue,puschSnr\n1,30", "dir,ue,sinr\nUL,1,30":
        assert "uplink" in read(text).warnings[0]


def test_wideband_reports_are_repeated_and_averaged_cqis_interpolated(read):
    text = "pci rnti | cqi ri brate | pusch ta\n"
    text += "1 4601 | 6.25 1 41M | 28.1 0us\n1 4602 | 15 1 12M | 14.6 0us"
    flags = {"values": "cqi-64qam", "sinr_at_dbm": 30}
    assert "--subcarriers" in read(text, **flags).warnings[0]
    channels, needed_db = read(text, subcarriers=3, **flags), cqi_sinr_db("nr-64qam")
    expected_db = [[0.75 * needed_db[5] + 0.25 * needed_db[6]] * 3, [needed_db[14]] * 3]
    assert 10 * np.log10(channels.gain[0]) == pytest.approx(np.array(expected_db))
    assert not channels.warnings


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (PACKETS, {"where": "rnti=9"}, "'rnti' is never '9'. It holds '1', '2'"),
        (PACKETS, {"where": "cell"}, "COLUMN=VALUE .* There are: time, rnti, sinr"),
        (PACKETS, {"slot_s": 0}, "--slot-s: expected"),
        (PACKETS, {"slot_s": 1, "encoding": "klingon"}, "--encoding"),
        ("sfn,ue,sinr\n1,1,3", {"slot_s": 1}, "needs a column of times.*drop --slot-s"),
        (PACKETS + "inf,1,3", {"slot_s": 1}, "a time in 'time', got 'inf'"),
        ("ue,sinr\n1,3", {"slot_s": 1}, "needs a column of times"),
        (
            "time,ue,sinr\n0.5,1,3\n1e12,1,3",
            {"slot_s": 1e-3},
            "if 'time' is in seconds.*--time-unit ns",
        ),
        ("time,ue,sinr\n31/31/2026 10:00,1,3", {"slot_s": 1}, "a time in 'time', got '31/31/2026"),
        ("ue,rb0,rb1\n1,3,4", {"subcarriers": 50}, "the file has 2, and 50"),
        ("ue,cqi\n1,255", {"values": "cqi-64qam", "sinr_at_dbm": 0}, "255.* missing report"),
        ("ue,cqi\n1,-1", {}, "-1.* missing report"),
    ],
)
def test_a_fault_is_named_and_no_wrong_flag_is_advised(read, text, flags, message):
    with pytest.raises(InvalidInputError, match=message) as refusal:
        read(text, **flags)
    assert "--db" not in str(refusal.value)


@pytest.mark.parametrize(
    ("encoding", "label"), [("gbk", "近端"), ("cp1251", "Ближний"), ("cp932", "端末")]
)
def test_labels_in_a_code_page(read, encoding, label):
    content = f"user,rb0,rb1\n{label},24.5,21.5\n".encode(encoding)
    assert "--encoding" in read(content).warnings[0]
    stated = read(content, encoding=encoding)
    assert stated.user_labels == (label,) and not stated.warnings


@pytest.mark.parametrize(
    "text",
    [
        "```csv\nue,rb0,rb1\na,1250.5,2\n```\n",
        "| ue | rb0 | rb1 |\n|---|--:|:---:|\n| a | 1250.5 | 2 |\n",
        "ue,rb0,rb1\n-,-,-\na,1250.5,2",
        "ue,low,high\n[-],[mW],[mW]\na,1250.5,2",
        "time,ue,rb,sinr\ns,id,1,lin\n0,a,0,1250.5\n0,a,1,2",
        "ue\trb0\trb1\na\t1,250.5\t2",
        'ue,rb0,rb1\na,"1,250.5",2',
        "ue;rb0;rb1\na;1.250,5;2",
    ],
)
def test_forms_that_have_one_reading(read, text):
    assert read(text).gain.tolist() == [[[1250.5, 2]]]


@pytest.mark.parametrize("cells", ["B2:C2", "C2:C3", "B2:C3"])
def test_formulas_without_values_drop_nothing(read, cells):
    book = openpyxl.Workbook()
    for row in ["ue", "rb0", "rb1", "mean"], ["a", 1.5, 2, "=B2"], ["b", 3, 4.5, "=B3"]:
        book.active.append(row)
    book.save(file := io.BytesIO())
    assert read(file.getvalue()).gain.tolist() == [[[1.5, 2], [3, 4.5]]]
    for row in book.active[cells]:
        for cell in row:
            cell.value = "=1+1"
    book.save(file := io.BytesIO())
    with pytest.raises(InvalidInputError, match=r"line 2, .*formula"):
        read(file.getvalue(), missing_as_blocked=True)


def test_hdf5_that_needs_a_filter(read):
    with h5py.File(content := io.BytesIO(), "w") as file:
        settings = {"chunks": (2, 2), "compression": 32015, "allow_unknown_filter": True}
        file.create_dataset("H", (2, 2), float, **settings).id.write_direct_chunk((0, 0), b"zstd")
    with pytest.raises(InvalidInputError, match="filter 32015"):
        read(content.getvalue())


def test_hdf5_that_is_being_written(tmp_path):
    script = (
        "import h5py, sys; f = h5py.File(sys.argv[1], 'w'); f.flush(); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with running(sys.executable, "-c", script, tmp_path / "h.h5", **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(InvalidInputError, match="is locked"):
            read_channels(tmp_path / "h.h5")
