"""Every registered method in several of its forms, and streams to feed them."""

import numpy as np

from driftwire import Detector
from driftwire.detectors.methods.registry import METHODS

CLASSES = {
    name: next(kind for kind in Detector.__subclasses__() if issubclass(kind, method))
    for name, method in METHODS.items()
}

_WINDOWS = [{"hop": 7}, {"window": "1m"}, {"window": "1m", "hop": "15s", "max_readings": 100}]
_FORMS = {
    "ici": [{"estimator": "lpa", "gamma": 3, "transform": "manly"}, {"validation": 30, "max_age": 300}],
    "ici_window": [{"window": "20s"}, {"estimator": "lpa", "validation": 40}],
    "page_hinkley": [{"fading": 1, "delta": 0.25, "threshold": 20}],
    "adwin": [{"after_alarm": "shrink"}],
    "spc": [{"variant": "paper"}],
    "modl": [*_WINDOWS, {"reference": "sliding", "hop": 25}],
    "fcwm": [*_WINDOWS, {"cumulative": True}],
    "lsdd": [
        *_WINDOWS,
        {"run_length": 1e6, "rank": 12},
        *({"reference": name, "hop": 1} for name in ("reservoir", "sliding", "ensemble")),
    ],
}
DEFAULTS = [(name, {}) for name in METHODS]
CASES = DEFAULTS + [(name, form) for name in METHODS for form in _FORMS.get(name, [])]


def label(case):
    name, params = case
    return "-".join([name, *(f"{key}={value}" for key, value in params.items())])


def build(case):
    name, params = case
    return CLASSES[name](**params)


def stream(detector, levels, length, seed=0):
    """`length` readings at each level, a second apart. For a 0/1 method, a level of 3 is many more errors."""
    random, level = np.random.default_rng(seed), np.repeat(levels, length)
    if detector.binary:
        readings = (random.random(len(level)) < 0.3 + np.abs(level) / 5).astype(float)
    else:
        readings = random.normal(size=(len(level), 2 if detector.multivariate else 1))
        readings[:, 0] += level
    return readings, np.arange(len(level), dtype=float)


def alarms(trace):
    return [change.index for change in trace.changes]
