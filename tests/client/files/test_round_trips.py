"""Random matrices, written in every form, come back the same, unless the form has two readings."""

import re

import numpy as np
import pytest
import scipy.io

from mcnoma import InvalidInputError
from tests.support import channel_files as make
from tests.support.channel_files import saved

USERS = "user", "UE", "ue_id", "RNTI", "imsi", "User ID", "c-rnti"
SUBCARRIERS = "rb", "PRB", "subcarrier", "sc", "rb_index", "tone"
SLOTS = "slot", "TTI", "time", "time_ms", "Timestamp"
RUNS = "rb{}", "PRB {}", "sc_{}", "sinr[{}]", "h{}", "V{}", "snr_rb{}", "{}"
LABELS = "distance_m", "x", "speed", "cell_id", "weight", "Lat"


def random_gain(rng, slots):
    shape = slots, rng.integers(1, 7), rng.integers(1, 9)
    style = rng.integers(3)
    if style == 0:
        return rng.integers(1, 30, shape).astype(float)
    if style == 1:
        gain = rng.exponential(size=shape).round(3) + 0.5
        return np.where(gain == gain.round(), gain + 0.125, gain)
    return 10 ** rng.uniform(-14, 4, shape)


def with_labels(rng, header, rows):
    for name in rng.permutation(LABELS)[: rng.integers(3)]:
        at = rng.integers(len(header) + 1)
        header.insert(at, str(name))
        for row in rows:
            row.insert(at, 1 if name == "cell_id" else int(rng.integers(500)))
    return header, rows


def user_names(rng, count):
    start, form = int(rng.choice([0, 1, 8, 4097])), rng.choice([int, "ue{}".format])
    return [form(start + k) for k in range(count)]


def wide(rng, gain):
    run, start = rng.choice(RUNS), rng.integers(2)
    header = [rng.choice(USERS), *(run.format(start + i) for i in range(gain.shape[2]))]
    rows = zip(user_names(rng, gain.shape[1]), gain[0].tolist(), strict=True)
    return with_labels(rng, header, [[name, *row] for name, row in rows])


def by_slot_and_user(rng, gain):
    run, users = rng.choice(RUNS[:-1]), user_names(rng, gain.shape[1])
    header = [rng.choice(SLOTS), rng.choice(USERS), *map(run.format, range(gain.shape[2]))]
    rows = [[8 + s, users[k], *gain[s, k].tolist()] for s, k in np.ndindex(gain.shape[:2])]
    return with_labels(rng, header, [rows[i] for i in rng.permutation(len(rows))])


def by_link(rng, gain):
    users, first = user_names(rng, gain.shape[1]), int(len(gain) == 1)
    header = [rng.choice(names) for names in (SLOTS, USERS, SUBCARRIERS, ("sinr", "Gain", "h"))]
    rows = [[8 + s, users[k], 7 + i, float(gain[s, k, i])] for s, k, i in np.ndindex(gain.shape)]
    order = first + rng.permutation(4 - first)
    rows = [[rows[n][i] for i in order] for n in rng.permutation(len(rows))]
    return with_labels(rng, [header[i] for i in order], rows)


def bare(rng, gain):
    return [], gain[0].tolist()


def with_ids(rng, gain):
    """Ids that no header names: counted from 0 or 1, or as uneven as RNTIs."""
    users = gain.shape[1]
    ids = rng.choice([np.arange(users), 1 + np.arange(users), 70 + rng.permutation(900)[:users]])
    header = [*map(rng.choice(RUNS[:-1]).format, range(gain.shape[2]))] * rng.integers(2)
    if len(header) < 2 and (gain == gain.round()).all():  # or no reader could tell ids from gains
        gain += 0.5
    return header, [[int(name), *row] for name, row in zip(ids, gain[0].tolist(), strict=True)]


def as_pandas(rng, gain):
    return list(range(gain.shape[2])), gain[0].tolist()


def with_an_unnamed_end(rng, gain):
    header = [rng.choice(USERS), *(f"rb{i}" for i in range(gain.shape[2]))]
    rows = zip(user_names(rng, gain.shape[1]), gain[0].tolist(), strict=True)
    return header, [[name, *row, int(rng.integers(9))] for name, row in rows]


def by_wrapping_clock(rng, gain):
    day = rng.choice(["{1}/0{0}/2026 12:00", "0{0}/{1}/2026 12:00:00", "2026-0{0}-{1}T12:00:00Z"])
    names, stamps = [
        (["sfn", "slot"], [(1023, 19), (0, 0), (0, 1)]),
        (["time"], [("23:59:59.5",), ("00:00:00",), ("00:00:01",)]),
        (
            ["time"],
            [(day.format(*date).replace(" ", "T"),) for date in ((3, 31), (4, "01"), (4, "02"))],
        ),
    ][rng.integers(3)]
    header = [*names, "rnti", *(f"sinr_rb{i}" for i in range(gain.shape[2]))]
    return header, [
        [*stamps[s], 70 + k, *gain[s, k].tolist()] for s, k in np.ndindex(gain.shape[:2])
    ]


def as_text(rng, header, rows):
    separator = rng.choice([",", ", ", ";", "\t", " ", "|"])
    comma = separator == ";" and rng.random() < 0.5

    def show(cell):
        if isinstance(cell, str):
            return cell.replace(" ", "_") if separator == " " else cell
        return f"{cell!r}".removesuffix(".0").replace(".", "," if comma else ".")

    lines = [separator.join(map(show, row)) for row in ([header] if header else []) + rows]
    lines[0] = (rng.choice(["", "", "# ", "%"]) if header else "") + lines[0]
    above = rng.choice(["", "", "# exported by a simulator\n", "Drive test in town\n\n"])
    text = above + "\n".join(lines) + rng.choice(["", "\n", "\n\n"])
    return text.replace("\n", rng.choice(["\n", "\r\n"])).encode(rng.choice(["utf-8", "utf-16"]))


def as_xlsx(rng, header, rows):
    return make.xlsx(data=[list(map(str, header))] * bool(header) + rows)


def as_parquet(rng, header, rows):
    return make.parquet(list(map(str, header or range(len(rows[0])))), rows)


def is_whole(rows):
    return all(float(cell).is_integer() for row in rows for cell in row)


def text_of(content):
    return content.decode("utf-16" if content[0] == 0xFF else "utf-8")


def has_a_lone_comma(text):
    """In lines such as 24,5, which are one number or two."""
    lines = [line for line in text.splitlines() if line[:1].isdecimal()]
    numbers = all(re.fullmatch(r"\d+(,\d+)?(e-\d+)?", line) for line in lines)
    return numbers and any("," in line for line in lines)


def must_ask(form, header, rows):
    """The forms with two readings. Besides these, there is only a lone comma."""
    if form is with_an_unnamed_end:  # the name that is missing may be the first or the last
        return True
    if form is as_pandas:  # 0, 1, 2 may be a user's gains, if the others' are whole too
        return is_whole(rows) or len(header) == 1
    if form is with_ids:  # they may be gains, unless they count the rows
        return rows[0][0] > 1 or (len(rows) == 1 and not header)
    return False


def may_be_numbered(rows):
    """Whether, by chance, a bare matrix of whole numbers may hold a header, ids or a log's keys."""
    cells = np.array(rows)
    rises = any(len(edge) > 1 and (np.diff(edge) > 0).all() for edge in (cells[0], cells[:, 0]))
    stands_out = cells.shape[1] > 1 and cells[:, 0].min() > 2 * cells[:, 1:].max()
    repeating = sum(2 * len(set(column)) <= len(cells) + 1 for column in cells.T)
    return is_whole(rows) and (rises or stands_out or (len(cells) > 3 and repeating > 1))


def is_read(read, content, gain):
    """Anything but those gains, or an error that names a flag, fails."""
    try:
        found = read(content, "data").gain
    except InvalidInputError as error:
        assert "--" in str(error), f"no flag is named for {content!r:.600}"
        return False
    assert found.shape == gain.shape and np.allclose(found, gain, 1e-14, 0), f"{content!r:.900}"
    return True


def check_table(read, rng, form, write, slots):
    gain = random_gain(rng, slots)
    header, rows = form(rng, gain)
    content = write(rng, header, rows)
    text = text_of(content) if write is as_text else ""
    is_commented = bool(re.search(r"^(# |%)(?!exported)", text, re.MULTILINE))
    if is_commented and len(header) == 1:  # one word in a comment is no header
        form, header = bare if form is as_pandas else form, []
    if is_commented and header and form in (with_ids, as_pandas):
        asks = False  # the mark stands for the name of the ids, and 0, 1, 2 after it are no gains
    else:
        has_names = len(header) > 1 or any(isinstance(name, str) for name in header)
        asks = must_ask(form, header, rows) or (not has_names and has_a_lone_comma(text))
    by_chance = (form is bare or (form is as_pandas and is_commented)) and may_be_numbered(rows)
    assert is_read(read, content, gain) != asks or by_chance, f"{content!r:.900}"


@pytest.mark.parametrize(("write", "count"), [(as_text, 300), (as_xlsx, 25), (as_parquet, 40)])
@pytest.mark.parametrize("form", [bare, wide, by_slot_and_user, by_link])
def test_tables(read, rng, form, write, count):
    for _ in range(count):
        check_table(read, rng, form, write, 1 if form in (bare, wide) else rng.integers(1, 4))


@pytest.mark.parametrize("form", [with_ids, as_pandas, with_an_unnamed_end, by_wrapping_clock])
def test_tables_that_are_easily_misread(read, rng, form):
    for _ in range(700):
        check_table(
            read, rng, form, as_text, rng.integers(2, 4) if form is by_wrapping_clock else 1
        )


ARRAYS = {
    "npy": lambda rng, h: saved(np.save, h),
    "npz": lambda rng, h: saved(np.savez_compressed, H=h, noise=1.0),
    "struct": lambda rng, h: saved(scipy.io.savemat, {"s": {"H": h, "note": "text"}}),
    "v7.3": lambda rng, h: make.matlab_73(s={"c": [h]}),
    "HDF5": lambda rng, h: make.hdf5({"a/b/H": h}),
    "Octave": lambda rng, h: make.octave("s", {"name": "x", "H": h}),
    "prompt": lambda rng, h: make.prompt("H", h, 10.0 ** rng.integers(-3, 4), rng.integers(1, 9)),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_arrays(read, rng, name):
    for _ in range(40):
        gain = random_gain(rng, 1 if name == "prompt" else rng.integers(1, 4))
        values = gain**0.5 * np.exp(1j * rng.random(gain.shape)) if rng.random() < 0.5 else gain
        content = ARRAYS[name](rng, values[0] if len(gain) == 1 else values)
        asks = name == "npz" and gain.size == 1  # which of its two numbers is the channel
        assert is_read(read, content, gain) != asks, f"{content!r:.900}"


def test_a_mangled_file_gives_gains_or_a_clear_error(read, rng):
    junk = [
        *',;\t \n#%"[]=-.0',
        "",
        "\n\n",
        "nan",
        "inf",
        "1e999",
        "2j",
        "²",
        "rb",
        "ue",
        "9" * 400,
    ]
    forms, refused = (bare, wide, by_slot_and_user, by_link), 0
    for turn in range(1000):
        gain = random_gain(rng, 2)[:, :3, :3]
        text = text_of(as_text(rng, *forms[turn % 4](rng, gain)))
        text = text if turn % 5 else ARRAYS[rng.choice(["Octave", "prompt"])](rng, gain[0])
        for at in rng.integers(len(text), size=rng.integers(1, 4)):
            text = text[:at] + rng.choice(junk) + text[at + rng.integers(9) :]
        try:
            found = read(text, missing_as_blocked=bool(turn % 3)).gain
        except InvalidInputError:
            refused += 1
        else:
            assert found.ndim == 3 and np.isfinite(found).all() and (found >= 0).all(), text
    assert 100 < refused < 900
