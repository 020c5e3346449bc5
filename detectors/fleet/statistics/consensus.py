"""What a field's peers say that it should be: the median of the three that have matched it best.

Each peer is put into the field's own units by a straight line, so a member keeps its usual ratio or offset,
and the next best stands in for one that is absent.
"""

import math

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.peers import PEERS
from driftwire.detectors.fleet.state.records import VOICES, structure
from driftwire.detectors.jit.compiler import inner

LEAST_SAMPLES = 12  # that a peer must share with the field

_MATCH = structure(peer="i4", left="f4", offset="f4", slope="f4")  # `left` is the share of the field's sd
RANKING = structure(count="i8", best=(_MATCH, (PEERS,)))


@inner
def rank(ranking: Record, peer: int, theirs: Array, own: Array, most_left: float) -> None:
    """Enter a peer by its samples and the field's, unless it leaves more than `most_left`. NaN is absent."""
    count = x = y = xx = xy = yy = 0.0
    for row in range(len(own)):
        a, b = float(theirs[row]), float(own[row])
        if not math.isnan(a + b):
            count, x, y, xx, xy, yy = count + 1, x + a, y + b, xx + a * a, xy + a * b, yy + b * b
    spread, own_spread, shared = xx - x * x / count, yy - y * y / count, xy - x * y / count
    if count < LEAST_SAMPLES or spread <= 1e-12 * xx or own_spread <= 1e-12 * yy:
        return
    left = math.sqrt(max(1 - shared * shared / (spread * own_spread), 1e-12)) * (1 + LEAST_SAMPLES / count)
    if left <= most_left:
        place, ranking.count = ranking.count, ranking.count + 1
        while place and ranking.best[place - 1].left > left:
            ranking.best[place], place = ranking.best[place - 1], place - 1
        match = ranking.best[place]
        match.peer, match.left, match.slope = peer, left, shared / spread
        match.offset = (y - shared / spread * x) / count


@inner
def drop_worse(ranking: Record, factor: float) -> None:
    while ranking.count and ranking.best[ranking.count - 1].left > factor * ranking.best[0].left:
        ranking.count -= 1


@inner
def consensus(ranking: Record, values: Array, voices: Array) -> tuple[float, int]:
    """From each peer's value, with how many had a say. `voices` gets what each said, or else the result."""
    count = 0
    for place in range(ranking.count):
        match = ranking.best[place]
        if count < VOICES and not math.isnan(values[match.peer]):
            voices[count] = match.offset + match.slope * values[match.peer]
            count += 1
    if count == VOICES:
        a, b, c = voices[0], voices[1], voices[2]
        return max(min(a, b), min(max(a, b), c)), count
    agreed = (voices[0] + voices[count - 1]) / 2 if count else math.nan
    voices[count:] = agreed
    return agreed, count
