"""Thresholds for the LSDD of two windows of `window` stationary readings.

`features` holds the training set's projections less their mean, a column per reading.
"""

import math

import numpy as np

from driftwire.detectors.core.linear import add, diagonalise, dot
from driftwire.detectors.core.numerics import Array, Record, draw, sort
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import release, scratch
from driftwire.detectors.methods.lsdd.basis import second_moments

LEVELS = np.dtype([("clear", "f8"), ("warning", "f8"), ("confirm", "f8")])

_BLOCK, _BLOCKS, _TOP = 1000, 2000, 100


@inner
def bootstrap(
    features: Array, window: int, rounds: int, generator: Record, rates: Record, levels: Record
) -> None:
    """The paper's thresholds: quantiles over pairs of windows drawn with replacement."""
    rank, count = features.shape
    scores, weights = scratch(rounds, np.float32), scratch(count, np.float64)
    for turn in range(rounds):
        for i in range(count):
            weights[i] = 0.0
        for _ in range(window):
            weights[draw(generator, count)] += 1
            weights[draw(generator, count)] -= 1
        for i in range(rank):
            gap = dot(features[i], weights) / window
            scores[turn] += gap * gap
    sort(scores)
    # A new score exceeds the k-th largest with probability k/(rounds + 1).
    levels.clear = scores[rounds - int(rates.clear * rounds + 0.5)]
    levels.warning = scores[rounds - int(rates.warning * rounds + 0.5)]
    levels.confirm = scores[rounds - int(rates.confirm * rounds + 0.5)]
    release(scores)
    release(weights)


@inner
def _quantile(weights: Array, top: float, rate: float) -> float:
    """What Σ weights·χ²₁ exceeds at this rate, by the saddlepoint approximation of Lugannani and Rice."""
    low, high, level = 0.0, 0.5 / top, 0.0
    for _ in range(16):
        t = (low + high) / 2
        level, curvature, product = 0.0, 0.0, 1.0
        for weight in weights:
            tilted = weight / (1 - 2 * t * weight)
            level += tilted
            curvature += 2 * tilted * tilted
            product *= 1 - 2 * t * weight
        w, u = math.sqrt(abs(2 * t * level + math.log(product))), t * math.sqrt(curvature)
        tail = math.erfc(w / math.sqrt(2)) / 2 + math.exp(-w * w / 2) / math.sqrt(2 * math.pi) * (
            1 / u - 1 / w
        )
        low, high = (t, high) if tail > rate else (low, t)
    return level


@inner
def chi_square(features: Array, window: int, confirm: float, rates: Record, levels: Record) -> float:
    """Thresholds from the score's limit, a weighted sum of χ². Return the rise for e times fewer alarms."""
    rank, count = features.shape
    covariance, weights = scratch((rank, rank), np.float64), scratch(rank, np.float64)
    second_moments(features, 2 / window / count, covariance)
    unused = scratch((rank, 0), np.float64)
    diagonalise(covariance, unused, weights)
    top = 1e-30
    for weight in weights:
        top = weight if weight > top else top
    levels.clear = _quantile(weights, top, rates.clear)
    levels.warning = _quantile(weights, top, rates.warning)
    levels.confirm = _quantile(weights, top, confirm)
    release(covariance)
    release(weights)
    release(unused)
    return 2 * top


@inner
def sliding_level(features: Array, window: int, hop: int, run_length: float, generator: Record) -> float:
    """What a sliding window exceeds once per run length, from the tail of simulated block maxima."""
    rank, count = features.shape
    rows = scratch((count, rank), np.float64)
    for i in range(rank):
        for j in range(count):
            rows[j, i] = features[i, j]
    drawn, total, peaks = scratch(window, np.int64), scratch(rank, np.float64), scratch(_BLOCKS, np.float32)
    slot, due = 0, window
    for i in range(-window, _BLOCK * _BLOCKS):
        if i >= 0:
            add(total, -1.0, rows[drawn[slot]])
        drawn[slot] = draw(generator, len(rows))
        add(total, 1.0, rows[drawn[slot]])
        slot, due = 0 if slot + 1 == window else slot + 1, due - 1
        if due == 0:
            due, score = hop, 2 * dot(total, total) / (window * window)
            if i >= 0 and score > peaks[i // _BLOCK]:
                peaks[i // _BLOCK] = score
    sort(peaks)
    base, excess = peaks[_BLOCKS - _TOP - 1], 0.0
    for i in range(_BLOCKS - _TOP, _BLOCKS):
        excess += (peaks[i] - base) / _TOP
    release(rows)
    release(drawn)
    release(total)
    release(peaks)
    return float(base + excess * math.log(_TOP / _BLOCKS * run_length / _BLOCK))
