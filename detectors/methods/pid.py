"""Partition incremental discretisation (PiD): histogram edges learned in one pass, in two layers.

The first layer is a fine grid: bin i runs from `edges[i]` to `edges[i + 1]`, and `used` bins exist.
"""

from driftwire.detectors.core.numerics import Array
from driftwire.detectors.jit.compiler import inner


@inner
def _make_room(edges: Array, counts: Array, used: int) -> int:
    """If the grid is full, join the two neighbours that hold least."""
    if used < len(counts):
        return used
    lightest = 0
    for i in range(1, used - 1):
        if counts[i] + counts[i + 1] < counts[lightest] + counts[lightest + 1]:
            lightest = i
    counts[lightest] += counts[lightest + 1]
    for i in range(lightest + 1, used):
        edges[i] = edges[i + 1]
        counts[i] = counts[i + 1] if i + 1 < used else 0
    return used - 1


@inner
def count_in_grid(edges: Array, counts: Array, used: int, seen: int, value: float) -> int:
    """Count `value` after `seen` others; return the bins now used. Ends extend and crowded bins split."""
    if used == 0:
        edges[0] = edges[1] = value
        counts[0] = 1
        return 1
    used = _make_room(edges, counts, used)
    if value > edges[used]:
        edges[used + 1], counts[used] = value, 1
        return used + 1
    at, edge, lower, upper = 0, value, 1.0, counts[0] * 1.0
    if value >= edges[0]:
        while value > edges[at + 1]:
            at += 1
        counts[at] += 1
        edge = edges[at] / 2 + edges[at + 1] / 2
        if counts[at] < 2 + 2 * seen / len(counts) or not edges[at] < edge < edges[at + 1]:
            return used
        lower = upper = counts[at] / 2
    for i in range(used, at, -1):
        edges[i + 1], counts[i] = edges[i], counts[i - 1]
    if value < edges[0]:
        edges[1], edges[0] = edges[0], value
    else:
        edges[at + 1] = edge
    counts[at], counts[at + 1] = lower, upper
    return used + 1


@inner
def merge_grid(edges: Array, counts: Array, used: int, seen: int, merged: Array) -> None:
    """The second layer: fill `merged` with the edges of bins of equal frequency, ends included."""
    bins = len(merged) - 1
    merged[0], merged[bins] = edges[0], edges[used]
    at, passed = 0, 0.0
    for b in range(1, bins):
        wanted = b * seen / bins
        while at + 1 < used and passed + counts[at] < wanted:
            passed += counts[at]
            at += 1
        merged[b] = edges[at] + (edges[at + 1] - edges[at]) * (wanted - passed) / counts[at]
