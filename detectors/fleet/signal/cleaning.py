"""Follows the size of a field's noise, and removes spikes.

Everything here is measured in the field's own noise, so units, offset and sign do not matter.
"""

import math
from typing import NamedTuple

import numpy as np

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.state.records import RECENT
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.instructions import either
from driftwire.detectors.jit.lanes import LANES, Lanes, load, lowest, maximum, minimum, store, total

LARGEST = 1e75  # values are held within ± this, so that fourth powers stay finite
LOOKAHEAD = 2  # a reading is cleaned against the two on either side
REACH = 2.5  # how many usual moves a value may lie from the median of its neighbours
FIRST_MOVES = 8  # fewer than these may all be glitches
MOVE_MEMORY = 128


class Reading(NamedTuple):
    time: int
    index: int  # type: ignore[assignment]
    value: float


@inlined
def whole_index(field: Record, low_half: int) -> int:
    """Of a reading that the field has had."""
    last = field.recent.last.index
    return int(last - (last - np.int64(low_half) & 0xFFFFFFFF))


@inlined
def reading(field: Record, count: int) -> Reading:
    """The field's reading number `count`, which must be among its recent ones."""
    recent, place = field.recent, count & (RECENT - 1)
    return Reading(recent.times[place], whole_index(field, recent.indexes[place]), recent.values[place])


@inlined
def values_from(field: Record, count: int) -> Lanes:
    """Those of a block of recent readings."""
    return load(field.recent.values, count & (RECENT - 1))


@inlined
def latest(field: Record) -> Record:
    return field.recent.last


@inlined
def append(field: Record, time: int, index: int, value: float) -> None:
    recent, place = field.recent, field.position.count & (RECENT - 1)
    recent.last.time, recent.last.index, recent.last.value = time, index, value
    recent.times[place], recent.indexes[place] = time, index
    recent.values[place] = recent.values[either(place < LANES, place + RECENT, place)] = value
    field.position.count += 1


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
def _learn_move(noise: Record, move: float) -> None:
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


@inlined
def learn_moves(field: Record, first: int) -> None:
    """Follow the mean non-zero move. Zeros are left out: a quantised sensor mostly stands still."""
    noise = field.noise
    if noise.moves < MOVE_MEMORY + FIRST_MOVES:  # each move still weighs much
        for count in range(first, first + LANES):
            _learn_move(noise, reading(field, count + 1).value - reading(field, count).value)
        return
    moves = abs(values_from(field, first + 1) - values_from(field, first))
    moving = total(moves > 0)
    noise.resolution = min(noise.resolution, lowest(moves + (moves == 0) * noise.resolution))
    noise.moves += int(moving)
    noise.move += (total(minimum(moves, 3 * noise.move)) - moving * noise.move) / MOVE_MEMORY


@inlined
def cleaned_block(field: Record, first: int, out: Array) -> None:
    """`cleaned`, for a block."""
    excursion, reach = field.excursion, REACH * field.noise.move
    if first == field.position.start or (first < excursion.spike_to and excursion.spike_from < first + LANES):
        for number in range(LANES):
            out[number] = cleaned(field, first + number, field.noise.move)
        return
    a, b, own = values_from(field, first - 2), values_from(field, first - 1), values_from(field, first)
    c, d = values_from(field, first + 1), values_from(field, first + 2)
    low, high = maximum(minimum(a, b), minimum(c, d)), minimum(maximum(a, b), maximum(c, d))
    median = maximum(minimum(low, high), minimum(maximum(low, high), own))
    store(out, 0, minimum(maximum(own, median - reach), median + reach))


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
