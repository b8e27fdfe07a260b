"""Channel files as people save them."""

import io
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io

from mcnoma import InvalidInputError
from tests.support.channel_files import matlab_73, saved

MATRIX = [[1.5, 2e-10, 3], [40, 0.5, 6.25]]
CLEAN = "1.5,2e-10,3\n40,0.5,6.25\n"
SEMICOLONS = "1,5;2E-10;3\n40;0,5;6,25\n"
TABLES = {
    "clean": CLEAN.encode(),
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "decimal commas": SEMICOLONS.encode(),
    "Excel's separator line": f"sep=;\n{SEMICOLONS}".encode(),
    "aligned with spaces": b"   1.5   2.0e-10  3\n  40     0.5      6.25",
    "quoted": b'"1.5","2e-10","3"\n"40","0.5","6.25"\n',
    "title and header": f"Drive test 7, Köln\n\nsc0,sc1,sc2\n{CLEAN}".encode("cp1252"),
    "padded title": f"Gains 2026;;\n;;\n{SEMICOLONS};;\n".encode(),
    "row labels": b"user,rb0,rb1,rb2\nUE 1,1.5,2e-10,3\nUE 2,40,0.5,6.25\n",
    "row labels alone": b"near,1.5,2e-10,3\nfar,40,0.5,6.25\n",
    "pandas": b",0,1,2\n0,1.5,2e-10,3.0\n1,40.0,0.5,6.25\n",
    "pandas, no index": f"0,1,2\n{CLEAN}".encode(),
    "pandas, no header": b"0,1.5,2e-10,3.0\n1,40.0,0.5,6.25\n",
    "R": b'"V1" "V2" "V3"\n"1" 1.5 2e-10 3\n"2" 40 0.5 6.25\n',
    "a comment of as many words": f"# users by subcarriers\n{CLEAN}".encode(),
    "a title of as many words": f"Gains of users\n{CLEAN}".replace(",", " ").encode(),
    "a header of numbers below a title": b"G =\nuser 0 1 2\na 1.5 2e-10 3\nb 40 0.5 6.25",
    "a header that starts with #": b"#,0,1,2\n7,1.5,2e-10,3\n9,40,0.5,6.25",
    "comments and empty rows": b"# made by savetxt\n1.5,2e-10,3,\n\n,,,\n40,0.5,6.25,\n\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_every_table_reads_as_the_clean_one(read, name):
    channels = read(TABLES[name])
    assert channels.gain.tolist() == [MATRIX] and not channels.has_slots
    assert channels.description.startswith("2 users x 3 subcarriers, real")


@pytest.mark.parametrize(
    "text",
    [
        "1+2i,-3e-2i\n4,0.5-1i",
        " (1+2j) (-0-3e-2j)\n (4+0j) (0.5-1j)",
        "1 + 2i   0 - 0.03i\n4 + 0i   0.5 - 1i",
        "1+2i;-0,03i\n4;0,5-1i",
    ],
)
def test_complex_numbers(read, text):
    assert read(text.encode()).gain.tolist() == [[[5, 0.03**2], [16, 1.25]]]


@pytest.mark.parametrize("space", " \u00a0\u202f")
def test_spaces_between_thousands(read, space):
    content = f"1{space}500,5;2,25\n4,5;1{space}250\n".encode()
    assert read(content).gain.tolist() == [[[1500.5, 2.25], [4.5, 1250]]]


@pytest.mark.parametrize("shape", [(3, 3), (2, 5), (4, 3, 3)], ids=str)
@pytest.mark.parametrize("factor", [1, 1 + 1j])
def test_binary_formats_keep_their_axes_and_pick_the_only_matrix(read, rng, shape, factor):
    h = rng.random(shape) * factor
    others = {"noise": np.ones((1, 1)), "distance": np.ones((1, 3))}
    for name, content in {
        "h.NPY": saved(np.save, np.asfortranarray(h)),
        "h.npz": saved(np.savez_compressed, H=h, note="text", **others),
        "v5.mat": saved(scipy.io.savemat, {"H": h, "note": "text", **others}),
        "v73.MAT": matlab_73(H=h, **others),
    }.items():
        channels = read(content, name)
        assert np.allclose(channels.gain, h if factor == 1 else abs(h) ** 2, 1e-14, 0), name
        assert channels.has_slots == (len(shape) == 3), name
        assert name == "h.NPY" or "'H'" in channels.description


@pytest.mark.parametrize(
    ("content", "message", "flags", "expected"),
    [
        (
            b"1.5,2\n3.5,\n",
            "line 2, column 2.*--missing-as-b",
            {"missing_as_blocked": True},
            [[1.5, 2], [3.5, 0]],
        ),
        (b"0,1,2\n5,7,9\n", "line 1.*--no-header", {"header": True}, [[5, 7, 9]]),
        (b"1;7\n2;5\n", "column 1.*--no-row-labels", {"row_labels": False}, [[1, 7], [2, 5]]),
        (b"3,05\n7,5\n", "'3,05'.*--decimal", {"decimal": "comma"}, [[3.05], [7.5]]),
        (b"1,234\t5,678\n", "line 1.*--decimal", {"decimal": "comma"}, [[1.234, 5.678]]),
        (
            b"ue1,ue2\n1.5,2.5\n3.5,4.5\n",
            "transposed.*--layout",
            {"layout": "subcarriers-by-users"},
            [[1.5, 3.5], [2.5, 4.5]],
        ),
        (
            saved(np.save, np.ones((64, 2))),
            "64 users on 2 subcarriers.*--layout",
            {"layout": "subcarriers-by-users"},
            [[1] * 64] * 2,
        ),
        (saved(np.savez, a=np.eye(2), b=MATRIX), "'a'.*'b'.*--key", {"key": "b"}, MATRIX),
    ],
    ids=[
        "gap",
        "header",
        "labels",
        "one column",
        "thousands",
        "named columns",
        "tall",
        "two matrices",
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(read, content, message, flags, expected):
    with pytest.raises(InvalidInputError, match=message):
        read(content)
    assert read(content, **flags).gain.tolist() == [expected]


def test_slots_can_be_the_last_axis(read, rng):
    h = rng.random((2, 3, 4))
    assert (read(matlab_73(H=h), "h.mat", slots_last=True).gain[3] == h[:, :, 3]).all()


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def header_only(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("H.npy", content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npy", saved(np.save, np.array([[Trap()]])), "never loaded"),
        ("b.npz", saved(np.savez, H=np.array([[Trap()]])), "never loaded"),
        ("c.npy", pickle.dumps(Trap()), "not a .npy file"),
        ("d.npy", header_only((10**6, 10**6)), "at most 67108864 values"),
        ("e.npz", zipped(header_only((10**6, 10**6))), "at most 67108864 values"),
        ("f.npy", header_only((4, 4)), "damaged or cut-short"),
        ("g.mat", saved(scipy.io.savemat, {"H": np.eye(9)})[:300], "damaged or cut-short"),
        ("h.npy", saved(np.save, np.ones(5)), r"shape \(5,\)"),
        ("i.csv", b"", "no rows of numbers"),
        ("j.csv", b"1.5,2,3\n4.5,5\n", "line 2: expected 3 values"),
        ("l.csv", b"#DIV/0!,2,3\n4.5,5,6\n", "line 1, column 1.*'#DIV/0!'"),
        ("m.csv", b"1.5,2,3\n4.5,(5),6\n", r"line 2, column 2.*'\(5\)'"),
        ("n.csv", b"a,1.5,2\nb,4.5,5\nTotal,6,7\n", "line 3: 'Total' is no user"),
        ("k.csv", b"1.5,2,3\n4.5,5,six\n", "line 2, column 3.*'six'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_fault(read, name, content, message):
    with pytest.raises(InvalidInputError, match=f"{name}: .*{message}"):
        read(content, name)
