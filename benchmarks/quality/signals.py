"""The parts from which a simulated stream is made, and the case that pairs it with a faulty one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.signal import lfilter

from benchmarks.quality.running import DEFAULT, Values
from driftwire.detectors.fleet import Settings

MINUTE, HOUR, DAY = 60, 3600, 86_400
START = 1_772_409_600  # Monday, 2 March 2026, in UTC


@dataclass(frozen=True)
class Case:
    """Times are seconds from `START`."""

    times: Values
    healthy: Values
    faulty: Values  # what the readings are from `lead` before `begins` on
    begins: float
    within: float
    learning: float = 0.0
    lead: float = 0.0
    told: dict[str, str] = field(default_factory=dict)  # members of one of the confirmation's fields
    settings: Settings = DEFAULT


class Signal:
    """The times of a stream, and the parts from which its values are made."""

    def __init__(self, rng: np.random.Generator, length: float, step: float) -> None:
        self.rng, self.t = rng, np.arange(0.0, length, step)

    def noise(self, sd: float = 1.0, memory: float = 0.0) -> Values:
        return sd * lfilter([np.sqrt(1 - memory**2)], [1, -memory], self.rng.normal(size=len(self.t)))

    def wave(self, peak_hour: float = 14.0) -> Values:
        return np.cos(2 * np.pi * (self.t - peak_hour * HOUR) / DAY)

    def daily(self, first: float, last: float, days: int = 7, early: Any = 0.0) -> Values:
        """1 between two hours, on the first `days` of each week."""
        day, second = np.divmod(self.t + early, DAY)
        return 1.0 * ((day % 7 < days) & (first * HOUR <= second) & (second < last * HOUR))

    def cycle(self, *lengths: float) -> Values:
        """0, 1, ... in turn, each for about its length."""
        count = int(2 * len(lengths) * self.t[-1] / sum(lengths)) + 4
        ends = (np.resize(lengths, count) * self.rng.uniform(0.7, 1.3, count)).cumsum()
        return 1.0 * (ends.searchsorted(self.t) % len(lengths))

    def since(self, time: float) -> Values:
        return np.maximum(self.t - time, 0.0)

    def case(
        self,
        healthy: Values,
        faulty: Values,
        begins: float,
        within: float,
        learning: float = 0.0,
        order: Any = slice(None),
        **more: Any,
    ) -> Case:
        """`order` picks the readings that are sent."""
        return Case(self.t[order], healthy[order], faulty[order], begins, within, learning, **more)
