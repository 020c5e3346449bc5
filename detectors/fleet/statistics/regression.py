"""A robust ridge regression of a field on a few inputs, with curves, lags and the time of day.

    expected = Σ over inputs of (a line + hinges + lags + daily harmonics × the input) + daily harmonics

Outliers are reweighted by the Cauchy function (Holland and Welsch, 1977). The scale of the errors depends on
the level that is expected. It grows with the inputs' leverage, and with their distance beyond those that were
fitted. Leverage is estimated from a few projections (Hutchinson, 1989), which spares a matrix. The terms and
the constants were chosen on the machines of benchmarks/quality.
"""

import math

import numpy as np

from driftwire.detectors.core.linear import add, cholesky, dot, solve, solve_transposed
from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.settings import MOST_DRIVERS
from driftwire.detectors.fleet.state.records import structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import clear, release, scratch

LAGS = 4  # fading means that follow each input, in the columns after its own
HINGES, HARMONICS, NODES = 4, 4, 6  # nodes are the levels at which the scale is estimated
INPUTS = MOST_DRIVERS + 1
PROBES, DOUBT = 8, 9.0  # random directions that estimate leverage; and what its excess counts for
MINUTES = 24 * 60
# A term's ridge is SHRINK × (the errors' sd / its last weight)², so a useless one is dropped.
SHRINK, LEAST_RIDGE, MOST_RIDGE = 2.0, 1e-3, 1e4
PASSES, CAUCHY = 5, 3.0  # sds at which an error has half its weight
SD_PER_ERROR = 1.25  # of Gaussian errors, over their mean size
NEIGHBOUR, FLOOR = 0.05, 0.3  # at a node: the weight of the next nodes' errors, and the overall scale's share
FINEST = 0.015  # of the field's sd: a few hinges follow no curve more closely
# A lag gets the curve if its correlation with the field is so many times a shorter one's, and at least this.
CLEARLY, LEAST_CORRELATION = 1.02, 0.5
UNFAMILIAR = 0.5  # of the field's sd: added to the scale for each sd that an input lies beyond its range

_ANGLES = 2 * np.pi * np.arange(MINUTES) / MINUTES
_WAVES = np.column_stack([wave(k * _ANGLES) for k in (1, 2) for wave in (np.cos, np.sin)]).astype("f4")


def most_terms(lagged: int, others: int) -> int:
    return 1 + HARMONICS + (lagged + others) * (1 + HINGES + HARMONICS) + lagged * LAGS


TERMS = most_terms(MOST_DRIVERS, 1)
# Orthogonal rows of a Hadamard matrix, each with the same random signs.
_SIGNS = (-1.0) ** (
    np.bitwise_count(np.arange(PROBES)[:, None] & np.arange(TERMS)) + np.arange(TERMS) ** 2 * 7919 // 13 % 2
)

# The range is in sds, as are those of each other column's distance from the chosen one.
_INPUT = structure(mean="f4", per_sd="f4", low="f4", high="f4", column="i8", apart=("f4", (LAGS, 2)))
FIT = structure(
    terms="i2",  # 0: there is no fit
    inputs="i2",
    lagged="i2",  # the first so many inputs have lags
    has_clock="i2",
    low="f4",  # the range of what it expects
    high="f4",
    sd="f4",  # of the field
    left="f4",  # the share of the field's variation that it leaves
    least="f4",  # the range of the samples
    most="f4",
    leverage="f4",  # of an average sample
    scales=("f4", (NODES,)),
    about=(_INPUT, (INPUTS,)),
)


@inner
def _expand(fit: Record, inputs: Array, minute: int, terms: Array) -> tuple[int, float]:
    """Fill `terms`, the lines first. Returns their count, and the squared distance beyond the known range."""
    terms[0], count, beyond, waves = 1.0, 1 + fit.inputs, 0.0, _WAVES[minute]
    for wave in range(HARMONICS * fit.has_clock):
        terms[count] = waves[wave]
        count += 1
    for number in range(fit.inputs):
        about, row = fit.about[number], inputs[number]
        if about.per_sd == 0 and np.float32(row[0]) != about.mean:
            beyond = math.inf
        x = terms[1 + number] = (row[about.column] - about.mean) * about.per_sd
        beyond += max(x - about.high, about.low - x, 0.0) ** 2
        for hinge in range(HINGES):
            terms[count + hinge] = max(
                x - about.low - (about.high - about.low) * (hinge + 1) / (HINGES + 1), 0
            )
        count += HINGES
        for lag in range(LAGS if number < fit.lagged else 0):
            terms[count] = (row[lag + (lag >= about.column)] - about.mean) * about.per_sd - x
            beyond += max(about.apart[lag, 0] - terms[count], terms[count] - about.apart[lag, 1], 0.0) ** 2
            count += 1
        for wave in range(HARMONICS * fit.has_clock):
            terms[count] = waves[wave] * x
            count += 1
    return count, beyond


@inner
def _node(fit: Record, expected: float) -> tuple[int, float]:
    """The node below a level, and how far that is towards the next."""
    place = (expected - fit.low) / (fit.high - fit.low) * (NODES - 1)
    place = min(place, NODES - 1.001) if place > 0 else 0.0
    return int(place), place - int(place)


@inner
def _scale(fit: Record, expected: float) -> float:
    node, share = _node(fit, expected)
    return float(fit.scales[node] * (1 - share) + fit.scales[node + 1] * share)


@inner
def _within(fit: Record, expected: float, slack: float) -> float:
    """Curves overshoot where a machine is at its limit."""
    return float(min(max(expected, fit.least - slack), fit.most + slack))


@inner
def _leverage(table: Array, terms: Array) -> float:
    total = 0.0
    for probe in range(1, 1 + PROBES):
        total += dot(terms, table[probe, : len(terms)]) ** 2
    return total / PROBES


@inner
def predict(
    fit: Record, table: Array, inputs: Array, minute: int, terms: Array
) -> tuple[float, float, float, float]:
    """What is expected, and its sd; the inputs' sds beyond the known, and their leverage over the usual."""
    count, squared = _expand(fit, inputs, minute, terms)
    expected, leverage = dot(terms[:count], table[0, :count]), _leverage(table, terms[:count])
    beyond = min(math.sqrt(squared), 1e6)
    overshoot = expected - _within(fit, expected, beyond * fit.sd)
    variance = _scale(fit, expected) ** 2 * (1 + DOUBT * max(leverage - fit.leverage, 0.0))
    variance += (UNFAMILIAR * beyond * fit.sd) ** 2 + overshoot**2
    return expected - overshoot, math.sqrt(variance), beyond, leverage / fit.leverage


@inner
def _describe(about: Record, columns: Array, values: Array, sd: float, count: int) -> None:
    """Of the first `count` columns of an input, take the one that goes best with the field."""
    best, size = -1.0, len(values)
    for column in range(count):
        mean = variance = covariance = 0.0
        for row in range(size):
            mean += columns[row, column]
        mean /= size
        low = high = 0.0
        for row in range(size):
            x = columns[row, column] - mean
            variance, covariance = variance + x * x, covariance + x * values[row]
            low, high = min(low, x), max(high, x)
        per_sd = math.sqrt(size / variance) if high - low > 1e-6 * abs(mean) + 1e-30 else 0.0
        if abs(covariance) * per_sd > max(CLEARLY * best, LEAST_CORRELATION * size * sd if column else -1):
            best, about.column, about.per_sd = abs(covariance) * per_sd, column, per_sd
            about.mean, about.low, about.high = mean if per_sd else columns[0, 0], low * per_sd, high * per_sd
    about.apart[:] = 0.0
    for row in range(size):
        for lag in range(count - 1):
            apart = (columns[row, lag + (lag >= about.column)] - columns[row, about.column]) * about.per_sd
            about.apart[lag, 0], about.apart[lag, 1] = (
                min(about.apart[lag, 0], apart),
                max(about.apart[lag, 1], apart),
            )


@inner
def _reweigh(fit: Record, values: Array, expected: Array, weights: Array, least: float) -> None:
    """Estimate the scales from the errors, as the last weights clip them. Then weigh the errors anew."""
    sums, overall = scratch((2, NODES), np.float64), 0.0
    fit.low = fit.high = expected[0]
    for level in expected:
        fit.low, fit.high = min(fit.low, level), max(fit.high, level)
    for row in range(len(values)):
        error = SD_PER_ERROR * abs(values[row] - expected[row]) * min(math.sqrt(2 * weights[row]), 1.0)
        node, share = _node(fit, expected[row])
        overall += error / len(values)
        for place, part in ((node, 1 - share), (node + 1, share)):
            sums[0, place] += part * error
            sums[1, place] += part
    freedom = math.sqrt((len(values) + fit.terms / 2) / max(len(values) - fit.terms / 2, len(values) / 4))
    for node in range(NODES):
        total, count = overall / 10, 1 / 10
        for other in range(NODES):
            total += sums[0, other] * NEIGHBOUR ** abs(other - node)
            count += sums[1, other] * NEIGHBOUR ** abs(other - node)
        own = total / count
        fit.scales[node] = max(freedom * math.hypot(own, FLOOR * overall), least, FINEST * fit.sd, 1e-36)
    fit.left = freedom * overall / fit.sd if fit.sd else 1.0
    for row in range(len(values)):
        weights[row] = 1 / (1 + ((values[row] - expected[row]) / (CAUCHY * _scale(fit, expected[row]))) ** 2)
    release(sums)


@inner
def learn(fit: Record, table: Array, inputs: Array, minutes: Array, values: Array, least: float) -> None:
    """Fit samples, whose `inputs` are samples × inputs × (1 + LAGS). No scale is to be below `least`.

    `table` gets the weights of the terms, and then the probes. The caller sets the fit's `inputs`,
    `lagged` and `has_clock`.
    """
    size, mean, variance = len(values), 0.0, 0.0
    fit.least = fit.most = values[0]
    for value in values:
        mean, fit.least, fit.most = mean + value / size, min(fit.least, value), max(fit.most, value)
    for value in values:
        variance += (value - mean) ** 2 / size
    fit.sd = math.sqrt(variance)
    for number in range(fit.inputs):
        _describe(fit.about[number], inputs[:, number], values, fit.sd, 1 + LAGS * (number < fit.lagged))
    design, room = scratch((size, TERMS), np.float64), scratch((4, max(size, TERMS)), np.float64)
    expected, weights, count = room[0, :size], room[1, :size], 0
    for row in range(size):
        count, weights[row] = _expand(fit, inputs[row], minutes[row], design[row])[0], 1.0
    fit.terms, gram, solution = count, scratch((count, count), np.float64), room[2, :count]
    ridges = room[3]
    ridges[:] = 1.0
    for _ in range(PASSES):
        clear(gram)
        clear(solution)
        for row in range(size):
            add(solution, weights[row] * values[row], design[row, :count])
            for term in range(count):
                add(gram[term, : term + 1], weights[row] * design[row, term], design[row, : term + 1])
        for term in range(1, count):
            gram[term, term] += ridges[term] if term > fit.inputs else LEAST_RIDGE
        cholesky(gram)
        solve(gram, solution)
        solve_transposed(gram, solution)
        for row in range(size):
            expected[row] = _within(fit, dot(design[row, :count], solution), 0.0)
        _reweigh(fit, values, expected, weights, least)
        for term in range(count):
            ridge = SHRINK * (fit.left * fit.sd) ** 2 / (solution[term] ** 2 + 1e-300)
            ridges[term] = min(max(ridge, LEAST_RIDGE), MOST_RIDGE)
    for row in range(1 + PROBES):
        if row:
            for term in range(count):
                solution[term] = _SIGNS[row - 1, term]
            solve_transposed(gram, solution)
        for term in range(count):
            table[row, term] = solution[term]
    fit.leverage = 0.0
    for row in range(size):
        fit.leverage += _leverage(table, design[row, :count]) / size
    release(design)
    release(room)
    release(gram)
