"""Tests one feature against its own past, at time scales that double from rung to rung.

On each rung, the *contrast* is the mean of the last two blocks minus a fading mean of the blocks before.
Its *yardstick* is the root mean square of that rung's earlier contrasts, so whatever the field has always
done at that time scale (wander, cycle, burst) is no news. The ratio of the two is read as Student's t, and
stated as a *rarity*: the log of the number of healthy readings per contrast as large, over all rungs.
"""

import math
from typing import Any

from detectors.compiled import kernel
from detectors.fleet.state import LAG, RUNG, RUNG_BYTES
from detectors.memory import record

REFERENCE = 4  # blocks that the reference remembers
LONG_REFERENCE = 8  # on the top rung, which is the one that sees slow ramps
MEMORY = 1 << 15  # readings that a yardstick remembers
LEAST_LEARNED = 4
FREEDOM = 0.5  # degrees of freedom per contrast: they overlap, and the older ones weigh less
PRIOR_FREEDOM = 3.0  # for what the rung below says
MOST_LEARNED = 6.0  # yardsticks; no one event may deafen a rung
PEAK = 4.0  # yardsticks; a larger contrast in the past shows heavy tails, and lengthens the yardstick
TESTS = 4.0  # rungs overlap, so that all those of a field act as about this many independent tests
NOTABLE = 3.0  # yardsticks; below this the rarity is not worth computing


@kernel
def rarity_of(ratio: float, freedom: float, block: int) -> float:
    """The rarity of a t statistic that is computed once a block. Wallace's approximation, then Mills'."""
    square = (freedom - 0.5) * math.log1p(ratio * ratio / freedom)
    return square / 2 + math.log(math.sqrt(square * math.pi / 2) * block / TESTS)


@kernel
def _learn(rung: Any, contrast: float, floor: float, block: int) -> None:
    size = abs(contrast)
    if rung.learned >= LEAST_LEARNED:
        size = min(size, MOST_LEARNED * max(math.sqrt(rung.square), floor, rung.peak / PEAK))
    rung.learned = min(rung.learned + 1, max(MEMORY / block, 256))
    weight = 2 / (rung.learned + 1)  # in proportion to age, so that a rough start is forgotten
    rung.square += weight * (size * size - rung.square)
    rung.peak = max(size, rung.peak * (1 - weight / 2))


@kernel
def climb(
    at: int, rungs: int, block: int, value: float, floor: float, least: float
) -> tuple[float, int, float, float]:
    """Add the mean of one block to the ladder at `at`, and test each rung that this completes a block of.

    `floor` is the least yardstick of the lowest rung, and `least` the least contrast that counts. Returns
    the greatest rarity, with its window, its reference and its recent mean.
    """
    best = (0.0, 0, 0.0, 0.0)
    for height in range(rungs):
        rung = record(at + height * RUNG_BYTES, RUNG)
        recent = (rung.previous + value) / 2
        behind = rung.blocks - 1  # blocks in the reference
        memory = LONG_REFERENCE if height == rungs - 1 else REFERENCE
        yardstick = max(math.sqrt(rung.square), floor)
        if behind >= 2:
            contrast = recent - rung.reference
            young = math.sqrt((2 + 4 / min(behind, memory)) / (2 + 4 / memory))
            ratio = abs(contrast) / (young * max(yardstick, rung.peak / PEAK))
            if rung.learned >= LEAST_LEARNED and ratio > NOTABLE and abs(contrast) > least:
                rarity = rarity_of(min(ratio, 1e6), FREEDOM * rung.learned + PRIOR_FREEDOM, block)
                if rarity > best[0]:
                    best = (rarity, 2 * block, rung.reference, recent)
            # A contrast is learned late, so that a change cannot lengthen its own yardstick.
            if behind >= 2 + LAG:
                _learn(rung, rung.waiting[behind % LAG], floor, block)
            rung.waiting[behind % LAG] = contrast
        if behind == 0:
            rung.reference = rung.previous
        elif behind > 0:
            rung.reference += (rung.previous - rung.reference) / min(behind + 1, memory)
        rung.previous = value
        rung.blocks += 1
        if rung.blocks % 2:
            break
        # Averaging twice as many readings is not trusted to do more than it does for white noise.
        value, block, floor = recent, 2 * block, yardstick * math.sqrt(0.5)
    return best
