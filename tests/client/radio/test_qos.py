"""The tracker, in the loop of a simulator of one's own."""

import numpy as np
import pytest

from mcnoma import InvalidInputError, McsTable, Problem, Retransmission
from mcnoma_client import Bearer, OuterLoop, QosTracker, Slice, transport_block_size

SLOT_S, PRBS, FULL = 0.5e-3, 16, np.inf
TABLE = McsTable("nr-256qam")


def slot_of(snr, prbs=PRBS, **fields):
    groups = np.shape(snr)[1]
    flat = {"subcarrier_power_cap_w": 1, "sinr_mapping": "eesm", "mcs_table": TABLE}
    band = {"power_budget_w": groups, "subcarrier_bandwidth_hz": prbs * 132 / SLOT_S}
    return Problem(snr, noise_power_w=1, **band, **flat, **fields)


def block_bits(allocation, prbs=PRBS):
    held = [(allocation.users == k).sum() * prbs for k in range(len(allocation.user_mcs))]
    return [
        transport_block_size(m, n, TABLE) for m, n in zip(allocation.user_mcs, held, strict=True)
    ]


class Cell:
    """Rayleigh fading on 18 groups, and no errors."""

    def __init__(self, client, rng, bearers, mean_snr=100.0, **more):
        self.client, self.rng, self.qos = client, rng, QosTracker(bearers, slot_s=SLOT_S, **more)
        self.mean_snr = np.broadcast_to(mean_snr, 1 + max(each.user for each in bearers))

    def step(self, queued_bits, waited_s=0.0):
        snr = self.rng.exponential(size=(len(self.mean_snr), 18)) * self.mean_snr[:, None]
        waited_s = np.broadcast_to(waited_s, len(queued_bits))
        posed = self.qos.apply(slot_of(snr), queued_bits, waited_s)
        self.allocation = self.client.allocate(posed).allocation
        sent = self.qos.fill(block_bits(self.allocation))
        self.qos.update(self.allocation, sent)
        return sent

    def slots_to_send(self, bits, others):
        slots = 0
        while bits >= 1:
            bits, slots = bits - self.step([bits, *others])[0], slots + 1
        return slots

    def shares(self, queued_bits, slots):
        """By user, counted from the answers."""
        held = np.zeros(len(self.mean_snr))
        for _ in range(slots):
            self.step(queued_bits)
            for users in self.allocation.users.T:
                held[users[users >= 0]] += 1 / max((users >= 0).sum(), 1)
        return held / (18 * slots)


def test_weights_by_hand():
    """Each user could send 8,000 bits in this slot of 1 ms, and 2,000 on a subcarrier."""
    bearers = [Bearer(0, delay_budget_s=0.01), Bearer(1, delay_budget_s=0.01, weight=2)]
    qos = QosTracker([*bearers, Bearer(2), Bearer(3, delay_budget_s=0.01)], slot_s=1e-3)
    slot = Problem(
        np.full((4, 4), 3), noise_power_w=1, power_budget_w=4, subcarrier_bandwidth_hz=1e6
    )
    posed = qos.apply(slot, [16_000, 500, FULL, 160_000], [0.006, 0, 0, 0.003])
    # They will have spent 70 and 10% of their budgets: x is 7 and 1, and its mean is 4.
    older, remainder, too_late = np.exp((7 - 1) / (1 + 2)), 2 * 4, 0.3
    prices = np.array([older, remainder, 0.3, too_late])
    assert posed.weights == pytest.approx(prices / prices.max())
    assert posed.max_rate.tolist() == [16e6, 5e5, FULL, 1.6e8]


def test_a_small_packet_does_not_pay_for_an_earlier_download(client, rng):
    cell = Cell(client, rng, [Bearer(k) for k in range(9)])
    for _ in range(30):
        cell.step([FULL] + [0] * 8)
    for _ in range(1000):
        cell.qos.update()
    for _ in range(30):
        cell.step([0] + [FULL] * 8)
    assert cell.slots_to_send(800, [FULL] * 8) <= 2


def test_the_tail_of_a_file_does_not_stall(client, rng):
    """Its fair share of the band, a ninth, carries it in about ten slots."""
    cell = Cell(client, rng, [Bearer(k) for k in range(9)])
    for _ in range(100):
        cell.step([FULL] * 9)
    slots = [cell.slots_to_send(2e5, [FULL] * 8) for _ in range(15)]
    assert np.mean(slots) < 9 and max(slots) <= 15


@pytest.mark.parametrize("name", ["nr-64qam", "nr-256qam", "nr-64qam-low-se", "nr-1024qam"])
def test_any_block_that_reaches_the_ceiling_holds_the_queue(name):
    table, qos = McsTable(name), QosTracker([Bearer(k) for k in range(275)], slot_s=SLOT_S)
    slot, prbs = slot_of(np.ones((275, 1))).replace(mcs_table=table), np.arange(1, 276)
    for mcs, efficiency in enumerate(table.spectral_efficiency):
        one_more = [transport_block_size(mcs, count, table) + 1 for count in prbs]
        ceiling = qos.apply(slot, one_more, np.zeros(275)).max_rate
        assert (ceiling * SLOT_S > efficiency * 132 * prbs).all()


def test_a_download_does_not_get_its_users_voice_packets_weight(client, rng):
    """The voice packet is always about to be late, and is always sent."""
    cell = Cell(client, rng, [Bearer(0, delay_budget_s=0.05), *(Bearer(k) for k in range(4))])
    sent = np.array([cell.step([320, *[FULL] * 4], [0.045, 0, 0, 0, 0]) for _ in range(300)])
    downloads = sent[100:, 1:].sum(axis=0)
    assert (sent[:, 0] == 320).all()
    assert 0.7 < downloads[0] / downloads[1:].mean() < 1.15


def test_a_download_takes_what_its_users_urgent_bits_leave_of_an_idle_band(client, rng):
    cell = Cell(client, rng, [Bearer(0), Bearer(0, delay_budget_s=0.05)], 1e4)
    assert cell.step([FULL, 320])[1] == 320 and (cell.allocation.users[0] == 0).all()


def test_a_guarantee_is_met_beside_one_that_cannot_be(client, rng):
    rates = [6e7, 1.5e8, 3e8, 0]
    bearers = [Bearer(k, guaranteed_rate=rate) for k, rate in enumerate(rates)]
    cell = Cell(client, rng, bearers, [30, 300, 10, 1000])
    sent = np.array([cell.step([FULL] * 4) for _ in range(700)])
    assert (sent[100:, :2].mean(axis=0) / SLOT_S > np.multiply(rates[:2], 0.99)).all()
    assert cell.qos.unmet_guarantees.tolist() == [False, False, True, False]


def test_bits_in_flight_are_owed_again_only_when_they_are_lost():
    qos = QosTracker([Bearer(0, guaranteed_rate=1e6), Bearer(1, guaranteed_rate=1e6)], slot_s=1e-3)
    for _ in range(100):
        qos.update(sent_bits=[1000, 1000], lost_bits=[0, 1000])
    assert qos.unmet_guarantees.tolist() == [False, True]


@pytest.mark.parametrize(
    ("limits", "queued_bits", "share"),
    [
        (Slice(min_share=2 / 3), [FULL] * 4, 2 / 3),
        (Slice(max_share=0.1), [FULL] * 4, 0.1),
        (Slice(max_share=0.3), [FULL, 0, 0, 0], 0.3),
    ],
)
def test_a_slices_share_holds_from_below_and_above(client, rng, limits, queued_bits, share):
    bearers = [Bearer(0, slice_name="a"), *(Bearer(k) for k in (1, 2, 3))]
    cell = Cell(client, rng, bearers, slices={"a": limits})
    cell.shares(queued_bits, 100)
    assert cell.shares(queued_bits, 300)[0] == pytest.approx(share, abs=0.02)


def test_what_a_slice_leaves_goes_to_the_others(client, rng):
    bearers, slices = [Bearer(0, slice_name="a"), Bearer(1)], {"a": Slice(min_share=0.9)}
    own, other = Cell(client, rng, bearers, slices=slices).shares([3000, FULL], 100)
    assert own < 0.06 and other > 0.85  # a user alone does better without its worst groups


def test_a_problems_own_limits_and_retransmissions_are_kept():
    qos, resent = (
        QosTracker([Bearer(k) for k in range(3)], slot_s=SLOT_S),
        Retransmission(2, 3, [0]),
    )
    limits = {"min_rate": [1e9, 1e3, 0], "max_rate": [FULL, 1e4, FULL]}
    posed = qos.apply(
        slot_of(np.ones((3, 4)), retransmissions=[resent], **limits), [80] * 3, [0] * 3
    )
    assert posed.min_rate[0] == posed.max_rate[0] < 3e5 and posed.max_rate[1:].tolist() == [1e4, 0]
    assert posed.retransmissions == (resent,)


def test_bearers_come_and_go_and_keep_their_history():
    qos, slot = QosTracker([], slot_s=1e-3), slot_of(np.ones((3, 4)))
    assert not qos.apply(slot, [], []).max_rate.any() and qos.fill([0, 0, 0]).size == 0
    qos.reindex([-1, -1], [Bearer(0), Bearer(1, guaranteed_rate=1e6)])
    for _ in range(100):
        qos.update(sent_bits=[1000, 0])
    video = Bearer(1, delay_budget_s=0.01)
    qos.reindex([1, -1, 0], [Bearer(0, guaranteed_rate=1e6), video, Bearer(2)])
    assert qos.unmet_guarantees.tolist() == [True, False, False]
    assert qos.target_error_rate.tolist() == [0.1, 0.01, 0.1]
    assert qos.apply(slot, [FULL, 0, FULL], [0, 0, 0]).weights.argmax() == 0


def test_each_user_fails_at_its_own_target(rng):
    loop, failures = OuterLoop(2, target_error_rate=[0.2, 0.02]), []
    for _ in range(3000):
        failures.append(rng.normal(size=2) > loop.sinr_margin_db)
        loop.update(failures[-1], [True, True])
    assert np.mean(failures, axis=0) == pytest.approx([0.2, 0.02], abs=0.004)
    loop.reindex([1, -1])
    assert loop.target_error_rate == pytest.approx([0.02, 0.1])


def tracker(*bearers, **slices):
    return QosTracker(bearers or [Bearer(0)], slot_s=1e-3, slices=slices)


ONE_USER = slot_of([[1.0]])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: tracker(a=Slice(min_share=0.6), b=Slice(min_share=0.5)), r"slices\.b\.min_share"),
        (lambda: tracker(Bearer(0, slice_name="b"), a=Slice()), r"\[0\]\.slice_name.*Known: a"),
        (lambda: tracker(Bearer(0, delay_budget_s=1e-4)), "delay_budget_s: .* at least a slot"),
        (lambda: tracker(0), "expected a Bearer"),
        (lambda: tracker(a=0.3), "slices: expected a dict of Slice"),
        (lambda: Slice(min_share=30), "min_share: .*30% is 0.3"),
        (lambda: Slice(min_share=0.6, max_share=0.5), "swapped"),
        (lambda: Bearer(0, delay_budget_s=0), "delay_budget_s: .*use None"),
        (lambda: Bearer(-1), "user"),
        (lambda: tracker(Bearer(70)).apply(ONE_USER, [0], [0]), "not its RNTI"),
        (lambda: tracker().apply(ONE_USER, [0, 0], [0]), "queued_bits: .*one a bearer"),
        (lambda: tracker().apply(ONE_USER, [0], [-1]), "waited_s"),
        (lambda: tracker().fill([0]), "call apply first"),
        (lambda: tracker().reindex([0], []), "previous"),
        (lambda: OuterLoop(2, target_error_rate=[0.1, 10]), "10% is 0.1"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(InvalidInputError, match=message):
        mistake()


def test_a_budget_in_milliseconds_is_warned_of():
    with pytest.warns(UserWarning, match=r"bearers\[0\]\.delay_budget_s.*write 10e-3"):
        tracker(Bearer(0, delay_budget_s=10))
