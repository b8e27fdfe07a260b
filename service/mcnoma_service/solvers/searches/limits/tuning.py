"""The numbers that tune the engine for rate limits.

Effort is counted in steps, not time, so that the same request gives the same answer.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    # Chosen: impairments that add less than this share to the noise are left out of the bound. The
    # ideal link's is then nearly as tight, and far cheaper.
    harmless: float = 1e-5
    # Chosen: equally strong users are treated as this much apart, which is safe and costs about as
    # much rate. They would flip a whole subcarrier at one price, which Newton's method cannot find.
    tie_break: float = 1e-5
    # Chosen: from cold prices they start this far apart, and come closer by ``tie_fall`` a solve.
    first_tie_break: float = 0.3
    tie_fall: float = 0.05

    # Chosen: in the first pass, the step in ln(price) for being one place ahead of the pace. Each
    # later pass starts nearer, and has ``pace_fall`` of the last one's. Quick to react, against
    # passing over good subcarriers.
    first_pace: float = 0.25
    pace_fall: float = 0.4
    # Chosen: passes before anything else. The third still adds about 0.5%.
    passes: int = 3
    # Chosen: when subcarriers run short, a user under its floor bids this many top weights.
    urgent_price: float = 1e3
    # Chosen: a pass reads the clock every so many subcarriers. Its cost, against overrunning.
    clock_every: int = 16
    # Chosen: once every buffer is drained, so many more passes may each share out this part of the
    # power that was needed. They end once two in a row save nothing.
    most_economies: int = 12
    economy: float = 0.7

    # Derived: a safeguard. Newton's method mostly ends in under 10 steps.
    most_newton_steps: int = 120
    # Chosen: a price's trust radius, in ln(price), grows by this factor after a good step, up to
    # ``most_radius``. It halves otherwise. Few steps from afar, against overshooting.
    widen: float = 2.5
    most_radius: float = 16.0
    # Chosen: most times that one step is solved again, with more prices held at their ends.
    active_set_rounds: int = 4

    # Chosen: most surrogates for one pairing, and the share of the stake within which they have
    # settled. The last 0.01% of a real link's rate, against time.
    most_matches: int = 15
    settled: float = 3e-5
    # Chosen: a pairing is given up if its surrogate lags the best plan by this share of the stake,
    # times how unlike the links are. Time, against losing a pairing that would have won.
    doubt: float = 0.005
    # Chosen: links more unlike than this never give up under floors, which a later match may meet.
    far: float = 0.05
    # Chosen: the share of the power held back that is still held back at the next match.
    memory: float = 0.3
    # Chosen: fixed-point steps for a pair's power on a real link, and the exponent that damps them.
    pair_steps: int = 3
    pair_damping: float = 0.6

    # Chosen: about the gap that the passes leave, which sets how finely the first bound is sampled.
    first_gap: float = 0.03
    # Chosen: how far a real link's bound may be above its samples, as a share of the gap.
    looseness: float = 0.1
    # Chosen: the first bound's prices are at most this many top weights. A pass that runs short of
    # subcarriers ends on far higher ones, from which the rounds would take long to come down.
    most_first_price: float = 2.0
    # Chosen: rounds of prices are ``least_rounds`` + ``round_work`` / N, up to ``most_rounds``. Few
    # subcarriers need more, and there each costs less. Bound and pairing, against time.
    least_rounds: int = 10
    round_work: int = 600
    most_rounds: int = 40
    # Chosen: they end when the model hopes for less than this share of the gap.
    stalled: float = 0.01
    # Chosen: within this gap for each subcarrier, neither more rounds nor a local search pay.
    gap_a_subcarrier: float = 1e-5
    # Chosen: within this gap no slot gets another pass, and one that is not ``narrow`` gets no
    # local search.
    good_gap: float = 0.01
    narrow: int = 128

    # Chosen: a local search solves ``trial_work`` / N pairings, up to ``most_trials``. On a real
    # link it is up to ``most_real_trials``, and ``dearer`` times fewer unless a floor is missed.
    # The last few tenths of a percent, against most of the time.
    trial_work: int = 6000
    most_trials: int = 400
    most_real_trials: int = 100
    dearer: int = 13
    # Chosen: and so many times fewer again once every buffer is drained, and only power is at
    # stake.
    only_power: int = 4
    # Chosen: the first pairing step is this near the bound's prices, in ln(price), and each later
    # one ``reach_rise`` times further. Near ones are surer, and far ones find more.
    first_reach: float = 0.03
    reach_rise: float = 7.0
    # Chosen: a second start and shuffles are for a missed floor, and for a gap of more than this
    # for each link: so for tiny slots, and the worst few of the others. Elsewhere they add 0.2%,
    # and would take most of the time.
    gap_a_link: float = 6e-5
    # Chosen: past this gap any ``narrow`` slot gets the second start, which rescues up to 6%.
    poor_gap: float = 0.017
    # Chosen: shuffles drawn for each link, of which few are promising enough to solve.
    shuffles_a_link: int = 150
    # Chosen: a real link with up to so many subcarriers gets every shuffle, with its splits either
    # way round. With poor cancellation that rescues 10% of one slot in a hundred. With more
    # subcarriers it gains nothing.
    few_subcarriers: int = 8

    # Chosen: about the time to return to Python, which is kept back from a time limit.
    handover_s: float = 15e-6


TUNING = Tuning()
