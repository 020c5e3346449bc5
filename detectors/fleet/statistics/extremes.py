"""The furthest that a field has ever gone in one direction, and whether a value lies well beyond that.

A heavy tail sets records by wide margins as a matter of course, and its few largest values lie far apart. So
a record is measured by their spacing.
"""

from driftwire.detectors.core.numerics import Array
from driftwire.detectors.jit.compiler import inner

KEPT = 6  # excursions' peaks
SPACINGS = 1.75  # the margin of a record, in distances from the largest of those to the smallest


@inner
def add_peak(peaks: Array, count: int, peak: float) -> float:
    """Keep it if among the largest. Returns its margin over the record as a multiple of the least, or 0."""
    margin = 0.0
    if count >= KEPT and peak > peaks[0]:
        margin = (peak - peaks[0]) / max(SPACINGS * (peaks[0] - peaks[KEPT - 1]), 1e-300)
    for place in range(min(count + 1, KEPT)):
        if place == count or peak > peaks[place]:
            peaks[place], peak = peak, peaks[place]
    return margin
