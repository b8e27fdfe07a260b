"""The linear algebra of a Newton step on log prices.

There the Hessian is a graph Laplacian: a boundary between two users links their prices, and a
subcarrier's top links its user's price to the cost of power.
"""

import numpy as np

from mcnoma.arrays import Bools, Floats
from mcnoma_service.solvers.core.jit import routine
from mcnoma_service.solvers.core.precision import TINY
from mcnoma_service.solvers.searches.limits.tuning import TUNING


@routine
def _solve(link: Floats, damping: Floats, gradient: Floats, held: Bools, step: Floats) -> None:
    """Solve (Laplacian + damping) step = -gradient for the nodes not ``held`` at their ``step``.

    Elimination keeps each row's excess apart from its links, so that nothing is ever subtracted
    and prices of very different sizes all keep their accuracy.
    """
    free, size = np.empty(len(step), np.int32), 0
    for node in range(len(step)):
        if not held[node]:
            free[size], size = node, size + 1
    matrix, excess, right = np.empty((size, size)), np.empty(size), np.empty(size)
    for row in range(size):
        node = free[row]
        excess[row], right[row] = damping[node], -gradient[node]
        for other in range(len(step)):
            if held[other]:
                excess[row] += link[node, other]
                right[row] += link[node, other] * step[other]
        for column in range(size):
            matrix[row, column] = link[node, free[column]]

    for pivot in range(size):
        diagonal = excess[pivot] + TINY
        for column in range(pivot + 1, size):
            diagonal += matrix[pivot, column]
        matrix[pivot, pivot] = diagonal
        for row in range(pivot + 1, size):
            if matrix[pivot, row] > 0:
                share = matrix[pivot, row] / diagonal
                excess[row] += share * excess[pivot]
                right[row] += share * right[pivot]
                for column in range(row + 1, size):
                    matrix[row, column] += share * matrix[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            right[row] += matrix[row, column] * right[column]
        right[row] /= matrix[row, row]
        step[free[row]] = right[row]


@routine
def newton_step(
    link: Floats, gradient: Floats, low: Floats, high: Floats, radius: Floats
) -> Floats:
    """A step within [low, high], in which no node moves further than the largest ``radius``.

    Damping each node by |gradient| / radius gives that, and fades as the gradient does.
    """
    nodes = len(gradient)
    step, damping, held = np.zeros(nodes), np.empty(nodes), np.empty(nodes, np.bool_)
    for node in range(nodes):
        damping[node] = abs(gradient[node]) / radius[node]
        held[node] = low[node] == high[node]
    for _ in range(TUNING.active_set_rounds):
        _solve(link, damping, gradient, held, step)
        clipped = False
        for node in range(nodes):
            if not low[node] <= step[node] <= high[node]:
                step[node] = low[node] if step[node] < low[node] else high[node]
                held[node] = clipped = True
        if not clipped:
            break
    return step
