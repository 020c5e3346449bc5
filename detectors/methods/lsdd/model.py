"""What LSDD keeps for one stream, and how training fills it."""

from typing import NamedTuple

import numpy as np

from driftwire.detectors.core.linear import add, dot
from driftwire.detectors.core.numerics import ORIGIN, Array, Record, clip, draw, moments
from driftwire.detectors.core.windows import CURSOR, SHAPE
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import array_in, clear, release, scratch
from driftwire.detectors.methods.lsdd.basis import choose_centres, kernels, median_distance, project
from driftwire.detectors.methods.lsdd.thresholds import LEVELS, bootstrap, chi_square, sliding_level

MEAN, RESERVOIR, SLIDING = range(3)

PARAMS = np.dtype(
    [
        ("shape", SHAPE),
        ("rates", LEVELS),
        ("run_length", "f8"),  # 0: thresholds come from the rates
        ("relative_difference", "f8"),
        ("window", "i8"),  # n: the readings in a reference, and the window size that scores are scaled to
        *[(name, "i8") for name in ("training", "max_rank", "reference", "members", "bootstraps", "fields")],
    ]
)
STATE = np.dtype(
    [
        ("count", "i8"),  # of training readings
        ("draws", "i8"),
        ("cursor", CURSOR),
        ("rank", "i8"),
        ("sigma", "f8"),
        ("regulariser", "f8"),
        ("levels", LEVELS),
        # With a run length: the rise of the confirming level that makes an alarm e times rarer.
        ("slope", "f8"),
        ("summed_from", "i8"),  # the readings whose kernels are in the window's sum
        ("summed_to", "i8"),
        ("absorbed", "i8"),  # readings offered to the reference, training included
        ("warned", "i8"),  # the end of the window that raised the warning; 0 if there is none
    ]
)
FIELD = np.dtype([("origin", ORIGIN), ("mean", "f8"), ("scale", "f8")])
HEADER = STATE.itemsize
_FIELD = FIELD.itemsize


class Parts(NamedTuple):
    """What follows the header and the windows' stamps. Points are float32, in units of the kernel width."""

    fields: Array
    sums: Array  # of the kernels: over the window, then over each reference
    projection: Array
    centres: Array  # a column each
    training: Array  # a row per field; afterwards its room holds the two below
    ring: Array
    references: Array


@inner
def parts(p: Record, s: Record, width: int) -> Parts:
    rank, fields = s.rank, p.fields
    sums = fields + width * _FIELD
    projection = sums + 8 * (1 + p.members) * p.max_rank
    centres = projection + 8 * p.max_rank * p.max_rank
    points = centres + 4 * width * p.max_rank
    return Parts(
        array_in(s, fields, width, FIELD),
        array_in(s, sums, (1 + p.members, rank), np.float64),
        array_in(s, projection, (rank, rank), np.float64),
        array_in(s, centres, (width, p.max_rank), np.float32),
        array_in(s, points, (width, p.training), np.float32),
        array_in(s, points, (p.shape.slots, width), np.float32),
        array_in(s, points + 4 * width * p.shape.slots, (p.members, p.window, width), np.float32),
    )


@inner
def standard(field: Record, kept: float) -> float:
    """A value in units of the kernel width."""
    return clip((kept - field.mean) * field.scale, 1e6)


@inner
def _standardise(s: Record, fields: Array, kept: Array, points: Array) -> None:
    values = scratch(len(points), np.float64)
    for f in range(len(fields)):
        for i in range(len(points)):
            values[i] = kept[f, i]
        fields[f].mean, deviation = moments(values, fields[f].origin.value)
        fields[f].scale = 1 / deviation
        for i in range(len(points)):
            points[i, f] = standard(fields[f], kept[f, i])
    release(values)
    s.sigma = median_distance(points, s)
    for f in range(len(fields)):
        fields[f].scale /= s.sigma
        for i in range(len(points)):
            points[i, f] = standard(fields[f], kept[f, i])


@inner
def _set_levels(p: Record, s: Record, features: Array, floor: float) -> None:
    levels = s.levels
    if p.run_length == 0:
        bootstrap(features, p.window, p.bootstraps, s, p.rates, levels)
    else:
        overlap = p.shape.ticks if p.shape.tick else p.shape.size / p.shape.hop
        s.slope = chi_square(features, p.window, p.window / overlap / p.run_length, p.rates, levels)
        if p.shape.hop < p.shape.size:
            levels.confirm = sliding_level(features, p.window, p.shape.hop, p.run_length, s)
    levels.confirm = levels.confirm if levels.confirm > floor else floor
    levels.warning = levels.warning if levels.warning > floor / 2 else floor / 2
    levels.clear = levels.clear if levels.clear > floor / 4 else floor / 4


@inner
def _start_references(p: Record, s: Record, model: Parts, points: Array, centred: Array, mean: Array) -> None:
    """Fill each reference with a random sample of the training set; a sliding one with its end.

    Also writes the mean of the training set's kernels, and each point's kernels less that mean.
    """
    count, width = points.shape
    k, filled = scratch(s.rank, np.float64), scratch(p.members, np.int64)
    for i in range(count):
        kernels(model.centres, points[i], 0.5, k)
        add(mean, 1 / count, k)
        for j in range(s.rank):
            centred[j, i] = k[j]
        for member in range(p.members):
            lot = count - i - 1 - filled[member] if p.reference == SLIDING else draw(s, count - i)
            chosen = lot < p.window - filled[member]
            if chosen or p.reference == MEAN:
                add(model.sums[1 + member], 1.0, k)
            if chosen:
                place = i % p.window if p.reference == SLIDING else filled[member]
                filled[member] += 1
                for f in range(width):
                    model.references[member, place, f] = points[i, f]
    for j in range(s.rank):
        for i in range(count):
            centred[j, i] -= mean[j]
    s.absorbed = count
    release(k)
    release(filled)


@inner
def train(p: Record, s: Record, width: int) -> None:
    count, model = p.training, parts(p, s, width)
    points = scratch((count, width), np.float32)
    _standardise(s, model.fields, model.training, points)
    clear(model.training)
    factor, inverse = scratch((p.max_rank, count), np.float64), scratch((p.max_rank, p.max_rank), np.float64)
    s.rank = rank = choose_centres(points, model.centres, factor, inverse)
    model = parts(p, s, width)
    projection, mean = model.projection, scratch(rank, np.float64)
    centred, features = scratch((rank, count), np.float64), scratch((rank, count), np.float64)
    _start_references(p, s, model, points, centred, mean)
    for j in range(rank):
        add(projection[j], 1.0, inverse[j])
    s.regulariser = project(centred, p.window, p.relative_difference, factor, projection, features)

    # Constant training data would give thresholds of 0. To confirm takes over three readings unlike any seen.
    floor = 0.0
    for j in range(rank):
        whole = dot(projection[j], mean) * 3.2 / p.window
        floor += 2 * whole * whole
    _set_levels(p, s, features, floor)
    for spent in (factor, inverse, centred, features):
        release(spent)
    release(points)
    release(mean)
