"""Inverting a small matrix in place, real or complex, whose pivots are positive."""

from typing import Any

from numpy.typing import NDArray

from mcnoma_service.solvers.core.jit import formula


@formula
def eliminate(matrix: NDArray[Any], k: int, count: int) -> None:
    """Gauss-Jordan's step at pivot ``k``. All ``count`` of them invert the leading block."""
    pivot, matrix[k, k] = 1 / matrix[k, k].real, 1.0
    for c in range(count):
        matrix[k, c] *= pivot
    for r in range(count):
        if r != k:
            factor, matrix[r, k] = matrix[r, k], 0.0
            for c in range(count):
                matrix[r, c] -= factor * matrix[k, c]
