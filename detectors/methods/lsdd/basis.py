"""A basis, fixed at training, in which the LSDD of two samples is a squared distance between two means.

Points are in units of the kernel width, so that φ_c(x) = exp(−|x − c|²/2) and ∫φ_c·φ_c' ∝ exp(−|c − c'|²/4).
A pivoted Cholesky factor L of that Gram matrix picks the centres, and makes their kernels k(x) orthonormal.
Equation 11 then weighs each eigendirection of the paper's matrix H, with eigenvalue s, by 1 − λ²/(s + λ)².
All of that is one matrix, `projection`, and D² = |projection · (mean k of one sample − mean k of the
other)|².
"""

import math

import numpy as np

from driftwire.detectors.core.linear import add, diagonalise, dot
from driftwire.detectors.core.numerics import Array, Record, draw, sort
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.lanes import LANES, Lanes, doubles, load, minimum, store
from driftwire.detectors.jit.memory import release, scratch

_RESIDUAL = 1e-5  # the factor is complete once no kernel has more than this outside it
_PAIRS = 511


@inlined
def _exp_of_minus(t: Lanes) -> Lanes:
    """To 8 digits, from lanes or a number. `math.exp` has no vector form."""
    t = t * (-1 / 64)
    y = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720))))))
    for _ in range(6):
        y = y * y
    return y


@inner
def kernels(centres: Array, point: Array, sharpness: float, out: Array) -> None:
    """out[j] = exp(−sharpness·|point − centres[:, j]|²), where the distance has single precision."""
    whole, columns = len(out) // LANES * LANES, centres.shape[1]
    for first in range(0, whole, LANES):
        gaps = load(centres, first) - point[0]
        squares = gaps * gaps
        for field in range(1, len(point)):
            gaps = load(centres, field * columns + first) - point[field]
            squares += gaps * gaps
        store(out, first, _exp_of_minus(minimum(sharpness * doubles(squares), 64.0)))
    for j in range(whole, len(out)):
        square = np.float32(0)
        for field in range(len(point)):
            square += (centres[field, j] - point[field]) * (centres[field, j] - point[field])
        out[j] = _exp_of_minus(min(sharpness * np.float64(square), 64.0))


@inner
def median_distance(points: Array, generator: Record) -> float:
    """The median distance over random pairs of points that differ; 1 if none do."""
    squares, found = scratch(_PAIRS, np.float32), 0
    for _ in range(_PAIRS):
        a, b = points[draw(generator, len(points))], points[draw(generator, len(points))]
        for field in range(len(a)):
            squares[found] += (a[field] - b[field]) * (a[field] - b[field])
        found += squares[found] > 0
    sort(squares[:found])
    median = math.sqrt(squares[found // 2]) if found else 1.0
    release(squares)
    return median


@inner
def choose_centres(points: Array, centres: Array, factor: Array, inverse: Array) -> int:
    """Fill `centres`, `factor` (Lᵀ) and `inverse` (of L's rows at the centres). Return the rank."""
    count, width = points.shape
    columns, residual = scratch((width, count), np.float32), scratch(count, np.float64)
    for i in range(count):
        residual[i] = 1.0
        for field in range(width):
            columns[field, i] = points[i, field]
    rank, pivot = 0, 0
    while rank < len(factor) and residual[pivot] > _RESIDUAL:
        column, scale = factor[rank], 1 / math.sqrt(residual[pivot])
        kernels(columns, points[pivot], 0.25, column)
        inverse[rank, rank] = scale
        for earlier in range(rank):
            add(column, -factor[earlier, pivot], factor[earlier])
            add(inverse[rank], -factor[earlier, pivot] * scale, inverse[earlier])
        for field in range(width):
            centres[field, rank] = points[pivot, field]
        pivot = 0
        for i in range(count):
            column[i] *= scale
            residual[i] -= column[i] * column[i]
            if residual[i] > residual[pivot]:
                pivot = i
        rank += 1
    release(columns)
    release(residual)
    return rank


@inner
def second_moments(rows: Array, scale: float, out: Array) -> None:
    """The lower triangle of scale·rows·rowsᵀ."""
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = scale * dot(rows[i], rows[j])


@inner
def _regulariser(eigenvalues: Array, features: Array, limit: float) -> float:
    """The largest λ from 100 down to 0.0001 whose relative difference (equation 12) is below `limit`."""
    variances = scratch(len(eigenvalues), np.float64)
    for i in range(len(eigenvalues)):
        variances[i] = dot(features[i], features[i])
    regulariser = 100.0
    for _ in range(36):
        lost = whole = 0.0
        for i in range(len(eigenvalues)):
            term = variances[i] * eigenvalues[i] / (eigenvalues[i] + regulariser)
            whole += term
            lost += term * regulariser / (eigenvalues[i] + regulariser)
        if lost < limit * whole:
            break
        regulariser /= 10 ** (1 / 6)
    release(variances)
    return regulariser


@inner
def project(
    centred: Array, window: int, limit: float, factor: Array, projection: Array, features: Array
) -> float:
    """Turn the inverse factor in `projection` into the projection, and return λ.

    `centred` has the training set's kernels less their mean, a column per point; `features` gets their
    projections.
    """
    rank, count = centred.shape
    gram, eigenvalues = scratch((rank, rank), np.float64), scratch(rank, np.float64)
    second_moments(factor, 2 * window / count, gram)
    diagonalise(gram, projection, eigenvalues)
    for i in range(rank):
        for j in range(rank):
            add(features[i], projection[i, j], centred[j])
    regulariser = _regulariser(eigenvalues, features, limit)
    for i in range(rank):
        shrink = regulariser / (eigenvalues[i] + regulariser)
        weight = math.sqrt(abs(1 - shrink * shrink))
        for j in range(rank):
            projection[i, j] *= weight
        for j in range(count):
            features[i, j] *= weight
    release(gram)
    release(eigenvalues)
    return regulariser
