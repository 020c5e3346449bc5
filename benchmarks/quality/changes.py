"""Known changes in Gaussian noise, and how soon and how well they are reported."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from benchmarks.quality.running import DEFAULT, Values, confirmations, timed_findings
from driftwire.detectors.fleet import Fleet, Settings

Random = np.random.Generator


@dataclass(frozen=True)
class Change:
    kind: str
    after: Callable[[Random, int], Values]  # before it, each field is N(0, 1)
    within: int = 1000


def _two_modes(rng: Random, n: int) -> Values:
    modes: Values = rng.choice([-0.9, 0.9], n)
    return modes + rng.normal(0, math.sqrt(1 - 0.9**2), n)


def _correlated(rng: Random, n: int) -> Values:
    return math.sqrt(0.8) * rng.normal(size=(n, 1)) + math.sqrt(0.2) * rng.normal(size=(n, 3))


def _dependent(rng: Random, n: int) -> Values:
    """Two fields that stay Gaussian and uncorrelated, though the second now follows the first one's size."""
    first = rng.normal(size=n)
    return np.column_stack([first, ndtri(2 * ndtr(np.abs(first)) - 1)])


CHANGES = {
    "4σ step": Change("level", lambda rng, n: rng.normal(4, 1, n)),
    "2σ step": Change("level", lambda rng, n: rng.normal(2, 1, n)),
    "1σ step": Change("level", lambda rng, n: rng.normal(1, 1, n)),
    "doubled spread": Change("spread", lambda rng, n: rng.normal(0, 2, n)),
    "halved spread": Change("spread", lambda rng, n: rng.normal(0, 0.5, n)),
    "stuck value": Change("stuck", lambda rng, n: np.full(n, rng.normal())),
    "two modes": Change("shape", _two_modes),
    "skew": Change("shape", lambda rng, n: rng.exponential(size=n) - 1),
    "correlation 0.8": Change("correlation", _correlated),
    "dependence, uncorrelated": Change("correlation", _dependent),
    "ramp, 1σ per 2,000": Change("level", lambda rng, n: rng.normal(np.arange(n) / 2000), 4000),
}


@dataclass(frozen=True)
class Outcome:
    found: float  # share of runs
    delay: float  # median, a miss counting as infinite
    right_kind: float  # share of those found
    index_error: float  # median of those found


def trial(name: str, runs: int, seed: int, age: int = 5000, settings: Settings = DEFAULT) -> Outcome:
    """The change comes at `age` plus up to 255 readings, so that it falls anywhere in a block."""
    change = CHANGES[name]
    rng = np.random.default_rng([seed, *name.encode()])
    delays, kinds, errors = [], [], []
    for _ in range(runs):
        at = age + int(rng.integers(256))
        after = change.after(rng, change.within)
        values = np.concatenate([rng.normal(size=(at, *after.shape[1:])), after])
        first = next((found for found in confirmations(values, settings) if found.index >= at), None)
        delays.append(first.index - at if first else math.inf)
        if first and first.change_index is not None:
            kinds.append(first.fields[0].kind == change.kind)
            errors.append(abs(first.change_index - at))
    if not kinds:
        return Outcome(0, math.inf, math.nan, math.nan)
    return Outcome(
        len(kinds) / runs, float(np.median(delays)), float(np.mean(kinds)), float(np.median(errors))
    )


def early_step(size: float, age: int, runs: int, seed: int) -> float:
    """The share of steps of `size` standard deviations, at reading `age`, confirmed within 300 readings."""
    rng = np.random.default_rng([seed, age])
    step = size * (np.arange(age + 300) >= age)
    found = [any(change.index >= age for change in confirmations(rng.normal(step))) for _ in range(runs)]
    return sum(found) / runs


def short_steps(size: float, runs: int, seed: int) -> tuple[int, int, int]:
    """Of steps that last 120 readings: how many open a change, leave one open, and end it while they last."""
    rng, opened, left, early = np.random.default_rng([seed, round(10 * size)]), 0, 0, 0
    fleet = Fleet(Settings(accept_after=3650 * 86400.0))
    for _ in range(runs):
        at = int(rng.integers(1000, 2000))
        values = rng.normal(20, 0.5, at + 1120)
        values[at : at + 120] += 0.5 * size * rng.choice([-1, 1])
        found = timed_findings(np.arange(float(len(values))), values, fleet)
        states = [
            (f.index, bool(f.open_changes)) for f in found if f.open_changes is not None and f.index >= at
        ]
        opened += any(is_open for _, is_open in states)
        left += bool(states) and states[-1][1]
        early += any(not is_open and index < at + 120 for index, is_open in states[1:])
    return opened, left, early
