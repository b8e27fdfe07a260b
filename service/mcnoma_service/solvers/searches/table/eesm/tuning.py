"""The numbers that tune the stage for effective SINRs."""

from typing import NamedTuple


class Tuning(NamedTuple):
    # Chosen: that of the second soft sweep. Room to move, against ending under a threshold. Shaken
    # searches take its first ``stiffnesses`` multiples in turn. A third soft sweep would add 0.3%.
    stiffness: float = 2.0
    stiffnesses: int = 3
    # Chosen: most sweeps by the true thresholds. The second adds 0.3%, and a third 0.05%.
    hard_sweeps: int = 2
    # Chosen: so many users are tried as the strong one of a pair, and so many as the weak one. Two
    # lose 0.7%, and more gain nothing. The strong ones are picked at ``usual_split``.
    hopefuls: int = 4
    usual_split: float = 0.08
    # Chosen: the range of the strong user's share of the power. Reach, against a fine grid.
    least_split: float = 0.003
    most_split: float = 0.6
    # Chosen: a slot gets ``shaken_size`` / size - 1 more searches, up to ``most_shakes``, each with
    # ln(weight) changed by up to ``shake``. They add about 1%, and are cheap beside a small slot's
    # kicks. A missed floor gets ``most_shakes`` too.
    shaken_size: int = 360
    most_shakes: int = 10
    shake: float = 0.3
    # Chosen: a larger ``max_iterations`` buys one more for each so many, since that is their cost.
    iterations_a_shake: int = 8

    # Chosen: retransmissions that share subcarriers get so many passes over their splits. Each is
    # sharper than the last by ``sharpening``. They end once all decode, which most do at once.
    balancings: int = 80
    first_sharpness: float = 4.0
    sharpening: float = 1.25
    most_sharpness: float = 40.0
    # Chosen: the most that ln(multiplier) moves in a pass. Quick, against swinging.
    most_urge_step: float = 0.5
    # Chosen: no place of a retransmission gets under this share of its threshold, or of its most.
    faintest_copy: float = 1e-3

    # Chosen: the bound's staircase has ``steps`` / √users steps, and at least ``least_steps``. Its
    # excess is about 2 / their number, and its time grows with the square of users x steps.
    steps: float = 92.0
    least_steps: int = 19
    # Chosen: as multiples of a user's lowest threshold, the SINR at which a place's worth is 0, and
    # the knee of the steps. They fit the staircase most closely to NR's tables.
    lowest_sinr: float = 0.25
    knee: float = 3.0
    # Chosen: past the first round of the bound, a gap this small is not worked on.
    usual_gap: float = 0.2


TUNING = Tuning()
