"""Cleans a field's readings a block at a time, and sums them up for the checks and for dating changes."""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import BLOCK, HALF_BLOCK
from driftwire.detectors.fleet.signal.cleaning import (
    FIRST_MOVES,
    LOOKAHEAD,
    cleaned,
    learn_move,
    reading,
    usual_move,
)
from driftwire.detectors.fleet.signal.model import (
    QUANTUM_NOISE,
    SETTLED,
    WANDERING,
    dithered,
    held_residual,
    learn_model,
    residual,
    standardised,
)
from driftwire.detectors.fleet.state.records import SUMMARIES, SUMMARY_SIZE
from driftwire.detectors.jit.compiler import inner

READY = BLOCK + LOOKAHEAD  # untested readings that make a block
FIRST_READY = READY + BLOCK  # for a baseline's first: enough moves to tell a wild first value from noise
TROUGH = 8 / 7  # of the wave, in sd: where its mean best tells two overlapping modes from one


@inner
def summary_at(field: Record, count: int) -> Record:
    """The block summary that has, or will have, the field's reading number `count`."""
    return field.history.summaries[(count - field.position.start) // SUMMARY_SIZE % SUMMARIES]


@inner
def last_summary(field: Record) -> Record:
    return summary_at(field, field.position.tested - 1)


@inner
def _wave(z: float) -> float:
    """A cubic close to a cosine. Its mean is near 0 for a Gaussian, and negative for two modes."""
    distance = abs(z / TROUGH - 2 * math.floor(z / (2 * TROUGH) + 0.5))
    return 1 - distance * distance * (6 - 4 * distance)


@inner
def _summarise(summary: Record, raw: Record, value: float, z: float, first: bool) -> None:
    if first:
        summary.time, summary.index, summary.size = raw.time, raw.index, 0
        summary.mean = summary.variance = summary.shape = 0.0
    summary.size += 1
    deviation = value - summary.mean
    summary.mean += deviation / summary.size
    summary.variance += deviation * (value - summary.mean) / SUMMARY_SIZE
    summary.shape += _wave(z) / SUMMARY_SIZE


@inner
def clean_block(field: Record, block: Record, unsigned: int) -> None:
    """Take the field's next block into its noise, model and history, and describe it in `block`."""
    position, noise, model = field.position, field.noise, field.model
    if noise.moves == 0 and position.tested == position.start:
        noise.move = usual_move(field, position.start, position.count)
        noise.moves = 2 * FIRST_MOVES if noise.move else 0
    block.first, block.binary = position.tested, 0
    summary = summary_at(field, position.tested)
    level = moved = largest = 0.0
    for number in range(BLOCK):
        count = position.tested + number
        age, raw, following = count - position.start, reading(field, count), reading(field, count + 1).value
        value = cleaned(field, count, noise.move)
        learn_move(noise, following - raw.value)

        move = abs(value - model.last) if age else 0.0
        moved, largest = moved + move, max(largest, move)
        error = residual(model, value, model.last)
        z = standardised(field, error) if age >= SETTLED else 0.0
        if field.evidence.is_held:  # the listed detectors have yet to see the change, so it is not learned
            z = held_residual(field, value)
        else:
            learn_model(model, value, error, z, age)
        model.last = value
        _summarise(summary, raw, value, z, age % SUMMARY_SIZE == 0)
        block.inputs[number] = dithered(field, z, count, unsigned)
        block.values[number], block.times[number] = raw.value, raw.time
        noise.not_binary |= raw.value != 0 and raw.value != 1
        block.binary += not noise.not_binary

        level += value / HALF_BLOCK
        if (number + 1) % HALF_BLOCK == 0:
            half = block.halves[number // HALF_BLOCK]
            half.mean, half.skew, level = level, model.skew, 0.0
            half.wanders = model.covariance > WANDERING * model.variance
            # A field that has hardly ever moved does not flicker between two steps.
            half.flicker = QUANTUM_NOISE * noise.resolution * (1 if noise.moves >= FIRST_MOVES else 0.25)
    block.move = max(moved - largest, 0.0) / (BLOCK - 1)
    position.tested += BLOCK
