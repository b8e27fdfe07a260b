"""A column's role comes from what it holds. Its name only breaks ties."""

import numpy as np
import pytest

from mcnoma import InvalidInputError
from tests.support.logs import random_log

SINRS = {"db": True, "sinr_at_dbm": 30}
OTHER_NAMES = "alpha", "Zeit", "dev", "q7", "messung", "field", "foo_bar", "KPI", "nodeKey", "größe"
LABEL_NAMES = "speed", "avg", "total", "pos", "type", "x", "distance", "band", "cell", "date"


def by_slot(channels):
    return channels.gain[:, :, 0].tolist()


def renamed(rng, log):
    """Any or all of its columns get a name that means nothing, or an id's."""
    share = rng.choice([0.3, 0.6, 1])
    others = rng.permutation([*OTHER_NAMES, "id", "index", "level"]).tolist()
    header = [others.pop() if rng.random() < share else name for name in log.header]
    return log._replace(header=header)


@pytest.mark.parametrize("flags", [{}, {"slot_s": 1}], ids=str)
def test_renaming_columns_gives_the_same_result_or_a_question(read, rng, flags):
    results = 0
    for _ in range(150):
        log = random_log(rng)
        if flags and "slot" in log.header:
            continue
        expected = pytest.approx(10 ** (log.sinr_db / 10))
        assert read(log.text(), **SINRS, **flags).gain == expected
        text = renamed(rng, log).text()
        try:
            channels = read(text, **SINRS, **flags)
        except InvalidInputError as question:
            assert " If " in str(question), text
        else:
            results += 1
            assert channels.gain == expected, text
    assert results >= 10


def test_a_channel_that_is_named_as_a_label_is_never_passed_over_in_silence(read, rng):
    for _ in range(150):
        log = random_log(rng)
        other, label = renamed(rng, log), rng.choice(LABEL_NAMES)
        other.header[log.header.index("sinr")] = label
        try:
            channels = read(other.text(), **SINRS)
        except InvalidInputError as question:
            assert " If " in str(question), other.text()
        else:
            is_right = channels.gain == pytest.approx(10 ** (log.sinr_db / 10))
            assert is_right or f"value={label}" in " ".join(channels.warnings), other.text()


@pytest.mark.parametrize(("name", "step"), [("kpi", 1), ("snr", 0)])
def test_whole_numbers_beside_a_measurement_are_warned_of(read, name, step):
    rows = [f"{n},a,{3 + step * (n % 3)},{20 - n}.5" for n in range(6)]
    text = "\n".join([f"time,ue,{name},avg", *rows])
    assert "--columns value=avg" in read(text).warnings[0]
    assert not read(text, columns={"value": name}).warnings


@pytest.mark.parametrize("name", ["handset", "id", "nodeId", "macNodeId", "Gerät"])
@pytest.mark.parametrize("late_s", [0, 0.003])
def test_users_under_any_name_are_not_made_one(read, name, late_s):
    rows = [f"{n / 100 + k * late_s:.3f},{7 + k},{20 - 15 * k}.{n}" for n, k in np.ndindex(6, 2)]
    text = "\n".join([f"time,{name},sinr", *rows])
    with pytest.raises(InvalidInputError, match=f"--columns '?user={name}"):
        read(text, slot_s=0.01)
    assert by_slot(read(text, slot_s=0.01, columns={"user": name}))[-1] == [20.5, 5.5]


def test_a_measures_name_does_not_hide_what_tells_rows_apart(read):
    rows = [f"0.0{n},a,{3 * k},{20 - k}.{n}" for n, k in np.ndindex(6, 2)]
    with pytest.raises(InvalidInputError, match=r"--where power=0.*--where power=3"):
        read("\n".join(["time,ue,power,sinr", *rows]), slot_s=0.01)


@pytest.mark.parametrize(
    ("header", "misfit"), [("rb,ue,sinr", "subcarrier"), ("when,who,rnti", "user")]
)
def test_a_key_whose_contents_belie_its_name_is_asked_about(read, header, misfit):
    rows = [f"10:00:0{n},{k},{20 - 7 * k}.{n}" for n, k in np.ndindex(6, 2)]
    with pytest.raises(InvalidInputError, match=f"named like the {misfit}"):
        read("\n".join([header, *rows]))


@pytest.mark.parametrize("name", ["ccId", "bwp", "antenna", "run", "Träger"])
@pytest.mark.parametrize("flags", [{}, {"slot_s": 0.01}], ids=str)
@pytest.mark.parametrize("is_in_blocks", [False, True])
def test_a_column_that_tells_rows_apart_is_asked_about(read, name, flags, is_in_blocks):
    places = sorted(np.ndindex(4, 2, 2), key=lambda place: place[2] if is_in_blocks else 0)
    rows = [f"0.0{n},{k + 1},{3 + n + k + 10 * part},{part}" for n, k, part in places]
    text = "\n".join([f"time,rnti,sinr,{name}", *rows])
    with pytest.raises(InvalidInputError, match=f"--where '?{name}=0.*--where '?{name}=1"):
        read(text, **flags)
    assert by_slot(read(text, where={name: 1}, **flags)) == [[13 + n, 14 + n] for n in range(4)]


@pytest.mark.parametrize(
    "stamps",
    [
        ("+9e+09ns", "+1e+10ns", "+1.1e+10ns"),
        ("999ms", "1.999s", "2999000us"),
        ("59:58.2", "59:59.2", "00:00.2"),
        ("Fri Jul 31 23:59:59 2026", "Sat Aug  1 00:00:00 2026", "Sat Aug  1 00:00:01 2026"),
        ("2026.09.30_23.59.59", "2026.10.01_00.00.00", "2026.10.01_00.00.01"),
    ],
    ids=lambda stamps: stamps[0],
)  # fmt: skip
def test_stamps_are_read_as_times(read, stamps):
    text = "time,ue,sinr\n" + "".join(f"{stamp},a,{n + 1}\n" for n, stamp in enumerate(stamps))
    assert by_slot(read(text)) == [[1], [2], [3]]
    assert by_slot(read(text, slot_s=0.5)) == [[1], [1], [2], [2], [3]]


def test_stamps_that_cannot_be_read_keep_the_order_of_the_rows(read):
    stamps = "mardi soir", "mercredi matin", "jeudi midi"
    rows = [f"{stamp},{ue},{n + 1}" for n, stamp in enumerate(stamps) for ue in "ab"]
    channels = read("\n".join(["time,ue,sinr", *rows]))
    assert by_slot(channels) == [[1, 1], [2, 2], [3, 3]] and "rows' order" in channels.description


def test_a_spreadsheets_day_numbers_are_not_taken_for_seconds(read):
    text = "time,ue,sinr\n" + "".join(f"{46_200.25 + n / 86_400:.9f},1,{n + 1}\n" for n in range(4))
    with pytest.raises(InvalidInputError, match="--time-unit days"):
        read(text, slot_s=1)
    assert by_slot(read(text, slot_s=1, time_unit="days")) == [[1], [2], [3], [4]]


@pytest.mark.parametrize("mark", [99, 127, 255, 9999, 2**31 - 1])
def test_a_mark_for_no_value_is_named_and_never_scheduled_unasked(read, mark):
    text = f"time_s,ue,snr\n0,1,10\n1,1,{mark}\n2,1,20\n"
    with pytest.raises(InvalidInputError, match=f"line 3.*--missing-mark {mark}") as question:
        read(text, slot_s=1, **SINRS)
    assert "drop --db" not in str(question.value)
    assert by_slot(read(text, slot_s=1, missing_mark=mark, **SINRS)) == [[10], [10], [100]]


def test_an_sinr_of_99_db_can_be_insisted_on(read):
    channels = read("ue,snr\n1,99\n2,10", missing_mark="none", **SINRS)
    assert channels.gain.ravel() == pytest.approx([10**9.9, 10])


def test_the_sinr_is_taken_and_a_power_given_as_one_is_warned_of(read):
    text = "time_s,ue,RSRP,SNR\n0,1,-95,10\n1,1,-97,20\n"
    assert by_slot(read(text, **SINRS)) == [[10], [100]]
    assert "dBm" in read(text, columns="value=RSRP", subcarriers=1, **SINRS).warnings[0]


def test_a_faulty_first_row_gets_the_error_of_any_other(read):
    with pytest.raises(InvalidInputError, match="line 2, column 3: expected a number"):
        read("time,ue,sinr\n10:00:00,a,?\n10:00:01,a,4\n10:00:02,a,5", slot_s=1)


def test_a_header_that_is_too_short_names_the_first_columns(read):
    channels = read("time ue sinr\n" + "".join(f"0.{n} 1 {n + 2}.5 0 17\n" for n in range(3)))
    assert by_slot(channels) == [[2.5], [3.5], [4.5]] and "3 names" in channels.warnings[0]


def test_a_phone_that_changes_its_rnti_can_be_one_user(read):
    text = "time_s,rnti,sinr\n0,61,1\n1,61,2\n2,-1,3\n3,88,4\n4,88,5\n"
    channels = read(text, slot_s=1)
    assert channels.user_labels == ("61", "88") and "--columns user=none" in channels.warnings[0]
    assert by_slot(read(text, slot_s=1, columns="user=none")) == [[1], [2], [3], [4], [5]]


def test_a_consoles_rows_can_be_successive_slots(read):
    text = "".join(f"rnti snr\n4601 {n}.5\n4602 {n}.25\n" for n in range(3))
    with pytest.raises(InvalidInputError, match="--columns slot=rows"):
        read(text)
    assert by_slot(read(text, columns="slot=rows")) == [[n + 0.5, n + 0.25] for n in range(3)]


def test_a_matrix_may_have_any_number_of_slots(read):
    assert by_slot(read("8,5,2\n" * 9000, axes="slot,user")) == [[8, 5, 2]] * 9000


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("run,name,vectime,vecvalue\nr,sinr,0.1 0.2 0.3,7 8 9\nr,sinr,0.1 0.2 0.3,4 5 6", "a list"),
        ("cell is up\nUE 7: CQI 9 after 3 rounds\nall ok\nUE 8: no link for 2 s", "no table"),
    ],
)  # fmt: skip
def test_what_is_no_log_is_refused_without_advice(read, text, cause):
    with pytest.raises(InvalidInputError, match=cause) as refusal:
        read(text)
    assert "--" not in str(refusal.value)


def test_one_users_log_of_subcarriers_has_no_hidden_user_and_no_label(read):
    rows = [f"{n},{i},{1 + (n + i) % 2},{3 + 20 * ((n + i) % 2)}" for n, i in np.ndindex(6, 3)]
    channels = read("\n".join(["slot,rb,rank,sinr", *rows]))
    assert channels.gain.shape == (6, 1, 3) and channels.user_labels == ()


def test_runs_that_never_share_a_stamp_are_not_mixed(read):
    rows = [f"{run},{n + run / 4},a,{n + 10 * run}" for run in (1, 2) for n in range(4)]
    text = "\n".join(["trial,time_s,ue,sinr", *rows])
    with pytest.raises(InvalidInputError, match="--where trial=2"):
        read(text, slot_s=1)
    assert by_slot(read(text, slot_s=1, where="trial=2")) == [[20], [21], [22], [23]]
