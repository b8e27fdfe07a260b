"""Small slots in the kernels' units: a budget of 1 W, a noise of 1 W, and rates in nats."""

import math

import numpy as np

from mcnoma import Problem
from mcnoma_service.solvers.core.slot import normalise, posed
from mcnoma_service.solvers.core.stop import UNLIMITED, Stop
from mcnoma_service.solvers.links.impairments import impairments
from mcnoma_service.solvers.links.table.cell import make_cell
from mcnoma_service.solvers.links.table.posing import posed_with_table
from mcnoma_service.solvers.links.table.resend import admit
from mcnoma_service.solvers.prices.demand import demand_of

LN2 = math.log(2)
ENDLESS = Stop(1e-9, math.inf, UNLIMITED)
LATE = Stop(1e-9, -math.inf, UNLIMITED)


def problem_of(gain, **fields):
    return Problem(gain, noise_power_w=1, power_budget_w=1, **fields)


def slot_of(gain, **fields):
    return normalise(posed(problem_of(gain, **fields)))


def cell_for(problem):
    """Also how its retransmissions fared."""
    fields, table = posed_with_table(problem, layers := problem.max_users_per_subcarrier)
    cell = make_cell(normalise(fields), impairments(problem), demand_of(problem), table, np.inf)
    return cell, admit(cell, table.resent, layers)


def ints(values):
    return np.array(values, np.int32)


def floats(values):
    return np.array(values, float)
