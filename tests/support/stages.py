"""Small slots in the kernels' units: a budget of 1 W, a noise of 1 W, and rates in nats."""

import math

import numpy as np

from mcnoma import Problem
from mcnoma_service.solvers.core.slot import normalise, posed
from mcnoma_service.solvers.core.stop import UNLIMITED, Stop

LN2 = math.log(2)
ENDLESS = Stop(1e-9, math.inf, UNLIMITED)
LATE = Stop(1e-9, -math.inf, UNLIMITED)


def problem_of(gain, **fields):
    return Problem(gain, noise_power_w=1, power_budget_w=1, **fields)


def slot_of(gain, **fields):
    return normalise(posed(problem_of(gain, **fields)))


def ints(values):
    return np.array(values, np.int32)


def floats(values):
    return np.array(values, float)
