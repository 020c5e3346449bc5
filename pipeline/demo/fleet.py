"""A simulated fleet of pumps, some of which go wrong."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from driftwire.schemas.names import Names, series_name
from driftwire.schemas.readings import Readings

Noise = npt.NDArray[np.float64]

FIELDS = {"flow": (32.0, 0.4), "temp": (71.0, 0.3), "vibration": (2.5, 0.1), "load": (60.0, 1.0)}  # mean, sd
DRIVERS = ("load",)
PUMPS = [f"pump-{number:02}" for number in range(1, 13)]
READINGS = 3000  # of each pump, a second apart


class Fault(NamedTuple):
    key: str
    start: int
    what: str
    field: str
    apply: Callable[[Noise, Noise], Noise]  # from healthy noise in sds, and readings since the start
    end: float = math.inf


FAULTS = [
    Fault(
        "pump-12",
        2200,
        "its load varies, and a bearing runs 2 hot for that load",
        "temp",
        lambda z, _: z + 6.7,
    ),
    Fault("pump-02", 1500, "a valve half closes: flow falls by 2", "flow", lambda z, _: z - 5),
    Fault(
        "pump-04", 2000, "it trips, and is restarted at reading 2300", "flow", lambda z, _: z / 10 - 80, 2300
    ),
    Fault("pump-05", 1800, "a bearing wears: vibration's spread triples", "vibration", lambda z, _: 3 * z),
    Fault("pump-07", 2100, "a probe freezes: temp repeats one value", "temp", lambda z, _: 0 * z + 0.5),
    Fault(
        "pump-09",
        1700,
        "a filter clogs: temp creeps up by 1.5",
        "temp",
        lambda z, t: z + np.minimum(t / 200, 5),
    ),
    Fault("pump-11", 2400, "a small leak: flow falls by 0.5", "flow", lambda z, _: z - 1.25),
    *(
        Fault(
            key,
            2700,
            "the cooling that three pumps share fails: temp rises by 3",
            "temp",
            lambda z, _: z + 10,
        )
        for key in ("pump-06", "pump-08", "pump-10")
    ),
]


class SimulatedFleet:
    """`start` is the time of the first reading, in seconds since the epoch."""

    def __init__(self, topic: str, start: int) -> None:
        self._series = Names.of(series_name(topic, key, FIELDS) for key in PUMPS)
        self._start, self._done = start, 0
        self._random = np.random.default_rng(7)

    def next(self, count: int) -> Readings:
        """The next `count` readings of every pump, interleaved."""
        indices = np.arange(self._done, self._done + count)
        self._done += count
        noise = self._random.standard_normal((count, len(PUMPS), len(FIELDS)))
        # Healthy habits that must raise nothing: a daily swing, and stray spikes.
        noise[:, 0, 1] += 3 * np.sin(indices * 2 * np.pi / 288)
        noise[:, 2, 2] += 12 * (self._random.random(count) < 0.005)
        # The last pump follows demand, so no fixed limit would suit its flow or its temperature.
        demand = sum(np.sin(indices * 2 * np.pi / period) for period in (97, 233, 419))
        noise[:, -1] += np.outer(demand, (12, 15, 0, 12))
        for fault in FAULTS:
            faulty = (indices >= fault.start) & (indices < fault.end)
            own = noise[:, PUMPS.index(fault.key), list(FIELDS).index(fault.field)]
            own[faulty] = fault.apply(own[faulty], (indices[faulty] - fault.start).astype(float))
        means, sds = np.array(list(FIELDS.values())).T
        return Readings(
            self._series,
            np.tile(np.arange(len(PUMPS), dtype=np.int32), count),
            np.repeat((self._start + indices) * 10**9, len(PUMPS)),
            np.round(means + sds * noise, 3).ravel(),
        )
