"""The predictors and the checks that every profile runs, in the order in which they are called."""

from driftwire.detectors.fleet.checks import (
    bounds,
    correlation,
    creep,
    departure,
    drift,
    hourly,
    jump,
    missing,
    multiscale,
    rates,
    runs,
    slope,
    stuck,
)
from driftwire.detectors.fleet.predictors import daily, ends, modes, relation, weekly

PREDICTORS = [
    relation.PREDICTOR,
    modes.PREDICTOR,
    daily.PREDICTOR,
    weekly.PREDICTOR,
    ends.PREDICTOR,
]

CHECKS = [
    departure.CHECK,
    jump.CHECK,
    stuck.CHECK,
    missing.CHECK,
    bounds.CHECK,
    multiscale.CHECK,
    correlation.CHECK,
    slope.CHECK,
    rates.CHECK,
    creep.CHECK,
    runs.CHECK,
    hourly.CHECK,
    drift.CHECK,
]
