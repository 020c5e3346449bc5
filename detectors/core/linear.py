"""Dense linear algebra on small matrices, for kernels. BLAS would cost import time, and threads."""

import math

from driftwire.detectors.core.numerics import Array
from driftwire.detectors.jit.compiler import inner, vectorised


@vectorised
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@vectorised
def add(target: Array, weight: float, source: Array) -> None:
    """target += weight · source"""
    for i in range(len(target)):
        target[i] += weight * source[i]


@inner
def _rotate(a: Array, b: Array, cos: float, sin: float) -> None:
    for i in range(len(a)):
        a[i], b[i] = cos * a[i] - sin * b[i], sin * a[i] + cos * b[i]


@inner
def cholesky(matrix: Array) -> None:
    """Turn a positive semi-definite F·Fᵀ into the lower triangular F. Only its lower half is read."""
    size = len(matrix)
    for i in range(size):
        diagonal = matrix[i, i]
        for j in range(i + 1):
            rest = matrix[i, j] - dot(matrix[i, :j], matrix[j, :j])
            if j < i:
                matrix[i, j] = rest / matrix[j, j] if matrix[j, j] else 0.0
            else:
                matrix[i, i] = math.sqrt(rest) if rest > 1e-13 * diagonal else 0.0
        for j in range(i + 1, size):
            matrix[i, j] = 0.0


@inner
def solve(factor: Array, values: Array) -> None:
    """Turn F·x into x. An unknown that the others determine is taken to be 0."""
    for i in range(len(values)):
        values[i] = (values[i] - dot(factor[i, :i], values[:i])) / factor[i, i] if factor[i, i] else 0.0


@inner
def solve_transposed(factor: Array, values: Array) -> None:
    """Turn Fᵀ·x into x."""
    for i in range(len(values) - 1, -1, -1):
        values[i] = values[i] / factor[i, i] if factor[i, i] else 0.0
        add(values[:i], -values[i], factor[i, :i])


@inner
def diagonalise(matrix: Array, rows: Array, values: Array) -> None:
    """For a positive semi-definite matrix V·diag(values)·Vᵀ, write `values` and turn `rows` into Vᵀ·rows.

    One-sided Jacobi on the Cholesky factor, which reads only whole rows and converges in few sweeps. `matrix`
    is destroyed.
    """
    size = len(matrix)
    cholesky(matrix)
    for _ in range(30):
        settled = True
        for i in range(size):
            values[i] = dot(matrix[i], matrix[i])
        for i in range(size):
            for j in range(i + 1, size):
                overlap = dot(matrix[i], matrix[j])
                if overlap * overlap <= 1e-8 * abs(values[i] * values[j]) + 1e-30:
                    continue
                settled = False
                ratio = (values[j] - values[i]) / (2 * overlap)
                tan = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
                cos = 1 / math.sqrt(1 + tan * tan)
                _rotate(matrix[i], matrix[j], cos, cos * tan)
                _rotate(rows[i], rows[j], cos, cos * tan)
                values[i] -= tan * overlap
                values[j] += tan * overlap
        if settled:
            return
