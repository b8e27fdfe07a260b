"""A problem with several antennas, as the stages need it."""

import math
from typing import NamedTuple

import numpy as np

from mcnoma import Problem
from mcnoma.arrays import Complexes, Floats
from mcnoma_service.solvers.links.impairments import Impairments, impairments
from mcnoma_service.solvers.prices.demand import demand_of


class Array(NamedTuple):
    problem: Problem
    channel: Complexes  # N x K x T, for the whole budget and a noise of 1
    snr: Floats  # K x N: with the whole budget on a matched beam, over the user's gap
    hz: Floats  # N: 0 on a blanked subcarrier
    link: Impairments
    most_beams: int
    # By user:
    weights: Floats  # the top one is 1
    ceiling: Floats
    margin: Floats  # linear
    gap: Floats  # no place carries more than log2(1 + SINR / gap)
    # With a table, or else empty and infinite:
    threshold: Floats  # by MCS, linear
    top: float  # the most that a place carries, in bit/s/Hz


def array_of(problem: Problem) -> Array:
    assert problem.coefficients is not None and problem.max_beams is not None
    margin, gap, threshold, top = np.ones(problem.num_users), 1.0, np.empty(0), math.inf
    if problem.sinr_margin_db is not None:
        margin = 10 ** (problem.sinr_margin_db / 10)
    if (table := problem.mcs_table) is not None:
        threshold, top = 10 ** (table.required_sinr_db / 10), float(table.spectral_efficiency.max())
        gap = (threshold / np.expm1(table.spectral_efficiency * math.log(2))).min()
    over_noise = problem.power_budget_w / problem.noise_power_w
    return Array(
        problem=problem,
        channel=(problem.coefficients * np.sqrt(over_noise)[..., None]).transpose(1, 0, 2).copy(),
        snr=problem.gain * (over_noise / (gap * margin)[:, None]),
        hz=np.where(problem.subcarrier_power_cap_w > 0, problem.subcarrier_bandwidth_hz, 0.0),
        link=impairments(problem),
        most_beams=min(problem.max_beams, problem.num_users, problem.num_antennas),
        weights=problem.weights / (problem.weights.max() or 1.0),
        ceiling=demand_of(problem).ceiling,
        margin=margin,
        gap=gap * margin,
        threshold=threshold,
        top=top,
    )
