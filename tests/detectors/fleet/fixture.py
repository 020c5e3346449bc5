"""Streams saved in each format, which every later release must go on reading.

`python -m tests.detectors.fleet.fixture` writes those that are missing. Once a format is released, its files
must never change.
"""

import gzip
from pathlib import Path

from driftwire.detectors.fleet import Settings
from driftwire.detectors.fleet.state.saved import VERSION
from driftwire.detectors.methods.knn import KNN
from driftwire.detectors.methods.registry import METHODS, method
from tests.detectors.fleet.feeding import Sensor, levels

READINGS = 1000
_FORMS = {
    "fcwm": {"window": "60s", "hop": "20s", "max_readings": 90},
    "lsdd": {"rank": 12, "reference": "ensemble", "hop": 10},
    "modl": {"reference": "sliding"},
}
PROFILES = {
    "": Settings(),
    "-all": Settings(
        detectors=tuple(method(name, **_FORMS.get(name, {})) for name in METHODS), classifier=KNN(capacity=50)
    ),
}


def path(version, profile=""):
    return Path(__file__).with_name(f"format-{version}{profile}.bin.gz")


def read(version, profile=""):
    return gzip.decompress(path(version, profile).read_bytes())


def fed(profile=""):
    """The stream that the fixtures hold."""
    sensor = Sensor(PROFILES[profile])
    columns = {"flow": levels((READINGS, 32, 0.5), seed=2), "temp": levels((READINGS, 70, 2), seed=3)}
    sensor.send(labels=["ok", "worn"] * (READINGS // 2), **columns)
    return sensor


if __name__ == "__main__":
    for name in PROFILES:
        if not path(VERSION, name).exists():
            path(VERSION, name).write_bytes(gzip.compress(fed(name).saved(), mtime=0))
