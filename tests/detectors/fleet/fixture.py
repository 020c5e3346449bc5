"""A stream saved in format 1, which every later release must go on reading.

`python -m tests.detectors.fleet.fixture` writes it. Once a format is released, its file must never change.
"""

import gzip
from pathlib import Path

from tests.detectors.fleet.feeding import Sensor, levels

PATH = Path(__file__).with_name("format-1.bin.gz")
READINGS = 1000


def read():
    return gzip.decompress(PATH.read_bytes())


if __name__ == "__main__":
    sensor = Sensor()
    sensor.send(flow=levels((READINGS, 32, 0.5), seed=2), temp=levels((READINGS, 70, 2), seed=3))
    PATH.write_bytes(gzip.compress(sensor.saved(), mtime=0))
