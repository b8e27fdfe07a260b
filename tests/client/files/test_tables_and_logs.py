"""Labelled columns and logs: every row and column is accounted for."""

import re
import shlex

import numpy as np
import pytest

from mcnoma import InvalidInputError
from mcnoma_client import read_channels

G = [[1.5, 7.25, 3], [40, 0.5, 6.25]]
A, B = "1.5,7.25,3", "40,0.5,6.25"
LINKS = [(k, i, G[k][i]) for k, i in ((1, 2), (0, 0), (1, 0), (0, 2), (0, 1), (1, 1))]


def log(header, form):
    return "\n".join([header, *(form.format(k=k, i=i, g=g) for k, i, g in LINKS)])


@pytest.mark.parametrize(
    ("text", "labels", "reported"),
    [
        (f"rnti,rb0,rb1,rb2\n70,{A}\n071,{B}", ("70", "071"), "'rnti'"),
        (f"PRB 1,PRB 2,PRB 3,Distance (m),UE\n{A},40,a\n{B},70,b", ("a", "b"), "'Distance (m)'"),
        ("h_1,x1,h_2,x2,h_3\n1.5,9,7.25,9,3\n40,8,0.5,7,6.25", (), "'x1', 'x2'"),
        (f"# imsi,sc-1,sc0,sc1\n262011234567890,{A}\n5,{B}", ("262011234567890", "5"), "'imsi'"),
        (f"% made today\n% id rb0 rb1 rb2\n7 {A}\n9 {B}".replace(",", " "), ("7", "9"), "'id'"),
        (f"# ue rb0 rb1 rb2\n7,{A}\n9,{B}", ("7", "9"), "'ue'"),
        (f"user,dist,0,1,2\n7,40,{A}\n9,70,{B}", ("7", "9"), "'dist'"),
        (f"rnti,3500,3501,3502\n7,{A}\n9,{B}", ("7", "9"), "'rnti'"),
        (f"ue,X1,X2,X3\n7,{A}\n9,{B}", ("7", "9"), "'ue'"),
        (f"rnti,low,mid,high\n7,{A}\n9,{B}", ("7", "9"), "'rnti'"),
        (f"ue,rb0,rb1,rb2\n-,dB,dB,dB\na,{A}\nb,{B}", ("a", "b"), "units"),
        (f"n,a,b,c,d,rb0,rb1,rb2\nKöln,x,x,x,x,{A}\nb,y,y,y,y,{B}", ("Köln", "b"), "'d'"),
        (f"ue,position,rb0,rb1,rb2\na,[1 2],{A}\nb,[3 4],{B}", ("a", "b"), "'position'"),
        (f"ue,rb0,rb1,rb2,note\na,{A}\nb,{B},edge", ("a", "b"), "'note'"),
        (f"slot,ue,rb0,rb1,rb2\n5,a,{A}\n5,b,{B}", ("a", "b"), "'slot'"),
        (log("ue,rb,,gain\n-,-,,W/W", "{k},{i},,{g}"), ("0", "1"), "column 3"),
        (log("user,rb,gain", "{k},{i},{g}"), ("0", "1"), "a log of 'gain'"),
        (log("SINR;PRB_idx;UE-ID", "{g};{i};ue{k}").replace(".", ","), ("ue0", "ue1"), "'UE-ID'"),
        (log("#rnti\tsubcarrierIndex\trsrp\tsnr", "1{k}\t{i}\t-9\t{g}"), ("10", "11"), "'rsrp'"),
        (log("imsi freq_mhz h", "{k} 350{i}.5 {g}"), ("0", "1"), "'freq_mhz'"),
        (log("ue,rb,mode,state,why,sinr", "{k},{i},a,b,c,{g}"), ("0", "1"), "'why'"),
        (log("time,ue,rb,sinr", "0.0{k}{i},{k},{i},{g}"), ("0", "1"), "'time'"),
    ],
)
def test_labels_are_left_out_and_reported(read, text, labels, reported):
    channels = read(text)
    assert channels.gain.tolist() == [G] and channels.user_labels == labels
    assert reported in channels.description


@pytest.mark.parametrize(
    "text",
    [
        "tti,rnti,rb0,rb1\n10,9,7,8\n2,9,3,4\n2,10,5,6\n10,10,1,2",
        "sfn,slot,ue,rb0,rb1\n1,0,9,7,8\n0,19,9,3,4\n0,19,10,5,6\n1,0,10,1,2",
        "time,rb,ue9,ue10\n0.5,1,8,2\n0.25,0,3,5\n0.5,0,7,1\n0.25,1,4,6",
        "rb,user,slot,snr\n"
        + "\n".join(f"{n % 2},{9 + n // 2 % 2},{n // 4},{(n + 2) % 8 + 1}" for n in range(8)),
    ],
)
def test_a_log_of_slots_is_sorted_by_number(read, text):
    channels = read(text)
    assert channels.gain.tolist() == [[[3, 4], [5, 6]], [[7, 8], [1, 2]]] and channels.has_slots
    assert [label.removeprefix("ue") for label in channels.user_labels] == ["9", "10"]


def test_a_wideband_log_has_one_subcarrier(read):
    for text in "t,ue,sinr\n0,a,1\n0,b,2\n1,a,3\n1,b,4", "time,ue1,ue2\n0,1,2\n1,3,4":
        assert read(text).gain.tolist() == [[[1], [2]], [[3], [4]]]


@pytest.mark.parametrize(
    "text",
    [
        "rb0_re,rb0_im,rb1_re,rb1_im\n3,-4,0,2",
        "ue,Imag1,Imag2,Real1,Real2\n7,-4,2,3,0",
        "I0,Q0,I1,Q1\n3,-4,0,2",
        "ue,sc,h_im,h_re\n7,1,2,0\n7,0,-4,3",
    ],
)
def test_named_real_and_imaginary_parts_are_joined(read, text):
    assert read(text).gain.tolist() == [[[25, 4]]]
    with pytest.raises(InvalidInputError, match="drop --db"):
        read(text, db=True)


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        (log("", "{k},{i},{g}"), "looks like a log", G),
        (log("who,where,q", "n{k},{i},{g}"), "looks like a log", G),
        (log("ue,rb,snr,cqi", "{k},{i},{g},3"), "snr, cqi", G),
        (f"ue,snr0,snr1,snr2,cqi0,cqi1\n1,{A},2,3\n2,{B},4,5", "several runs", G),
        ("rx0_sc0,rx0_sc1,rx1_sc0,rx1_sc1\n1,2,3,4", "number two things", [[1, 2]]),
        ("t,ue,sinr,buf1,buf2\n0,1,5,7,7\n1,1,6,8,8", "sinr, buf", [[5]]),
        ("time,sc0,sc1\n0,1,2\n1,3,4", "no column of users", [[1, 2]]),
    ],
)
def test_the_advised_columns_flag_gives_the_right_matrix(read, text, message, expected):
    with pytest.raises(InvalidInputError, match=message) as refusal:
        read(text)
    advised = re.findall(r"--columns (\S+?)[.,;]?(?: |$)", str(refusal.value))
    (columns,) = shlex.split(next(each for each in advised if "NAME" not in each))
    assert read(text, columns=columns).gain[0].tolist() == expected


@pytest.mark.parametrize(
    ("text", "message", "flags"),
    [
        (
            f"-1,1,2\n{A}\n{B}".replace("-1,1,2", "-12,0,12"),
            "line 1 runs -12.*--header",
            {"header": True},
        ),
        ("70,1.5,40\n71,7.25,0.5\n72,3,6.25", "column 1 runs 70.*--row-l", {"row_labels": True}),
        ("rb,0,1\n0,1.5,40\n1,7.25,0.5\n2,3,6.25", "looks transposed", {}),
        ("freq,a,b\n7,1.5,40\n8,7.25,0.5\n9,3,6.25", "looks transposed", {}),
    ],
)
def test_a_numbering_is_never_taken_for_gains(read, text, message, flags):
    with pytest.raises(InvalidInputError, match=message):
        read(text)
    layout = None if "header" in flags else "subcarriers-by-users"
    assert read(text, layout=layout, **flags).gain.tolist() == [G]


@pytest.mark.parametrize(
    ("text", "empty", "refused"),
    [
        (f",rb0,rb1,rb2\nue0,,,\nue1,{A}\nue2,{B}", 0, True),
        (f"ue0,,,\nue1,{A}\nue2,{B}", 0, True),
        (f"name,a,b,c\nnear,,,\nmid,{A}\nfar,{B}", 0, True),
        (f"NA,NA,NA\n{A}\n{B}", 0, True),
        (f"a,{A}\nb,,,\nc,{B}", 1, True),
        (f",,\n{A}\n{B}", 0, False),
        (f"rb0,rb1,rb2\n{A}\n,,\n{B}", 1, False),
        (f"{A}\n{B}\n,,\n", 2, False),
    ],
)
def test_a_user_without_an_estimate_keeps_its_number(read, text, empty, refused):
    assert read(text, missing_as_blocked=True).gain[0].tolist() == [*G[:empty], [0] * 3, *G[empty:]]
    if refused:
        with pytest.raises(InvalidInputError, match="--missing-as-blocked"):
            read(text)
    else:
        assert "--missing-as-blocked" in read(text).warnings[0]


def test_missing_and_repeated_links_are_named(read):
    header, *rows = log("ue,rb,gain", "u{k},{i},{g}").split("\n")
    with pytest.raises(
        InvalidInputError, match=r"no row for user u1 subcarrier 2\. .*--missing-as"
    ):
        read("\n".join([header, *rows[1:]]))
    blocked = read("\n".join([header, *rows[1:]]), missing_as_blocked=True)
    assert blocked.gain.tolist() == [[G[0], [40, 0.5, 0]]]
    with pytest.raises(InvalidInputError, match="user u0 subcarrier 0 is on lines 3 and 8"):
        read("\n".join([header, *rows, rows[1]]))
    with pytest.raises(InvalidInputError, match=r"user 1 is on lines 2 and 3.*slot=step"):
        read(f"step,ue,rb0,rb1,rb2\n0,1,{A}\n1,1,{B}")
    stepped = read(f"step,ue,rb0,rb1,rb2\n0,1,{A}\n1,1,{B}", columns={"slot": "step"})
    assert stepped.gain[:, 0].tolist() == G


def test_a_log_goes_on_past_the_rows_that_show_its_form(read, rng):
    gain = rng.random((50, 8, 25))
    rows = [f"{s},{k},{i},{gain[s, k, i]}" for s, k, i in np.ndindex(gain.shape)]
    assert (read("\n".join(["slot,ue,rb,h", *rng.permutation(rows)])).gain == gain).all()
    with pytest.raises(InvalidInputError, match=r"line 10002, column 4.*'oops'"):
        read("\n".join(["slot,ue,rb,h", *rows, "50,0,0,oops"]))


@pytest.mark.parametrize(
    ("text", "flags", "warning"),
    [
        ("ue,rb0,rb1,odd\n1,2,3,4", {}, "Left out 'odd'"),
        ("rb1,rb10,rb2\n1.5,9,2.5", {}, "out of order"),
        ("near,,\nfar,1.5,2", {}, "'near', was taken for a title"),
        ("#1,2.5,3\nb,4.5,5", {}, "look like data: line 1"),
        ("ue,rb,h\n0,0,1\n0,1,1\n0,5,1", {}, "between 1 and 5"),
        ("cell,ue,rb,h\n1,0,0,1\n2,1,0,1", {}, "several cells"),
        ("ue,sinr_db\n1,2.5", {}, "pass --db"),
        ("ue,rb0 (dB),rb1 (dB)\n1,2.5,3", {}, "pass --db"),
        ("ue,gain_linear\n1,2.5", {"db": True}, "drop --db"),
        ("ue,amp0,amp1\n1,2.5,3", {}, "--values amplitude"),
        ("ue,pathLoss_dB\n1,90", {"db": True}, "--values path-loss"),
        ("ue,rb,cqi\n1,0,9", {}, "--values cqi-64qam"),
        ("ue,snr\n1,9", {"values": "amplitude"}, "--values gain"),
    ],
)
def test_a_doubt_is_a_warning(tmp_path, text, flags, warning):
    (tmp_path / "h.csv").write_text(text)
    with pytest.warns(UserWarning, match=re.escape(warning)):
        assert len(read_channels(str(tmp_path / "h.csv"), **flags).warnings) == 1


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("kind,rssi,data\nCSI,-50,[4 -7 4 -6 ]\nCSI,-51,[1 2 3 4 ]", {}, "column 3: .*bracketed"),
        ('rssi;data\n50;"[4, 7]"', {}, "column 2: .*bracketed"),
        ("ue,rb,h\n0,0,1\n,1,1", {}, "line 3: its user is missing"),
        ("time,ue,h\n0,0,1\n#REF!,0,1\n2,0,1", {}, "line 3: its slot is missing"),
        ("ue,rb,h\n0,0,1", {"columns": "value=sinr"}, "no column is 'sinr'. There are: ue, rb, h"),
        ("ue,rb,h\n0,0,1", {"columns": "cell=ue"}, "expected user=, subcarrier="),
        ("ue,rb,h\n0,0,1", {"layout": "subcarriers-by-users"}, "is a log.*drop --layout"),
        ("G =\n 1e2 *\n1 2", {"columns": "value=2"}, "--columns is for tables"),
        ("1,2", {"values": "power"}, "values: expected one of gain"),
    ],
)
def test_a_fault_is_named(read, text, flags, message):
    with pytest.raises(InvalidInputError, match=message):
        read(text, **flags)
