"""Nested workspaces, antenna axes, and what the values measure."""

import json
import struct
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io

from mcnoma import InvalidInputError, McsTable
from tests.support import channel_files as make
from tests.support.channel_files import saved

G, POSITIONS = np.array([[1.5, 7.25, 3], [40, 0.5, 6.25]]), np.array([[20.0, 35], [120, 80]])


def cells(value):
    """SciPy writes an object array as a cell."""
    if isinstance(value, dict):
        return {name: cells(each) for name, each in value.items()}
    if not isinstance(value, list):
        return value
    cell = np.empty(len(value), object)
    for i, each in enumerate(value):
        cell[i] = cells(each)
    return cell


WORKSPACES = {
    "v7": lambda **v: saved(scipy.io.savemat, cells(v), do_compression=True),
    "v7 with a string": lambda **v: saved(scipy.io.savemat, cells(v)) + make.matlab_string("s"),
    "v7.3": make.matlab_73,
    "Octave": lambda **v: "".join(make.octave(*each) for each in v.items()),
}


@pytest.mark.parametrize("write", WORKSPACES.values(), ids=WORKSPACES)
def test_nested_arrays_count_and_can_be_named(read, write):
    assert (read(write(run={"channel": {"G": G}}), "a.mat").gain == G).all()
    both = write(pos=POSITIONS, run={"H": [2 * G, G]})
    with pytest.raises(InvalidInputError, match=r"(?=.*'pos')(?=.*'run/H/2' \(2, 3\)).*--key"):
        read(both, "b.mat")
    for key in "run/H/2", "run.H{2}":
        assert (read(both, "b.mat", key=key).gain == G).all()
    with pytest.raises(InvalidInputError, match=r"no numeric array 'H'.*'run/H/1'"):
        read(both, "b.mat", key="H")


@pytest.mark.parametrize("write", WORKSPACES.values(), ids=WORKSPACES)
def test_a_vector_for_each_user_is_a_matrix(read, write):
    content = write(pos=POSITIONS, ue=[{"h": row[None]} for row in G])
    with pytest.raises(InvalidInputError, match="'ue/:/h'"):
        read(content, "a.mat")
    assert (read(content, "a.mat", key="ue/:/h").gain == G).all()


def test_other_containers(read):
    rows = [
        ["Drive test"],
        [],
        [None, "ue", "rb0", "rb1", "rb2"],
        [None, 7, *G[0]],
        [None, 9, *G[1]],
    ]
    for content, flags in (
        (make.hdf5({"site/run/H": G, "site/noise": 1.0, "note": "text"}), {}),
        (make.hdf5({"a/H": G, "b/H": 2 * G}), {"key": "/a/H"}),
        (saved(np.savez, H_re=0 * G, H_im=-(G**0.5)), {"key": "H_re+H_im"}),
        (make.xlsx(gains=rows), {}),
        (make.xlsx(notes=[["see 2"]], gains=rows), {"key": "gains"}),
        (make.parquet(["0", "1", "2"], G), {}),
        (make.parquet(["rb", "ue", "h"], [(i, f"u{k}", G[k, i]) for k, i in np.ndindex(2, 3)]), {}),
        (make.prompt("G", G, 100, 2), {}),
        (make.prompt("G", G, 1, 9) + make.prompt("p", POSITIONS, 10, 9), {"key": "G"}),
    ):
        assert read(content, "data", **flags).gain[0] == pytest.approx(G, rel=1e-15)


def test_a_prompts_pages_and_complex_numbers(read):
    page = "H(:,:,{}) =\n\n   1.0e-0{} *\n\n   3.0000 - 4.0000i   0.0000 + 2.0000i\n\n"
    gain = read(page.format(1, 1) + page.format(2, 2), slots_last=True).gain
    assert gain == pytest.approx(np.array([[[25e-2, 4e-2]], [[25e-4, 4e-4]]]))
    assert "shown as 0" in read("G =\n 1.0e+05 *\n 2.5000 0.0000\n").warnings[0]


def bomb():
    """A 2 x 2 matrix whose compressed data goes on for 20 MB."""
    plain = saved(scipy.io.savemat, {"H": np.eye(2)})
    packed = zlib.compress(plain[128:] + bytes(20_000_000))
    return plain[:128] + struct.pack("<II", 15, len(packed)) + packed


def swollen_workbook(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(257 * 2**20))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: saved(np.savez, pos=POSITIONS, snr=G[0]), "'pos', is not named like a channel"),
        (lambda: saved(np.savez, H_re=G, H_im=G), r"--key H_re\+H_im"),
        (lambda: make.xlsx(a=[[1]], b=[[2]]), "'a', 'b'.*--key"),
        (lambda: make.xlsx(a=[[1]])[:-30], "damaged or cut-short"),
        (lambda: make.parquet("ab", POSITIONS)[:-9], "damaged or cut-short Parquet"),
        (lambda: make.octave("G", G)[:-9], "damaged or cut-short Octave"),
        (lambda: make.prompt("G", G, 100, 2).replace("Column 3", "Column 5"), "block of them"),
        (lambda: make.octave("G", G).replace("rows: 2", "rows: 99999999"), "at most 67108864"),
        (lambda: saved(scipy.io.savemat, {}) + make.matlab_string("T"), "table2array"),
        (bomb, "unpacks to more than its shape holds"),
        (lambda: saved(swollen_workbook), "256 MiB once unpacked"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubtful_or_damaged_container_is_refused(read, content, message):
    with pytest.raises(InvalidInputError, match=message):
        read(content(), "data")


def test_transmit_antennas_need_their_phases(read):
    with pytest.raises(InvalidInputError, match=r"4 transmit antennas.*needs complex.*tx=0"):
        read(saved(np.save, np.ones((3, 5, 4))), axes="user,subcarrier,tx")


def test_antenna_axes(read, rng):
    h = rng.normal(size=(3, 2, 4, 5)) + 1j * rng.normal(size=(3, 2, 4, 5))  # user, rx, tx, rb
    power = abs(h) ** 2
    for values, axes, expected in (
        (h[:, :1, :1], None, power[:, 0, 0]),
        (h, "user,rx,tx=3,subcarrier", power[:, 0, 3] + power[:, 1, 3]),
        (h.T, ["rb", "tx=0", "rx=1", "ue"], power[:, 1, 0]),
        (h[None, :, :, :1], "users,rx,subcarriers", power[:, :, 0].sum(1)),
        (np.array([h.real, h.imag])[:, :, 0, 0], "re-im,user,subcarrier", power[:, 0, 0]),
        (h[:, 0, 0, 0], "user", power[:, 0, 0, :1]),
    ):
        channels = read(saved(np.save, values), axes=axes)
        assert channels.gain == pytest.approx(expected[None]) and not channels.warnings
    assert "one user a slot" in read(saved(np.save, h[:, :1, 0])).warnings[0]
    for axes, message in (
        (None, r"shape \(3, 2, 4, 5\).*--axes"),
        ("user,rx,subcarrier", "a name for each axis"),
        ("user,rx=2,tx=0,subcarrier", "rx=0 to 1"),
        ("user,beam,tx=0,subcarrier", "beam=0"),
    ):
        with pytest.raises(InvalidInputError, match=message):
            read(saved(np.save, h), axes=axes)


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("3.0,0.5", {"values": "amplitude"}, [9, 0.25]),
        ("20,-10", {"values": "amplitude", "db": True}, [100, 0.1]),
        ("90,", {"values": "path-loss", "db": True, "header": False}, [1e-9]),
        ("NaN,4", {"values": "path-loss", "missing_as_blocked": True}, [0, 0.25]),
        ("3,-4,0,2", {"values": "re-im"}, [25, 4]),
        ("20 0", {"db": True, "sinr_at_dbm": 20}, [1000, 10]),  # 0.1 W
    ],
)
def test_what_the_values_measure(read, text, flags, expected):
    assert read(text, **flags).gain[0, 0] == pytest.approx(expected, rel=1e-14)


def test_a_cqi_is_the_threshold_of_the_mcs_of_the_same_rate(read):
    gain = read("15,4,0", values="cqi-256qam", sinr_at_dbm=30).gain[0, 0]
    thresholds_db = McsTable("nr-256qam").required_sinr_db
    assert gain == pytest.approx([*10 ** (thresholds_db[[27, 5]] / 10), 0])
    for text, power_dbm, message in (
        ("9 3", None, "--sinr-at-dbm"),
        ("16", 0, "0 to 15"),
    ):
        with pytest.raises(InvalidInputError, match=message):
            read(text, values="cqi-64qam", sinr_at_dbm=power_dbm)


def test_every_cqi_lies_two_to_four_db_above_shannon(outside_data, read):
    tables = json.loads((outside_data / "data/nr_link.json").read_text())["cqi_tables"]
    for name, rows in tables.items():
        kind = "cqi-" + name.replace("_", "-")
        sinr = read(",".join(map(str, range(1, 16))), values=kind, sinr_at_dbm=30).gain[0, 0]
        gap_db = 10 * np.log10(sinr / (2 ** (np.prod(rows, axis=1) / 1024) - 1))
        assert gap_db.min() > 1.8 and gap_db.max() < 3.8
