"""Users who leave, clocks in other units, and advice that must be right."""

import numpy as np
import pytest

from mcnoma import InvalidInputError

WIDEBAND = {"slot_s": 0.01}
NEW_RNTI = "time,rnti,sinr\n0.00,9,30\n0.01,9,30\n" + "".join(f"0.0{t},7,12\n" for t in range(2, 6))
KPM = """timestamp,ueImsiComplete,numActiveUes,L3 serving Id(m_cellId),UE (imsi),L3 serving SINR,\
L3 serving SINR 3gpp,L3 neigh Id 1 (cellId),L3 neigh SINR 1,L3 neigh Id 2 (cellId),L3 neigh SINR 2
1750000000000,00004,2,6,4,17.5,81,5,2.5,7,-3
1750000000000,00005,2,6,5,8.5,63,7,-1.5,,
1750000000200,00004,2,6,4,16.5,79,5,2.5,7,-3
1750000000200,00005,2,6,5,9.5,65,7,-1.5,,
"""


def by_slot(channels):
    return channels.gain[:, :, 0].tolist()


def test_a_phone_with_a_new_rnti_is_warned_of_and_the_flag_ends_the_old_one(read):
    (warning,) = read(NEW_RNTI, **WIDEBAND).warnings
    assert "user '9'" in warning and "--stale-s" in warning
    channels = read(NEW_RNTI, **WIDEBAND, stale_s=0.02)
    assert by_slot(channels) == [[0, 30]] * 2 + [[12, 30]] + [[12, 0]] * 3
    assert not channels.warnings and "for up to 0.02 s" in channels.description


@pytest.mark.parametrize(("interval_s", "held_slots"), [(0.05, 20), (0.2, 40), (3, 600)])
def test_a_report_goes_stale_after_a_second_or_ten_usual_intervals(read, interval_s, held_slots):
    rows = "".join(f"{n * interval_s:.2f},2,5\n" for n in range(30))
    text = "time_s,ue,sinr\n0,1,8\n" + rows
    channels = read(text, slot_s=0.05)
    assert np.flatnonzero(channels.gain[:, 0, 0]).tolist() == list(range(held_slots))
    assert channels.gain[:, 1].all() and "go stale" in channels.warnings[0]
    assert read(text, slot_s=0.05, stale_s=np.inf).gain.all()


def handover(user, *rows):
    staying = [f"0.0{t},1,2,6" for t in range(5)]
    return "\n".join([f"time,cellId,{user},sinr", *staying, *rows])


@pytest.mark.parametrize(
    ("text", "first_user", "warning"),
    [
        (handover("imsi", "0.00,1,1,30", "0.02,2,1,14"), [30, 30, 0, 0, 0], ""),
        (handover("imsi", "0.09,2,1,9", "0.02,1,1,30", "0.00,2,1,9"), [0, 0, 30, 30, 30], ""),
        (handover("ue", "0.00,1,1,30", "0.01,2,1,9", "0.03,1,1,20"), [30, 0, 0, 20, 20], "Id+ue"),
        (handover("imsi", "0.02,1,1,30", "0.02,2,1,9"), [0, 0, 30, 30, 30], ""),  # as a neighbour
        (handover("rnti", "0.00,1,1,30", "0.02,2,1,14"), [30] * 5, "--stale-s"),  # somebody else
    ],
)
def test_a_user_in_another_cell_has_left_this_one(read, text, first_user, warning):
    channels = read(text, **WIDEBAND, where="cellId=1")
    assert by_slot(channels) == [[value, 6] for value in first_user]
    assert [warning in each for each in channels.warnings] == [True] * bool(warning)


def test_users_are_followed_through_a_long_log_and_past_midnight(read):
    rows = [
        f"{'23:59' if n < 6000 else '00:00'}:{n % 6000 / 100:05.2f},{cell},{user},5"
        for n in range(12_000)
        for user, cell in ((1, 1 if n < 11_000 else 2), (2, 1))
    ]
    gain = read("\n".join(["time,pci,imsi,sinr", *rows]), **WIDEBAND, where="pci=1").gain
    assert (gain[:, :, 0] > 0).sum(axis=0).tolist() == [11_000, 12_000]


@pytest.mark.parametrize(
    ("unit", "start", "step"),
    [("ms", 175 * 10**10, 10), ("us", 175 * 10**13, 10**4), ("ns", 0, 10**7), ("us", 0.5, 10**4)],
)
def test_stamps_in_another_unit_are_refused_until_it_is_given(read, unit, start, step):
    rows = "".join(f"{start + n * step},{ue},{n + ue}\n" for n in range(3) for ue in (1, 2))
    with pytest.raises(InvalidInputError, match=r"6 rows would span .* slots.*--time-unit"):
        read("timestamp,rnti,sinr\n" + rows, **WIDEBAND)
    stated = read("timestamp,rnti,sinr\n" + rows, **WIDEBAND, time_unit=unit)
    named = read(f"time_{unit},rnti,sinr\n" + rows, **WIDEBAND)
    assert by_slot(stated) == by_slot(named) == [[1, 2], [2, 3], [3, 4]] and not stated.warnings


@pytest.mark.parametrize("stamps", [("1750000000", "1750000001"), ("0.5", "1.5")])
def test_reports_a_second_apart_are_still_held_over_short_slots(read, stamps):
    text = "time,ue,sinr\n" + "".join(f"{stamp},1,4\n" for stamp in stamps)
    assert by_slot(read(text, slot_s=0.001)) == [[4]] * 1001


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"stale_s": 1}, "need --slot-s"),
        ({"stale_s": -1, **WIDEBAND}, "--stale-s: expected a time in seconds"),
        ({"time_unit": "min", **WIDEBAND}, "time_unit: expected one of s, ms"),
    ],
)
def test_bad_times(read, flags, message):
    with pytest.raises(InvalidInputError, match=message):
        read(NEW_RNTI, **flags)


@pytest.mark.parametrize(
    "times",
    [
        ("0.001", "0.001", "0.002", "0.002"),
        ("0.0011", "0.0012", "0.0021", "0.0024"),
        ("1750000000", "1750000003", "1750000010", "1750000017"),
        ("12:00:00", "12:00:00", "12:00:01", "12:00:01"),
    ],
)
def test_a_log_with_no_header_is_asked_about(read, times):
    text = "".join(f"{time} {1 + n % 2} 3 {11 + n}\n" for n, time in enumerate(times))
    with pytest.raises(InvalidInputError, match=r"looks like a log.*--columns"):
        read(text)
    found = read(text, columns="slot=1,user=2,value=4", missing_as_blocked=True).gain
    assert found.sum(axis=0).tolist() == [[24], [26]]


def test_a_matrix_that_is_sorted_by_strength_is_no_log(read):
    assert read("1.5 0 3.5\n2.5 0 1.5\n4.5 0 2.5\n8.5 0 1.5").gain.shape == (1, 4, 3)
    assert read("3 7 4\n5 7 9\n8 9 1\n14 9 2").gain.shape == (1, 4, 3)


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#NAME?", "#WERT!", "Err:502"])
@pytest.mark.parametrize("row", ["ue,rb0,rb1\na,{0},{0}", "ue,rb0,rb1\na,{0},", "a,{0},{0}"])
def test_a_spreadsheets_error_in_the_first_row_is_named(read, row, error):
    with pytest.raises(InvalidInputError, match="column 2: expected a number"):
        read(row.format(error) + "\nb,2.5,3.5\nc,4.5,5.5")


def test_other_words_in_the_first_row_are_warned_of(read):
    (warning,) = read("ue,rb0,rb1\na,lost,lost\nb,2.5,3.5").warnings
    assert "Left out line 2" in warning


@pytest.mark.parametrize(
    ("name", "value", "flags", "advice"),
    [
        ("pathLoss(dB)", -80, {"db": True}, ""),
        ("pathloss", 1e-8, {}, ""),
        ("gain_db", 80, {"db": True, "values": "path-loss"}, ""),
        ("pathLoss(dB)", 80, {"db": True}, "--values path-loss"),
        ("gain_db", -80, {"db": True, "values": "path-loss"}, "--values gain"),
    ],
)
def test_a_loss_is_advised_only_if_its_sign_agrees(read, name, value, flags, advice):
    channels = read(f"imsi,{name}\n1,{value}\n2,{value}", **flags)
    assert [advice in each for each in channels.warnings] == [True] * bool(advice)
    assert advice or channels.gain == pytest.approx(1e-8)


def test_the_serving_cells_sinr_is_read_and_no_neighbour_is_advised(read):
    for flags in {}, {"slot_s": 0.2, "time_unit": "ms"}:
        channels = read(KPM, **flags)
        assert by_slot(channels) == [[17.5, 8.5], [16.5, 9.5]]
        assert channels.user_labels == ("4", "5") and not channels.warnings


def test_json_is_not_taken_for_a_table(read):
    with pytest.raises(InvalidInputError, match=r"is JSON.*write it as CSV"):
        read('{"timestamp": 1.5, "ue_list": []}')


def test_a_first_row_with_a_faulty_label_and_empty_cells_is_no_caption(read):
    text = KPM.replace("81,5,2.5,7,-3", "81,5,(2.5),,").replace("-1.5,,", "-1.5,5,1")
    assert by_slot(read(text)) == [[17.5, 8.5], [16.5, 9.5]]


def test_a_log_with_no_report_at_all_is_refused(read):
    with pytest.raises(InvalidInputError, match="empty in every row"):
        read("time,ue,sinr,mcs\n0.1,1,,3\n0.2,1,,4", **WIDEBAND)
