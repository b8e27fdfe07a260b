"""Random matrices, written in every form, come back the same or not at all."""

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
    return (
        rng.exponential(size=shape).round(3) + 0.5
        if style == 1
        else 10 ** rng.uniform(-14, 4, shape)
    )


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


def share_read(read, trials):
    """Each trial is a file and its gains. Anything but those gains or a clear error fails."""
    count = right = 0
    for content, gain in trials:
        count += 1
        try:
            found = read(content, "data").gain
        except InvalidInputError as error:
            assert "--" in str(error), f"no flag is named for {content!r:.600}"
            continue
        assert found.shape == gain.shape and np.allclose(found, gain, 1e-14, 0), f"{content!r:.900}"
        right += 1
    return right / count


@pytest.mark.parametrize(("write", "count"), [(as_text, 300), (as_xlsx, 25), (as_parquet, 40)])
@pytest.mark.parametrize("form", [bare, wide, by_slot_and_user, by_link])
def test_tables(read, rng, form, write, count):
    def trial():
        gain = random_gain(rng, 1 if form in (bare, wide) else rng.integers(1, 4))
        return write(rng, *form(rng, gain)), gain

    assert share_read(read, (trial() for _ in range(count))) >= 0.7


@pytest.mark.parametrize("form", [with_ids, as_pandas, with_an_unnamed_end, by_wrapping_clock])
def test_tables_that_are_easily_misread(read, rng, form):
    def trial():
        gain = random_gain(rng, rng.integers(2, 4) if form is by_wrapping_clock else 1)
        return as_text(rng, *form(rng, gain)), gain

    least = {with_ids: 0.3, as_pandas: 0.4, with_an_unnamed_end: 0, by_wrapping_clock: 0.9}[form]
    assert share_read(read, (trial() for _ in range(700))) >= least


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
    def trial():
        gain = random_gain(rng, 1 if name == "prompt" else rng.integers(1, 4))
        values = gain**0.5 * np.exp(1j * rng.random(gain.shape)) if rng.random() < 0.5 else gain
        return ARRAYS[name](rng, values[0] if len(gain) == 1 else values), gain

    assert share_read(read, (trial() for _ in range(40))) >= 0.9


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
        content = as_text(rng, *forms[turn % 4](rng, gain))
        text = content.decode("utf-16" if content[0] == 0xFF else "utf-8")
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
