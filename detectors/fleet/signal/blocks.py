"""Cleans a field's readings a block at a time, and sums them up for the checks and for dating changes."""

from typing import NamedTuple

import numpy as np

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import BLOCK, HALF_BLOCK
from driftwire.detectors.fleet.signal.cleaning import (
    FIRST_MOVES,
    LOOKAHEAD,
    cleaned_block,
    learn_moves,
    reading,
    usual_move,
    values_from,
    whole_index,
)
from driftwire.detectors.fleet.signal.model import (
    QUANTUM_NOISE,
    SETTLED,
    WANDERING,
    derive,
    dithered,
    held_prediction,
    learn_model,
    limited,
    residual,
)
from driftwire.detectors.fleet.state.records import SUMMARIES, SUMMARY_SIZE
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.instructions import lengthened, shortened
from driftwire.detectors.jit.lanes import Lanes, floor, highest, load, shifted, store, total

READY = BLOCK + LOOKAHEAD  # untested readings that make a block
FIRST_READY = READY + BLOCK  # for a baseline's first: enough moves to tell a wild first value from noise
TROUGH = 8 / 7  # of the wave, in sd: where its mean best tells two overlapping modes from one
_HALVES = np.repeat(np.eye(2) / HALF_BLOCK, HALF_BLOCK, axis=1)  # the weights of each half's mean


class Summary(NamedTuple):
    """Consecutive readings of one field, after cleaning. `time` and `index` are those of the first."""

    time: int
    index: int  # type: ignore[assignment]
    mean: float
    variance: float
    shape: float


@inlined
def summary(field: Record, number: int) -> Summary:
    """The baseline's summary with this number, which must be among its last."""
    history, place = field.history, number % SUMMARIES
    kept, shape = history.summaries[place], np.float64(history.shapes[place])
    return Summary(kept.time, whole_index(field, kept.index), kept.mean, lengthened(kept.variance), shape)


@inlined
def last_summary(field: Record) -> Summary:
    return summary(field, (field.position.tested - 1 - field.position.start) // SUMMARY_SIZE)


@inlined
def _wave(z: Lanes) -> Lanes:
    """A cubic close to a cosine. Its mean is near 0 for a Gaussian, and negative for two modes."""
    turns = z * (0.5 / TROUGH)
    distance = 2 * abs(turns - floor(turns + 0.5))
    return 1 - distance * distance * (6 - 4 * distance)


@inlined
def _summarise(field: Record, values: Lanes, mean: float, z: Lanes, age: int) -> None:
    place, before = age // SUMMARY_SIZE % SUMMARIES, age % SUMMARY_SIZE
    kept, shapes = field.history.summaries[place], field.history.shapes
    if not before:
        first = reading(field, field.position.tested)
        kept.time, kept.index, kept.mean, kept.variance, shapes[place] = first.time, first.index, mean, 0, 0.0
    gap, share = mean - kept.mean, BLOCK / (before + BLOCK)
    squares = total((values - mean) * (values - mean)) + gap * gap * before * share
    kept.variance = shortened(lengthened(kept.variance) + squares / SUMMARY_SIZE)
    kept.mean += gap * share
    shapes[place] += total(_wave(z)) / SUMMARY_SIZE


@inner
def _count_binary(noise: Record, block: Record) -> None:
    for value in block.values:
        noise.not_binary |= value != 0 and value != 1
        block.binary += not noise.not_binary


@inlined
def clean_block(field: Record, block: Record, unsigned: int) -> None:
    """Take the field's next block into its noise, model and history, and describe it in `block`."""
    position, noise, model = field.position, field.noise, field.model
    first, age = position.tested, position.tested - position.start
    if noise.moves == 0 and age == 0:
        noise.move = usual_move(field, position.start, position.count)
        noise.moves = 2 * FIRST_MOVES if noise.move else 0
    block.first, block.binary = first, 0
    store(block.values, 0, values_from(field, first))
    if not noise.not_binary:
        _count_binary(noise, block)
    cleaned_block(field, first, block.cleaned)
    learn_moves(field, first)

    values, origin = load(block.cleaned, 0), block.cleaned[0]
    for half in range(2):  # from an origin, so that equal values have just that mean
        block.halves[half] = origin + total((values - origin) * load(_HALVES, half * BLOCK))
    mean = (block.halves[0] + block.halves[1]) / 2
    lasts, model.last = shifted(model.last if age else origin, values), block.cleaned[BLOCK - 1]
    if age == 0 and not field.evidence.is_held:
        model.mean, model.memory = mean, 0.0
    if not model.dither:
        derive(field)
    errors = residual(model, values, lasts)
    if field.evidence.is_held:  # the listed detectors have yet to see the change, so it is not learned
        usual, per_sd = held_prediction(field)
        z = limited((values - usual) * per_sd)
    else:
        z = limited(errors * (model.per_sd if age >= SETTLED else 0.0))
        learn_model(model, values, lasts, errors, z, age)
    derive(field)
    store(block.inputs, 0, z)
    for number in range(BLOCK):
        block.inputs[number] = dithered(field, block.inputs[number], first + number, unsigned)
    _summarise(field, values, mean, z, age)

    moves = abs(values - lasts)
    block.move = max(total(moves) - highest(moves), 0.0) / (BLOCK - 1)
    block.wanders = model.covariance > WANDERING * model.variance
    # A field that has hardly ever moved does not flicker between two steps.
    block.flicker = QUANTUM_NOISE * noise.resolution * (1 if noise.moves >= FIRST_MOVES else 0.25)
    position.tested += BLOCK
