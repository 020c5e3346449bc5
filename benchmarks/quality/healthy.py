"""Streams in which nothing changes, and how often they raise something."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.quality.running import DEFAULT, Values, findings
from driftwire.detectors.fleet import Settings

LENGTH = 50_000
Random = np.random.Generator


class Rates(NamedTuple):
    """Events of each type, per million readings."""

    confirmed: float
    warning: float
    spike: float


def _autoregressive(memory: float) -> Callable[[Random, int], Values]:
    return lambda rng, n: lfilter([1], [1, -memory], rng.normal(size=n + 500))[500:]


def _sine(rng: Random, n: int) -> Values:
    """Each stream has its own period (20 to 2,000 readings), amplitude (1 to 10 sd) and phase."""
    period, amplitude = 20 * 100 ** rng.random(), 10 ** rng.random()
    wave: Values = np.sin(2 * np.pi * (np.arange(n) / period + rng.random()))
    return amplitude * wave + rng.normal(size=n)


def _rounded(rng: Random, n: int) -> Values:
    """Each stream has its own step (1 to 4 sd), and its own place between two steps."""
    return np.round(rng.normal(size=n) / rng.uniform(1, 4) + rng.random())


def _spiky(rng: Random, n: int) -> Values:
    """Half of the streams spike upwards only."""
    signs = rng.choice([-1, 1], n) if rng.random() < 0.5 else 1
    return rng.normal(size=n) + 10 * signs * (rng.random(n) < 0.005)


HEALTHY: dict[str, Callable[[Random, int], Values]] = {
    "white noise": lambda rng, n: rng.normal(size=n),
    "AR(1) 0.5": _autoregressive(0.5),
    "AR(1) 0.95": _autoregressive(0.95),
    "random walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "noisy sine": _sine,
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
    "coarsely rounded": _rounded,
    "10σ spikes at 0.5%": _spiky,
    "white noise, 8 fields": lambda rng, n: rng.normal(size=(n, 8)),
}


def per_million(kind: str, streams: int, seed: int, settings: Settings = DEFAULT) -> Rates:
    """The recovery from a false alarm is no second one."""
    rng = np.random.default_rng([seed, *kind.encode()])
    counts = Counter(
        f.type
        for _ in range(streams)
        for f in findings(HEALTHY[kind](rng, LENGTH), settings)
        if not f.recovers
    )
    millions = streams * LENGTH / 1e6
    return Rates(*(counts[type] / millions for type in Rates._fields))
