"""The checks that every profile runs."""

from driftwire.detectors.fleet.checks import (
    bounds,
    calendar,
    correlation,
    creep,
    days,
    drift,
    jump,
    missing,
    modes,
    multiscale,
    recovery,
    routine,
    stuck,
    trend,
)

CHECKS = [
    jump.CHECK,
    modes.CHECK,
    missing.CHECK,
    bounds.CHECK,
    multiscale.CHECK,
    stuck.CHECK,
    correlation.CHECK,
    trend.CHECK,
    recovery.CHECK,
    creep.CHECK,
    routine.CHECK,
    calendar.CHECK,
    days.CHECK,
    drift.CHECK,
]
