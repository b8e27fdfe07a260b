"""The numbers that tune the engine for flat power.

Effort is counted in steps, not time, so that the same request gives the same answer. A slot's
*size* is (users + 2) x (subcarriers + 2), which is about what a search costs.
"""

from typing import NamedTuple

from mcnoma_service.solvers.searches.table.eesm.blocks import HARD


class Tuning(NamedTuple):
    # Chosen: for each sweep of a search, its stiffness, and how far its weights are moved to the
    # prices. Three sweeps would lose 1%, and six gain 0.3%.
    stiffness: tuple[float, ...] = (1.0, 2.0, 5.0, HARD)
    priced: tuple[float, ...] = (1.0, 0.5, 0.0, 0.0)
    # Chosen: a slot is searched again ``searched_size`` / size - 2 times, up to ``most_restarts``,
    # and one with ``few_users`` at least twice. One MCS is then much of the value: that adds 2% on
    # average, and 15% at most.
    searched_size: int = 900
    unpaired_factor: int = 2  # on that size without pairs, where a search is so much cheaper
    most_restarts: int = 12
    few_users: int = 8
    # Chosen: few grants add so many restarts. So does each ``gap_a_restart`` past the usual gap.
    restarts_for_grants: int = 3
    usual_gap: float = 0.18
    gap_a_restart: float = 0.015
    # Chosen: every other such restart is among the users who are best alone, and so many more.
    runners_up: int = 1
    # Chosen: a slot whose floors are met with a wider gap goes on by the route for free power.
    poor_gap: float = 0.18
    # Chosen: one restart in six is this much stiffer, for tables whose β make penalties mislead.
    hardening: float = 100.0
    # Chosen: a restart changes ln(weight) by up to ``shake``, or half that from the best plan.
    shake: float = 0.3
    # Chosen: until the last sweep, a nat under a floor costs its user's lift, which starts at the
    # price that the floor adds, plus this share of the top weight. It is multiplied by
    # ``short_raise`` after each search that leaves the user short. Quick, against swinging.
    first_lift: float = 0.5
    short_raise: float = 1.5
    # Chosen: meanwhile the others' lifts fall by this factor, and none passes ``most_lift``.
    met_fall: float = 1.1
    most_lift: float = 100.0
    # Chosen: at a stiffness of 1, a floor counts as this share more.
    floor_margin: float = 0.08
    # Chosen: in a rescue, a nat over the floor is still worth this share of the lift.
    past_the_floor: float = 0.3
    # Chosen: a missed floor gets ``rescue_size`` / size restarts, from ``most_restarts`` to this.
    rescue_size: int = 6000
    most_rescues: int = 60

    # Chosen: the rounds of prices before the search, and those that a long one adds. Twice as many
    # would tighten the bound by 0.4% with 16 users, and by 1% with 64.
    rounds: int = 8
    long_rounds: int = 40
    # Chosen: ln(price) moves by ``first_step`` times a user's excess, which counts up to
    # ``most_excess``. Each round's step is ``step_fall`` of the last, until ``least_step``.
    first_step: float = 0.3
    step_fall: float = 0.75
    least_step: float = 0.02
    most_excess: float = 2.0
    # Chosen: no price for a floor starts under this share of the top weight.
    least_price: float = 0.03

    # Chosen: the bound's spans of the strong user's share have their inner edges from here to here.
    first_edge: float = 0.004
    last_edge: float = 0.75
    # Chosen: a curve has levels up to this multiple of the top threshold, where it is nearly level.
    past_the_top: float = 3.0
    # Chosen: users whose margins are within this factor, 1 dB, share a curve. Its cost, against
    # about 1% of the bound.
    alike: float = 1.26


TUNING = Tuning()
