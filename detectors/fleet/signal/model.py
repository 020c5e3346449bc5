"""An AR(1) model of a field's baseline, whose residuals are what the papers' detectors assume.

It learns a block at a time, so all the readings of a block are held to the same model.
"""

import math

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.state.records import LEVEL
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.lanes import LANES, Lanes, maximum, minimum, total

MEMORY = 1024  # readings
SETTLED = 32  # readings before the residuals mean something
WANDERING = 0.9  # the autocorrelation from which a field has no mean to return to
RESIDUAL_LIMIT = 4.0
QUANTUM_NOISE = 0.4  # no field is taken to be quieter than this many steps of its resolution
SD_PER_ERROR = math.sqrt(math.pi / 2)
SD_PER_MOVE = math.sqrt(math.pi) / 2  # of white noise, over the mean size of its moves


@inner
def noise_sd(field: Record) -> float:
    """The standard deviation of the residuals."""
    return float(max(SD_PER_ERROR * field.model.error, QUANTUM_NOISE * field.noise.resolution))


@inlined
def derive(field: Record) -> None:
    """Work out what `residual` and `dithered` need."""
    model, sd = field.model, noise_sd(field)
    memory = max(model.covariance / model.variance, -1.0) if model.variance > 0 else 0.0
    model.memory = 1.0 if memory > WANDERING else memory  # or the residuals would drift with the field
    model.per_sd = 1 / sd if sd > 1e-300 else 0.0
    model.dither = max(field.noise.resolution * model.per_sd, 0.5) if model.per_sd else 1 / QUANTUM_NOISE


@inlined
def residual(model: Record, value: Lanes, last: Lanes) -> Lanes:
    """What the model did not expect of `value` after `last`. They may be numbers too."""
    return value - model.mean - model.memory * (last - model.mean)


@inlined
def learn_model(model: Record, values: Lanes, lasts: Lanes, errors: Lanes, z: Lanes, age: int) -> None:
    """Take in the block that begins at the baseline's reading `age`, with its residuals, also as `z`."""
    weight, deviations = 1 / min(age + LANES, MEMORY), values - model.mean
    shift, kept = weight * total(deviations), 1 - LANES * weight
    model.variance = kept * model.variance + weight * total(deviations * deviations) - shift * shift
    model.covariance = (
        kept * model.covariance + weight * total(deviations * (lasts - model.mean)) - shift * shift
    )
    model.error = kept * model.error + weight * total(abs(errors))
    model.skew += (total(z * z * z) - LANES * model.skew) / MEMORY
    model.mean += shift


@inner
def held_prediction(field: Record) -> tuple[float, float]:
    """The mean and 1 / sd as they stood before the change in the field's evidence."""
    model, evidence = field.model, field.evidence
    if evidence.kind != LEVEL:
        return model.mean, model.per_sd
    return evidence.before, max(evidence.size, 1.0) / max(abs(evidence.after - evidence.before), 1e-200)


@inlined
def limited(z: Lanes) -> Lanes:
    return maximum(minimum(z, RESIDUAL_LIMIT), -RESIDUAL_LIMIT)


@inlined
def dithered(field: Record, z: float, seed: int, unsigned: int) -> float:
    """A standardised residual as detectors get it: with a little noise, which is a function of `seed`.

    The residuals of a quantised sensor fall on a few values, which creep as the model learns. A detector
    that compares distributions would see each creep as a change. If `unsigned`, a field and its negative
    give the very same result.
    """
    mixed = (seed + 1) * 0x2545F4914F6CDD1D
    mixed = (mixed ^ (mixed >> 29)) * 0x1B873593CC9E2D51
    noise = field.model.dither * (((mixed >> 32) & 0xFFFFFF) / 0x1000000 - 0.5)
    return float((field.noise.sign if unsigned else 1.0) * z + noise)


@inlined
def latest_residual(field: Record, value: float) -> float:
    """Of one reading as it comes, in standard deviations, limited."""
    model = field.model
    if not model.dither:
        derive(field)
    if field.evidence.is_held:
        mean, per_sd = held_prediction(field)
        return clip((value - mean) * per_sd, RESIDUAL_LIMIT)
    return clip(residual(model, value, field.latest.value) * model.per_sd, RESIDUAL_LIMIT)
