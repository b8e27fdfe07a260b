"""The numbers that tune the engine for MCS tables.

Effort is counted in steps, not time, so that the same request gives the same answer. A slot's
*size* is (users + 2) x (subcarriers + 2), which is about what a step costs.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    # Chosen: sweeps before the first bound. A fourth would add about 0.1%.
    sweeps: int = 3
    # Chosen: so much size is searched whatever the time limit, in at most ``most_sure_steps``. A
    # good cut answer, against overrunning the limit.
    sure_size: int = 750
    most_sure_steps: int = 8
    # Chosen: even those steps are cut once they have weighed so many links against a user.
    # Newcomers without a grant are then tried only on slots of up to ``sure_links``.
    sure_work: int = 2**21
    sure_links: int = 2**11
    # Chosen: on such slots the clock is read every so many users. Its cost, against overrunning.
    clock_every: int = 4
    # Chosen: a slot gets ``kicked_size`` / size - ``kicks_left_out`` kicks, up to ``most_kicks``.
    # In a small one an MCS is much of the value, and a kick is cheap: they add 1.3%, and 10% at
    # most.
    kicked_size: int = 1500
    kicks_left_out: int = 4
    most_kicks: int = 40
    # Chosen: the kicks that a missed floor adds, and those for a gap wider than usual.
    kicks_for_a_floor: int = 8
    kicks_for_a_wide_gap: int = 2
    # Chosen: floors that are missed, or met with more than ``poor_gap`` left, get sweeps by prices,
    # and then kicks: half as many, unless the gap is still that wide. Each takes ``rescue_size`` /
    # size steps, from ``kicks_for_a_floor`` to ``most_rescue_steps``. They cost the slots that need
    # them 5 to 10 times.
    poor_gap: float = 0.18
    rescue_size: int = 25_000
    most_rescue_steps: int = 60
    # Chosen: after each of those sweeps, the factor on a short user's weight. Quick, against
    # swinging.
    short_raise: float = 1.6
    # Chosen: no weight starts above this, where the top one is 1, however dear the bound finds it.
    most_weight: float = 10.0
    # Chosen: a gap this small is not worked on, since most of it is the bound's. Quality against
    # time. It is doubled where limits or grants loosen the bound, and halved on a flat channel
    # without them, where one MCS suits all of a user's places.
    usual_gap: float = 0.05
    # Chosen: a channel counts as flat if its runs of identical subcarriers are this long on
    # average.
    flat_run: int = 4
    # Chosen: most rounds of the bound. Its tightness, against time.
    rounds: int = 10
    # Chosen: a larger ``max_iterations`` gives this share to rounds and the rest to kicks, up to
    # these counts. Past them neither gains.
    extra_rounds_share: float = 1 / 3
    most_extra_rounds: int = 40
    most_extra_kicks: int = 1000
    # Chosen: an answer this near the bound without pairing gets so many rounds to pass it. They are
    # cheap, and may spare a whole search without pairing.
    near_unpaired: float = 0.9
    unpaired_rounds: int = 4

    # Chosen: a user starts at this share of the level that its mean channel bears. Its own rate,
    # against room for a partner.
    first_level: float = 0.85
    # Chosen: the first price of power is this share of what the budget would be worth with Shannon
    # rates, and at most ``most_first_price`` of the greedy schedule's value. They save a sweep.
    first_price: float = 0.8
    most_first_price: float = 0.35
    # Chosen: over a sweep, the price changes by this power of the share of the budget that is
    # spent, counted from ``least_spent`` to ``most_spent``. Quick to settle, against swinging.
    steering: float = 2.0
    least_spent: float = 0.1
    most_spent: float = 3.0
    # Chosen: what a nat of shortfall costs, where the top weight is 1. No floor costs less in all
    # than ``least_floor`` nats would. Floors come first, yet value still shows in single precision.
    shortfall_weight: float = 1e4
    least_floor: float = 0.1

    # Chosen: beside a better user, one is taken to add at most this share of its profit alone. That
    # rules out most partners, and loses under 0.1%.
    added_share: float = 0.35
    # Chosen: a user with under ``few_places`` of the subcarriers skips links this much noisier than
    # its mean, until the kicks. That loses under 0.1%.
    poor_link: float = 1.3
    few_places: float = 1 / 3
    # Chosen: a move ranks at most this many places, and samples them where it needs more. Its time
    # then grows in step with the subcarriers, and a wide slot loses 0.1 to 0.3%.
    ranked: int = 20
    # Chosen: on such a slot, a user under its floor takes only partners that would earn this share
    # of a subcarrier's present profit alone. It halves the time, and loses 0.2%.
    partner_share: float = 0.8
    # Chosen: most users whose pairs are tried on a subcarrier. It binds only in a large, flat cell.
    most_rivals: int = 48
    # Chosen: a user without a grant is tried if it gains this share of what the weakest grant
    # earns.
    challenge: float = 0.7

    # Chosen: to fit the budget the price first rises by this factor, and then by the power
    # ``rise_growth`` of the last. Giving up the right places, against many passes.
    first_rise: float = 1.2
    rise_growth: float = 1.5
    # Chosen: spare power is first offered at this share of the price, and only then for nothing.
    spare_price: float = 0.6
    # Chosen: a share of the budget that is not worth the search for a use.
    crumb: float = 1e-3

    # Chosen: a kick changes ln(price) by up to ``shake``, and one in three by up to ``wide_shake``.
    # Down it goes ``shake_bias`` further and up that much less, as an overspent budget mends best.
    shake: float = 0.4
    wide_shake: float = 2.0
    shake_bias: float = 0.25
    # Chosen: a kicked user is thought to hold up to so many places. It is given the level for
    # ``kick_power`` times equal power, less up to ``kick_steps`` steps of ``kick_fall``.
    kick_places: int = 4
    kick_power: float = 3.0
    kick_steps: int = 8
    kick_fall: float = 0.6

    # Chosen: the relaxation makes better use of power than the search can, so its prices start this
    # much above those that the search paid. That saves a round or two.
    markup: float = 1.17
    # Chosen: a user with this share of its ceiling counts as held by it, for its first price.
    # Grants get a price only if their users have that share on average.
    nearly_full: float = 0.75
    # Chosen: a user under its floor starts at this many times its weight, counted as at least
    # ``least_weight``. No price starts below the square of that share of its weight.
    short_price: float = 3.0
    least_weight: float = 0.03
    # Chosen: rounds end when the model hopes for less than this share of the gap.
    stalled: float = 0.02
    # Chosen: a price of 0 is tried for power once the offers spend under ``spare_budget`` of it, at
    # a price under ``cheap_power`` of the bound. At the table's top, only that can prove the
    # optimum.
    spare_budget: float = 0.9
    cheap_power: float = 0.01


TUNING = Tuning()
