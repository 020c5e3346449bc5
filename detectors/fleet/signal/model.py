"""An AR(1) model of a field's baseline, whose residuals are what the papers' detectors assume."""

import math

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.state.records import LEVEL
from driftwire.detectors.jit.compiler import inner

MEMORY = 1024  # readings
SETTLED = 32  # readings before the residuals mean something
WANDERING = 0.9  # the autocorrelation from which a field has no mean to return to
RESIDUAL_LIMIT = 4.0
QUANTUM_NOISE = 0.4  # no field is taken to be quieter than this many steps of its resolution
SD_PER_ERROR = math.sqrt(math.pi / 2)
SD_PER_MOVE = math.sqrt(math.pi) / 2  # of white noise, over the mean size of its moves


@inner
def residual(model: Record, value: float, last: float) -> float:
    """What the model did not expect of `value` after `last`."""
    memory = max(model.covariance / model.variance, -1.0) if model.variance > 0 else 0.0
    if memory > WANDERING:
        memory = 1.0  # or the residuals would drift with the field
    return float(value - model.mean - memory * (last - model.mean))


@inner
def noise_sd(field: Record) -> float:
    """The standard deviation of the residuals."""
    return float(max(SD_PER_ERROR * field.model.error, QUANTUM_NOISE * field.noise.resolution))


@inner
def standardised(field: Record, error: float) -> float:
    """A residual in standard deviations, limited."""
    sd = noise_sd(field)
    return float(min(max(error / sd, -RESIDUAL_LIMIT), RESIDUAL_LIMIT)) if sd > 0 else 0.0


@inner
def learn_model(model: Record, value: float, error: float, z: float, age: int) -> None:
    """Take in the baseline's reading number `age`, with its residual: `error`, standardised as `z`."""
    if age == 0:
        model.mean = value
        model.variance = model.covariance = model.error = 0.0
        return
    weight = 1 / min(age + 1, MEMORY)
    deviation = value - model.mean
    model.variance += weight * ((1 - weight) * deviation * deviation - model.variance)
    model.covariance += weight * ((1 - weight) * deviation * (model.last - model.mean) - model.covariance)
    model.error += weight * (abs(error) - model.error)
    model.skew += (z * z * z - model.skew) / MEMORY
    model.mean += weight * deviation


@inner
def held_residual(field: Record, value: float) -> float:
    """From the prediction as it stood before the change in the field's evidence."""
    model, evidence = field.model, field.evidence
    if evidence.kind != LEVEL:
        return standardised(field, value - model.mean)
    step = (evidence.after - evidence.before) / max(evidence.size, 1.0)
    return clip((value - evidence.before) / max(abs(step), 1e-300), RESIDUAL_LIMIT)


@inner
def dithered(field: Record, z: float, seed: int, unsigned: int) -> float:
    """A standardised residual as detectors get it: with a little noise, which is a function of `seed`.

    The residuals of a quantised sensor fall on a few values, which creep as the model learns. A detector
    that compares distributions would see each creep as a change. If `unsigned`, a field and its negative
    give the very same result.
    """
    sd = noise_sd(field)
    width = max(field.noise.resolution / sd, 0.5) if sd > 0 else 1 / QUANTUM_NOISE
    mixed = (seed + 1) * 0x2545F4914F6CDD1D
    mixed = (mixed ^ (mixed >> 29)) * 0x1B873593CC9E2D51
    noise = width * (((mixed >> 32) & 0xFFFFFF) / 0x1000000 - 0.5)
    return float((field.noise.sign * z if unsigned else z) + noise)
