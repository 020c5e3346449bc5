"""When a change that LSDD found began, and in which fields. The paper gives only the time of the warning."""

import math

import numpy as np

from driftwire.detectors.core.linear import add, dot
from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import array, clear, release, scratch
from driftwire.detectors.methods.lsdd.basis import kernels
from driftwire.detectors.methods.lsdd.model import MEAN, Parts

_SAMPLE = 100


@inner
def changed_readings(p: Record, s: Record, model: Parts, gap: Array) -> int:
    """How many of the last readings stand out along `gap`, the window's kernels less the reference's."""
    sums, projection, centres, ring = model.sums, model.projection, model.centres, model.ring
    witness, k = scratch(s.rank, np.float64), scratch(s.rank, np.float64)
    for row in projection:
        add(witness, dot(row, gap), row)
    usual = dot(witness, sums[p.members]) / (s.absorbed if p.reference == MEAN else p.window)
    excess, most, changed = 0.0, -math.inf, 1
    for count in range(1, s.cursor.stop - s.cursor.start + 1):
        kernels(centres, ring[(s.cursor.stop - count) % len(ring)], 0.5, k)
        excess += dot(witness, k) - usual
        if excess / math.sqrt(count) > most:
            most, changed = excess / math.sqrt(count), count
    release(witness)
    release(k)
    return changed


@inner
def share_out(ring: Array, cursor: Record, changed: int, reference: Array, out: Record) -> None:
    """Split the score among the fields, from the changed readings and a sample of the reference.

    The distance between two samples is the mean of 1 − kernel over pairs from both, less that over pairs
    within each. A pair's term goes to the fields in proportion to their squared differences.
    """
    width = ring.shape[1]
    shares, squares = array(out.shares, width, np.float64), scratch(width, np.float64)
    new = _SAMPLE if changed > _SAMPLE else 2 if changed < 2 else changed
    old = _SAMPLE if len(reference) > _SAMPLE else len(reference)
    clear(shares)
    for i in range(old + new):
        a = reference[i] if i < old else ring[(cursor.stop - 1 - i + old) % len(ring)]
        for j in range(i):
            b = reference[j] if j < old else ring[(cursor.stop - 1 - j + old) % len(ring)]
            distance = 1e-30
            for f in range(width):
                squares[f] = (a[f] - b[f]) * (a[f] - b[f])
                distance += squares[f]
            pairs = -old * (old - 1) if i < old else old * new if j < old else -new * (new - 1)
            add(shares, (1 - math.exp(-distance / 2)) / distance / pairs, squares)
    total = 0.0
    for f in range(width):
        shares[f] = shares[f] if shares[f] > 0 else 0.0
        total += shares[f]
    for f in range(width):
        shares[f] = out.score * (shares[f] / total if total else 1 / width)
    release(squares)
