"""Follows the size of a field's noise, and removes spikes.

Everything here is measured in the field's own noise, so units, offset and sign do not matter.
"""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.state.records import RECENT
from driftwire.detectors.jit.compiler import inner

LARGEST = 1e75  # values are held within ± this, so that fourth powers stay finite
LOOKAHEAD = 2  # a reading is cleaned against the two on either side
REACH = 2.5  # how many usual moves a value may lie from the median of its neighbours
FIRST_MOVES = 8  # fewer than these may all be glitches
MOVE_MEMORY = 128


@inner
def reading(field: Record, count: int) -> Record:
    """The field's reading number `count`, which must be among its recent ones."""
    return field.recent.readings[count & (RECENT - 1)]


@inner
def latest(field: Record) -> Record:
    return reading(field, field.position.count - 1)


@inner
def value_range(field: Record, first: int, end: int) -> float:
    low = high = reading(field, first).value
    for count in range(first, end):
        low, high = min(low, reading(field, count).value), max(high, reading(field, count).value)
    return float(high - low)


@inner
def usual_move(field: Record, first: int, end: int) -> float:
    """The median of the non-zero moves among these readings; 0 where there are too few to trust."""
    for i in range(first + 1, end):
        move = abs(reading(field, i).value - reading(field, i - 1).value)
        moves = smaller = equal = 0
        for j in range(first + 1, end):
            other = abs(reading(field, j).value - reading(field, j - 1).value)
            moves += other > 0
            smaller += 0 < other < move
            equal += other == move
        if moves < FIRST_MOVES:
            break
        if move > 0 and smaller <= (moves - 1) // 2 < smaller + equal:
            return float(move)
    return 0.0


@inner
def learn_move(noise: Record, move: float) -> None:
    """Follow the mean non-zero move. Zeros are left out: a quantised sensor mostly stands still."""
    if move == 0:
        return
    if noise.sign == 0:
        noise.sign = math.copysign(1.0, move)
    move = abs(move)
    if noise.resolution == 0 or move < noise.resolution:
        noise.resolution = move
    noise.moves += 1
    if noise.moves == FIRST_MOVES:
        noise.move = noise.resolution
    elif noise.moves > FIRST_MOVES:
        noise.move += (min(move, 3 * noise.move) - noise.move) / min(
            noise.moves - FIRST_MOVES + 1, MOVE_MEMORY
        )


@inner
def cleaned(field: Record, count: int, move: float) -> float:
    """A reading pulled to within reach of the median of five. Spikes go, and steps stay."""
    if field.excursion.spike_from <= count < field.excursion.spike_to:
        return float(field.excursion.level)
    middle = min(max(count, field.position.start + LOOKAHEAD), field.position.count - 1 - LOOKAHEAD)
    a, b = reading(field, middle - 2).value, reading(field, middle - 1).value
    c, d = reading(field, middle + 1).value, reading(field, middle + 2).value
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    median = max(min(low, high), min(max(low, high), reading(field, middle).value))
    return float(min(max(reading(field, count).value, median - REACH * move), median + REACH * move))
