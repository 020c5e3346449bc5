"""The features of one field that are tested against its own past, a block of readings at a time."""

import math
from typing import Any

from detectors.compiled import kernel
from detectors.fleet.conditioning import (
    FIRST_MOVES,
    cleaned,
    dither,
    entry,
    learn_model,
    learn_move,
    residual,
    standardised,
    usual_move,
)
from detectors.fleet.ladder import climb
from detectors.fleet.plan import BITS, RESIDUALS
from detectors.fleet.state import (
    CORRELATION,
    FIELD,
    LEVEL,
    LEVEL_AT,
    LEVEL_RUNGS,
    PAIR_BYTES,
    PAIR_RUNGS,
    PARTNERS,
    PIECE,
    PIECE_BYTES,
    PIECE_SIZE,
    PIECES,
    PIECES_AT,
    RECENT,
    SHAPE,
    SHAPE_AT,
    SHAPE_RUNGS,
    SPREAD,
    SPREAD_AT,
    SPREAD_RUNGS,
    STREAM_BYTES,
    STUCK,
)
from detectors.fleet.witnesses import SCRATCH, VALUE_AT, consult
from detectors.memory import record

BLOCK = 8
LEVEL_BLOCK = 4
FIRST_BLOCKS = 2  # the first block waits for the second, so that a wild first value can be told from noise
SETTLED = 32  # readings before the model's residuals mean something
QUANTUM_NOISE = 0.4  # no field is taken to be quieter than this many steps of its resolution
LEAST_SPREAD = 0.17  # of the spread feature, which is a square root: sd times 1.4 or 0.7
LEAST_SHAPE = 0.2
LEAST_CORRELATION = 0.4  # after Fisher's transform
LEAST_RUNS = 32


@kernel
def _note(field: Any, feature: int, rarity: float, window: int) -> bool:
    if rarity <= field.rarity:
        return False
    field.rarity, field.feature, field.window, field.found_at = rarity, feature, window, field.count
    return True


@kernel
def _follow_run(field: Any, value: float, following: float) -> None:
    longest = 4 * field.longest_run + 16  # one stuck spell must not hide the next
    if value == field.held or (field.run > longest and following == field.held):
        field.run += 1
        return
    field.longest_run = max(field.longest_run, min(field.run, longest))
    field.held, field.run = value, 1
    field.runs += 1


@kernel
def _wave(z: float) -> float:
    """A bump like cos(πz), which has mean 0 for a Gaussian and is -1 one standard deviation out."""
    distance = abs(z) % 2
    distance = min(distance, 2 - distance)
    return 1 - distance * distance * (6 - 4 * distance)


@kernel
def digest(plan: Any, at: int, index: int, scratch: int) -> int:
    """Clean the field's next block, feed its detectors, and test its level, spread, shape and runs."""
    field = record(at, FIELD)
    if field.moves == 0 and field.done == field.start:
        field.move = usual_move(at, field.start, field.count)
        field.moves = 2 * FIRST_MOVES if field.move else 0
    piece = record(at + PIECES_AT + (field.done - field.start) // PIECE_SIZE % PIECES * PIECE_BYTES, PIECE)
    signals = 0
    level = moved = largest = 0.0
    for count in range(field.done, field.done + BLOCK):
        age, raw = count - field.start, entry(at, count)
        value = cleaned(at, count, field.move)
        learn_move(field, abs(entry(at, count + 1).value - raw.value))
        _follow_run(field, raw.value, entry(at, count + 1).value)

        move = abs(value - field.last) if age else 0.0
        moved, largest = moved + move, max(largest, move)
        error = residual(field, value)
        z = standardised(field, error) if age >= SETTLED else 0.0
        learn_model(field, value, error, age)

        if age % PIECE_SIZE == 0:
            piece.time, piece.index, piece.size = raw.time, raw.index, 0
            piece.mean = piece.variance = piece.shape = 0.0
        piece.size += 1
        deviation = value - piece.mean
        piece.mean += deviation / piece.size
        piece.variance += deviation * (value - piece.mean) / PIECE_SIZE
        piece.shape += _wave(z) / PIECE_SIZE

        if plan.each_count:
            fed = record(scratch, SCRATCH)
            for diet in range(RESIDUALS, BITS + 1):
                field.not_binary |= raw.value != 0 and raw.value != 1
                if age >= SETTLED if diet == RESIDUALS else not field.not_binary:
                    fed.value = z + dither(field, count) if diet == RESIDUALS else raw.value
                    signals |= consult(
                        plan.each, plan.each_count, diet, at, scratch + VALUE_AT, 1, raw.time, index, scratch
                    )

        level += value / LEVEL_BLOCK
        if (age + 1) % LEVEL_BLOCK == 0:
            floor = QUANTUM_NOISE * field.resolution / math.sqrt(2 * LEVEL_BLOCK)
            found = climb(at + LEVEL_AT, LEVEL_RUNGS, LEVEL_BLOCK, level, floor, 0.0)
            _note(field, LEVEL, found[0], found[1])
            level = 0.0
    field.done += BLOCK
    age = field.done - field.start

    # Moves ignore wandering, and without the largest they ignore a step. The root makes them near Gaussian.
    spread = math.sqrt(max(moved - largest, 0.0) / (BLOCK - 1))
    floor = QUANTUM_NOISE * math.sqrt(field.resolution) / 2
    least = LEAST_SPREAD * math.sqrt(field.error)
    found = climb(at + SPREAD_AT, SPREAD_RUNGS, BLOCK, spread, floor, least)
    _note(field, SPREAD, found[0], found[1])

    if age % PIECE_SIZE == 0 and age > SETTLED:
        floor = 0.5 / math.sqrt(PIECE_SIZE)
        found = climb(at + SHAPE_AT, SHAPE_RUNGS, PIECE_SIZE, float(piece.shape), floor, LEAST_SHAPE)
        _note(field, SHAPE, found[0], found[1])

    # If run lengths were geometric, the longest of n would grow as log n. Half of that allows for the rest.
    if field.runs >= LEAST_RUNS and field.longest_run < field.run < age:
        _note(field, STUCK, field.run / (field.longest_run + 3) * math.log(field.runs) / 2, field.run)
    return signals


@kernel
def _correlation(at: int, other_at: int) -> float:
    """Of two fields' moves, over the first one's last piece. NaN where they seldom moved together."""
    field, other = record(at, FIELD), record(other_at, FIELD)
    reach, other_reach = 3 * field.move, 3 * other.move
    there, oldest = other.count - 1, max(other.start, other.count - RECENT)
    shared = 0
    last_a = last_b = aa = bb = ab = 0.0
    for count in range(field.count - 1, field.count - 1 - PIECE_SIZE, -1):
        here = entry(at, count)
        while there >= oldest and entry(other_at, there).index > here.index:
            there -= 1
        if there < oldest or entry(other_at, there).index != here.index:
            continue
        if shared:
            a = min(max(here.value - last_a, -reach), reach)
            b = min(max(entry(other_at, there).value - last_b, -other_reach), other_reach)
            aa, bb, ab = aa + a * a, bb + b * b, ab + a * b
        last_a, last_b = here.value, entry(other_at, there).value
        shared += 1
    if shared < PIECE_SIZE // 4 or aa == 0 or bb == 0:
        return math.nan
    return ab / (math.sqrt(aa) * math.sqrt(bb))


@kernel
def correlate(plan: Any, stream: int, slot: int) -> None:
    """Test the correlation of the field in `slot` with each of its partners."""
    at = stream + STREAM_BYTES + slot * plan.stride
    field = record(at, FIELD)
    full = min(slot, PARTNERS)  # fields up to here have fewer partners
    pair = stream + plan.pairs_at + (full * (full - 1) // 2 + (slot - full) * PARTNERS) * PAIR_BYTES
    for partner in range(slot - full, slot):
        other_at = stream + STREAM_BYTES + partner * plan.stride
        r = _correlation(at, other_at)
        if not math.isnan(r):
            fisher = math.atanh(min(max(r, -0.95), 0.95))
            floor = 1 / math.sqrt(2 * PIECE_SIZE)
            rarity, window, before, after = climb(
                pair, PAIR_RUNGS, PIECE_SIZE, fisher, floor, LEAST_CORRELATION
            )
            if _note(field, CORRELATION, rarity, window):
                field.partner, field.before, field.after = partner, before, after
            other = record(other_at, FIELD)
            if _note(other, CORRELATION, rarity, window):
                other.partner, other.before, other.after = slot, before, after
        pair += PAIR_BYTES
