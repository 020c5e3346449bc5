"""The exact MODL discretisation of two samples.

The samples arrive merged and in order, as a path: point j is the number of reference and of window values
before the j-th place where a cut is worth trying. A model with I intervals costs, in nats,

    log N + prior(I) + Σ interval(a, b),   prior(I) = log C(N + I − 1, I − 1),   interval = log (a + b + 1)! /
    (a! b!).

Let f(I) be the least sum over I intervals. Minimising with a fixed penalty β per cut gives g(β), and with it
the line f(I) ≥ g(β) − β(I − 1) for every I. The prior is concave, so a pass with β = its slope at I finds a
model at least as good as any with I intervals. Passes are made until the lines rule out every I that could
beat the best model found.
"""

import math
from typing import Any

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.numerics import Array
from driftwire.detectors.jit.compiler import inner, vectorised
from driftwire.detectors.jit.memory import array, record, release, scratch

POINT = np.dtype([("reference", "i4"), ("window", "i4")])
TABLES = np.dtype([("factorials", "i8"), ("nodes", "i8")])  # how many of each follow

_POWERS = 8
_MARGIN = 1.03  # the quadrature is within 2% of the integral, and must never be below it
_LARGEST_TIE = 64  # in the quadrature, a larger group of both classes could underflow
_EPSILON = 1e-9
_CUT = np.dtype(
    [
        ("reference", "i8"),
        ("window", "i8"),
        ("cost", "f8"),  # of the best model up to here
        ("intervals", "i8"),
        (
            "low_before",
            "f8",
        ),  # range of the window's share over stretches of its last interval that end here,
        ("high_before", "f8"),
        ("rises", "i8"),  # and whether stretches that start here have been above that range, or below
        ("falls", "i8"),
    ]
)


def tables(most: int) -> npt.NDArray[np.uint8]:
    """What `saving` needs for up to `most` values: log factorials, and a Gauss-Legendre rule."""
    factorials = np.array([math.lgamma(n + 1) for n in range(2 * most + 2)])
    nodes, weights = np.polynomial.legendre.leggauss(16 * math.ceil(math.sqrt(most) / 10))
    share, powers = (nodes + 1) / 2, np.arange(_POWERS)[:, None]
    header = np.array([(len(factorials), len(nodes))], TABLES)
    parts: list[Any] = [header, factorials, weights / 2 * _MARGIN, (1 - share) ** powers, share**powers]
    return np.concatenate([part.ravel().view(np.uint8) for part in parts])


_HEADER = TABLES.itemsize


@vectorised
def _lower_bound(table: int, path: Array, penalty: float) -> float:
    """A number no larger than g(penalty), in time linear in the path.

    exp(−interval) is the integral of p^b (1 − p)^a. With that as a sum over nodes, taking the best last cut
    for each node separately can only overstate the likelihood.
    """
    sizes = record(table, TABLES)
    count = sizes.nodes
    start = table + _HEADER + 8 * sizes.factorials
    weights = array(start, count, np.float64)
    powers = array(start + 8 * count, (2, _POWERS, count), np.float64)
    best = scratch(count, np.float64)
    discount, cut, likelihood, bound = math.exp(-penalty), 1.0, 1.0, 0.0
    for j in range(1, len(path)):
        a, b = path[j].reference - path[j - 1].reference, path[j].window - path[j - 1].window
        if a and b and a + b > _LARGEST_TIE:
            bound = -1e300
            break
        while a + b:
            some_a, some_b = a if a < _POWERS else _POWERS - 1, b if b < _POWERS else _POWERS - 1
            of_a, of_b = powers[0, some_a], powers[1, some_b]
            likelihood = 0.0
            for q in range(count):
                best[q] = (best[q] if best[q] > cut else cut) * of_a[q] * of_b[q]
                likelihood += weights[q] * best[q]
            if likelihood < 1e-100:
                for q in range(count):
                    best[q] /= likelihood
                bound -= math.log(likelihood)
                likelihood = 1.0
            a, b, cut = a - some_a, b - some_b, 0.0
        cut = likelihood * discount
    release(best)
    return bound - math.log(likelihood)


@inner
def _best_model(factorials: Array, path: Array, penalty: float) -> tuple[float, int]:
    """g(penalty) and its number of intervals, by dynamic programming.

    The cost of an interval is concave in its counts, so a best cut is a corner of the convex hull of the path
    between its neighbours. A cut that has ceased to be one is dropped.
    """
    cuts = scratch(len(path), _CUT)
    cuts[0].cost, cuts[0].low_before, cuts[0].high_before = -penalty, -1.0, -1.0
    live, least, intervals = 1, 0.0, 0
    for j in range(1, len(path)):
        least, low, high, last_low, last_high = math.inf, 2.0, -1.0, 0.0, 0.0
        first = live
        for i in range(live - 1, -1, -1):
            cut = cuts[i]
            a, b = path[j].reference - cut.reference, path[j].window - cut.window
            share = b / (a + b)
            low, high = share if share < low else low, share if share > high else high
            cost = cut.cost + penalty + factorials[a + b + 1] - factorials[a] - factorials[b]
            if cost < least:
                least, intervals, last_low, last_high = cost, cut.intervals + 1, low, high
            cut.rises |= share >= cut.low_before
            cut.falls |= share <= cut.high_before
            if cut.rises and cut.falls:
                first = i
        kept = first
        for i in range(first, live):
            if not (cuts[i].rises and cuts[i].falls):
                cuts[kept] = cuts[i]
                kept += 1
        cut, live = cuts[kept], kept + 1
        cut.reference, cut.window, cut.cost, cut.intervals = (
            path[j].reference,
            path[j].window,
            least,
            intervals,
        )
        cut.low_before, cut.high_before, cut.rises, cut.falls = last_low, last_high, 0, 0
    release(cuts)
    return least, intervals


@inner
def _prior(factorials: Array, n: int, intervals: int) -> float:
    return float(factorials[n + intervals - 1] - factorials[intervals - 1] - factorials[n])


@inner
def saving(table: int, path: Array) -> tuple[float, float]:
    """The nats that the best model saves over the model of one interval, and that one's cost."""
    factorials = array(table + _HEADER, record(table, TABLES).factorials, np.float64)
    a, b = path[len(path) - 1].reference, path[len(path) - 1].window
    n = a + b
    best = null = factorials[n + 1] - factorials[a] - factorials[b]
    floors = scratch(len(path), np.float64)  # floors[I] ≤ f(I)
    doubt, passes = 2 if len(path) > 2 else 0, 0
    while doubt:
        if passes < 2:
            # Two cheap passes, one for few intervals and one for many, settle nearly all stationary windows.
            aim = len(path) // 2 + 4 if passes else 4
            penalty = math.log((n + aim) / aim)
            cost = _lower_bound(table, path, penalty)
        else:
            penalty = math.log((n + doubt) / doubt)
            cost, intervals = _best_model(factorials, path, penalty)
            total = cost - penalty * (intervals - 1) + _prior(factorials, n, intervals)
            best = total if total < best - _EPSILON else best
            floors[doubt] = math.inf
        passes += 1
        doubt, lowest = 0, best - _EPSILON
        for intervals in range(2, len(path)):
            if cost - penalty * (intervals - 1) > floors[intervals]:
                floors[intervals] = cost - penalty * (intervals - 1)
            if floors[intervals] + _prior(factorials, n, intervals) < lowest:
                doubt, lowest = intervals, floors[intervals] + _prior(factorials, n, intervals)
    release(floors)
    return null - best, null + math.log(n)
