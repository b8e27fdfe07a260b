"""What a block carries, given its slack at each row of the table.

With W for its bandwidth and C for its user's ceiling, that is

    the most, over the rows m, of    min(e_m W, C) + stiffness x λ_m x min(slack_m, 0)

λ_m is the slope, against the slack, of Shannon's curve through the row; or more, if a place with no
signal would then add rate. So at a stiffness of 1 the rate falls smoothly from each row to the
next, and at ``HARD`` it is the table's own.
"""

import math
from typing import NamedTuple

import numpy as np

from mcnoma.arrays import Floats, Singles
from mcnoma.validate import FEASIBILITY_TOLERANCE
from mcnoma_service.solvers.core.jit import formula, routine
from mcnoma_service.solvers.core.precision import MOST_EXPONENT, SIGNIFICANT
from mcnoma_service.solvers.core.vectors import Vector, expm1, larger, load32, smaller, store
from mcnoma_service.solvers.links.table.cell import (
    LEVELS_A_VECTOR,
    POWER_ALLOWED,
    THRESHOLD_SLACK,
    Table,
    linear,
    whole,
)

HARD = 1 / SIGNIFICANT
# Shares of a threshold. The checker accepts none under the first. A block must reach the second,
# which is less than the engine asks.
ACCEPTED = 1 - FEASIBILITY_TOLERANCE - SIGNIFICANT
REACHED = 1 - (THRESHOLD_SLACK + FEASIBILITY_TOLERANCE) / 2
FULL_POWER = POWER_ALLOWED + SIGNIFICANT  # of a cap: the checker accepts no more
THRESHOLD, SHARPNESS, PENALTY, EFFICIENCY = range(4)  # θ, 1 / β, λ and e in ``Rows.rough``
# These keep every product within single precision.
MOST_SINR = 1e18
_BETA_RANGE = 1e6  # over or under the threshold
_MOST_EIGHTH = 4.0
_BEND = 0.58  # over the true 1 / 2, so that a poor place does not look better than it is


class Rows(NamedTuple):
    """All of the table's rows, since one that is no use on one place may be on several."""

    efficiency: Floats  # in nats
    beta: Floats
    threshold: Floats  # users x rows, with the margin
    rough: Singles  # users x terms x rows, padded with rows that carry nothing


@formula
def slack_added(threshold: Vector, sharpness: Vector, sinr: Vector, bandwidth: float) -> Vector:
    """By one place. Either the rows or the SINRs are a vector."""
    return expm1((threshold - sinr) * sharpness) * -bandwidth


@formula
def rough_slack_added(threshold: float, sharpness: float, sinr: Vector, bandwidth: float) -> Vector:
    """The same with a parabola for e^(x / 8). It is quicker, and good enough to rank by."""
    eighth = larger(smaller((threshold - sinr) * (sharpness / 8), _MOST_EIGHTH), -1.0)
    excess = eighth * (eighth * _BEND + 1.0)
    for _ in range(3):
        excess = excess * (excess + 2.0)
    return excess * -bandwidth


@formula
def exact_slack(threshold: float, beta: float, sinr: float, bandwidth: float) -> float:
    """The same for one row and one SINR, in double precision."""
    return float(-bandwidth * np.expm1(min((threshold - sinr) / beta, MOST_EXPONENT)))


@formula
def slack_by_row(rough: Singles, k: int, j: int, sinr: float, bandwidth: float) -> Vector:
    """What a place adds to user ``k``'s slack, at the rows from ``j`` on."""
    threshold, sharpness = load32(rough, (k, THRESHOLD, j)), load32(rough, (k, SHARPNESS, j))
    return slack_added(threshold, sharpness, min(sinr, MOST_SINR), bandwidth)


@formula
def penalised(carried: Vector, penalty: Vector, slack: Vector) -> Vector:
    return smaller(slack, 0.0) * penalty + carried


@routine
def make_rows(table: Table, beta: Floats) -> Rows:
    users, count = len(table.margin_db), len(beta)
    efficiency, plain, slope = np.empty(count), np.empty(count), np.empty(count)
    for m in range(count):
        efficiency[m] = table.spectral_efficiency[m] * math.log(2)
        plain[m], slope[m] = linear(table.required_sinr_db[m]), -np.expm1(-efficiency[m])
    threshold, width = np.empty((users, count)), whole(count, LEVELS_A_VECTOR)
    rough = np.zeros((users, EFFICIENCY + 1, width), np.float32)
    for k in range(users):
        margin = linear(table.margin_db[k])
        for m in range(count):
            threshold[k, m] = needed = plain[m] * margin
            spread = min(max(beta[m] / needed, 1 / _BETA_RANGE), _BETA_RANGE)
            # Half of the slack lets in a block that is just on its threshold. Half is for rounding.
            rough[k, THRESHOLD, m] = needed * (1 - THRESHOLD_SLACK / 2)
            rough[k, SHARPNESS, m] = 1 / (spread * needed)
            rough[k, PENALTY, m], rough[k, EFFICIENCY, m] = slope[m] * spread, efficiency[m]
        for j in range(0, width, LEVELS_A_VECTOR):
            silent = larger(slack_by_row(rough, k, j, 0.0, -1.0), 1 / _BETA_RANGE)
            least = load32(rough, (k, EFFICIENCY, j)) / silent
            store(rough, (k, PENALTY, j), larger(load32(rough, (k, PENALTY, j)), least))
    return Rows(efficiency, beta.copy(), threshold, rough)
