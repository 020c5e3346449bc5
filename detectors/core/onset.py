"""Finds where in a window a change began, from the bin that each reading fell in."""

import math

import numpy as np

from driftwire.detectors.core.numerics import Array
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import release, scratch


@inner
def changed_readings(bins: Array, start: int, stop: int, reference: Array) -> int:
    """How many readings at the end of the window are least like the `reference` counts, by likelihood ratio.

    `bins` is a ring, and the window is its readings `start` to `stop - 1`.
    """
    total = 0.0
    for b in range(len(reference)):
        total += reference[b] + 0.5
    counts = scratch(len(reference), np.float64)
    # The ratio of sequential predictions, which unlike a plain G statistic does not grow with noise.
    evidence, most, changed = 0.0, -math.inf, stop - start
    for seen in range(stop - start):
        b = bins[(stop - 1 - seen) % len(bins)]
        expected = (reference[b] + 0.5) / total
        evidence += math.log((counts[b] + 0.5) / (seen + 0.5 * len(reference)) / expected)
        counts[b] += 1
        if evidence > most:
            most, changed = evidence, seen + 1
    release(counts)
    return changed
