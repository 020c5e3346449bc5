"""The multiscale test: one series against its own past, at time scales that double. The method is ours.

At each scale, with block means b₁, b₂, … up to the newest, bₙ:

    contrast = (bₙ + bₙ₋₁) / 2 − a fading mean of the blocks before those two
    sd       = the root mean square of that scale's earlier contrasts
    t        = contrast / sd

So whatever the field has always done at that time scale (wander, cycle, burst) is no news. `t` is read as
Student's, with few degrees of freedom while the past is short or has heavy tails.
"""

import math

import numpy as np

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.engine.evidence import log_arl_of, note
from driftwire.detectors.fleet.engine.interface import BLOCK, CHANGE, RETURN, ROUTINE
from driftwire.detectors.fleet.state.records import SHORT, shorten, structure
from driftwire.detectors.fleet.statistics.usual import is_steady, learn_usual
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.instructions import lengthened, shortened
from driftwire.detectors.jit.memory import clear
from driftwire.detectors.storage.component import Members

# These were chosen on the synthetic streams of benchmarks/quality.
LAG = 3  # blocks that a contrast waits before it is learned, so that a change cannot inflate its own sd
REFERENCE = 2  # blocks that the reference remembers
LONG_REFERENCE = 12  # at the longest scale, which sees slow ramps, and for series of long blocks
MEMORY = 1 << 15  # readings that an sd remembers, or 256 contrasts if that is more
LEAST_LEARNED = 4  # contrasts, before a scale is tested
CLIP = 6.0  # sds: clip each contrast, so that one outlier cannot inflate the estimate
FORGOTTEN = 0.02  # once old contrasts weigh this little they go altogether, however large they were
MOST_SKEW = 0.5  # beyond this the kurtosis accounts for the tail
NOTABLE = 3.0  # sds; below this the run length is not worth computing
BEYOND, BEYOND_STEADY = (
    2.0,
    1.15,
)  # times the largest earlier contrast: in a series that wanders, and a steady one
YOUNG = 2048  # readings, within which the largest contrast fades quickly, as a rough start must
BURSTY = 0.002  # the share of readings that begin an excursion, from which no series counts as steady
KEPT_CONTRASTS = 32  # after a change, an sd counts for no more than this many
SEEDED = 4  # blocks that a reference counts for, where it begins at the usual value
COUNTED = 24  # blocks; from here on only their number modulo 2 × LAG matters

SCALE = structure(
    previous="f8",  # the last block's mean
    reference="f8",  # the fading mean of the blocks before that
    blocks="i2",  # since the baseline began
    learned="i2",  # contrasts in the sd
    square=SHORT,  # their mean square
    fourth=SHORT,  # their mean fourth power
    # The part of those two that the newer contrasts make up, and those contrasts' weight.
    new_square=SHORT,
    new_fourth=SHORT,
    new_weight="f4",
    waiting=(SHORT, (LAG,)),  # contrasts yet to be learned
    peak=SHORT,  # the largest of those that were, fading
)


@inner
def _freedom(scale: Record, sd: float, whiteness: float, shortest: bool) -> float:
    """The degrees of freedom of a scale's t."""
    # Contrasts overlap, so each is worth half an independent one, or a quarter where the field wanders.
    independent = scale.learned * (1 + whiteness) / 4
    # Where each scale so far has behaved as white noise would, the shorter ones tell the sd too.
    freedom = independent + 3 + (0 if shortest else 16 * whiteness)
    # Kurtosis beyond its standard error leads towards 6 degrees, at which a burst 50 times the usual is rare.
    excess = lengthened(scale.fourth) / sd**2 / sd**2 - 3 - math.sqrt(48 / scale.learned)
    return float(1 / (1 / freedom + excess / (3 + 6 * excess)) if excess > 0 else freedom)


@inner
def _reach(skew: float, contrast: float, window: int) -> float:
    """How much farther a mean of skewed readings reaches on this side: Cornish and Fisher's first term."""
    of_mean = math.copysign(1.0, contrast) * skew / math.sqrt(window)
    return 1 + min(max(of_mean, 0.0), MOST_SKEW) / 2


@inner
def _toward(mean: int, value: float, weight: float) -> int:
    return int(shortened(lengthened(mean) + weight * (value - lengthened(mean))))


@inner
def _learn(scale: Record, contrast: float, sd: float, block: int, is_young: bool) -> None:
    square = contrast * contrast
    if scale.learned >= LEAST_LEARNED:
        square = min(square, (CLIP * sd) ** 2)
    if scale.learned < 256 or scale.learned * block < MEMORY:
        scale.learned += 1
    weight = 2 / (scale.learned + 1)  # in proportion to age, so that a rough start fades
    faded = lengthened(scale.peak) * (1 - (weight / 2 if is_young else min(block, 128) / MEMORY))
    scale.peak = shortened(max(abs(contrast), faded))
    scale.square = _toward(scale.square, square, weight)
    scale.fourth = _toward(scale.fourth, square * square, weight)
    scale.new_square = _toward(scale.new_square, square, weight)
    scale.new_fourth = _toward(scale.new_fourth, square * square, weight)
    scale.new_weight += weight * (1 - scale.new_weight)
    if scale.new_weight > 1 - FORGOTTEN:
        scale.square = shortened(lengthened(scale.new_square) / scale.new_weight)
        scale.fourth = shortened(lengthened(scale.new_fourth) / scale.new_weight)
        scale.new_square = scale.new_fourth = scale.new_weight = 0


@inner
def _is_plain(field: Record, usual: Record) -> bool:
    return bool(is_steady(usual) and field.excursion.rate < BURSTY)


@inner
def update(
    field: Record,
    series: int,
    scales: Array,
    usual: Record,
    block: int,
    value: float,
    floor: float,
    least: float,
    skew: float,
    wanders: bool,
) -> bool:
    """Add the mean of one block of `block` readings, and test each scale that this completes a block of.

    `floor` is the least sd of the shortest scale, and `least` the least contrast that counts. Returns whether
    the field has new evidence.
    """
    noted, whiteness, sample, is_coarse = False, 1.0, value, block > BLOCK
    beyond = BEYOND_STEADY if _is_plain(field, usual) else BEYOND
    for number in range(len(scales)):
        scale = scales[number]
        recent = (scale.previous + value) / 2
        behind = scale.blocks - 1  # blocks in the reference
        memory = LONG_REFERENCE if number == len(scales) - 1 or is_coarse else REFERENCE
        sd = max(math.sqrt(lengthened(scale.square)), floor)
        if number and sd > 0:
            # The field's model knows that it wanders long before the scales can tell.
            whiteness = 0.0 if wanders else min(whiteness, (floor / sd) ** 4)
        if behind >= 2:
            contrast = recent - scale.reference
            if (
                abs(contrast) > max(NOTABLE * sd, least, beyond * lengthened(scale.peak))
                and sd > 0
                and scale.learned >= LEAST_LEARNED
            ):
                young = math.sqrt(
                    (2 + 4 / min(behind, memory)) / (2 + 4 / memory)
                )  # a short reference is noisy
                ratio = contrast / (young * _reach(skew, contrast, 2 * block) * sd)
                freedom = _freedom(scale, sd, whiteness, number == 0)
                log_arl = log_arl_of(ratio, freedom, block)
                noted |= note(field, series, log_arl, 2 * block, scale.reference, recent, usual)
            place = np.uint32(behind) % np.uint32(LAG)
            if behind >= 2 + LAG:
                _learn(scale, lengthened(scale.waiting[place]), sd, block, field.position.count < YOUNG)
            scale.waiting[place] = shortened(contrast)
        if behind == 0:
            scale.reference = scale.previous
        elif behind > 0:
            scale.reference += (scale.previous - scale.reference) / min(behind + 1, memory)
        scale.previous = value
        scale.blocks = COUNTED if behind + 2 == COUNTED + 2 * LAG else behind + 2
        if scale.blocks % 2:
            break
        # Averaging twice as many readings is not trusted to do more than it does for white noise.
        value, block, floor = recent, 2 * block, sd * math.sqrt(0.5)
    learn_usual(field, usual, sample)
    return noted


@inner
def restart(scales: Array, usual: Record, is_own: bool, field: Record, context: Record) -> None:
    """Begin new references. The sds stay, so that a further change is found at once.

    After a return they begin at the usual value, so whatever has not come back is found again.
    """
    # What was routine is learned whole. A change counts for less, and only where such are to be expected.
    learned = 1.0 if context.cause == ROUTINE and is_own else 0.0
    if context.cause == CHANGE and field.excursion.rate >= BURSTY:
        learned = 0.7
    is_seeded = context.cause == RETURN and is_steady(usual) and usual.epoch == field.ledger.epoch
    for scale in scales:
        scale.blocks, scale.learned = SEEDED * is_seeded, min(scale.learned, KEPT_CONTRASTS)
        scale.previous = scale.reference = usual.mean
        for contrast in scale.waiting:
            scale.peak = shortened(max(lengthened(scale.peak), learned * abs(lengthened(contrast))))
        clear(scale.waiting)


@inner
def distrust(scales: Array) -> None:
    """The noise is not what it was, so let new contrasts soon outweigh the old."""
    for scale in scales:
        scale.learned = min(scale.learned, LEAST_LEARNED)
        scale.new_square = scale.new_fourth = scale.new_weight = scale.peak = 0


def without_bursts(members: Members) -> None:
    """A migration. Version 1 of each part that has scales also kept the size of recurring bursts in them."""
    for name in [name for name in members if name.endswith((".dropped", ".burst"))]:
        del members[name]


def in_fewer_bytes(members: Members) -> None:
    """A migration. Version 2 kept every member in 64 bits."""
    for name, value in members.items():
        if name.endswith(("square", "fourth", ".waiting", ".peak")):
            members[name] = shorten(value)
        elif name.endswith(".blocks"):
            members[name] = np.where(value < COUNTED, value, COUNTED + value % (2 * LAG))
