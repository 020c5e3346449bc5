"""The default profile with some of its detectors left out."""

import time
from dataclasses import dataclass

import numpy as np

from benchmarks.quality.running import DEFAULT, findings
from detectors.fleet import Settings
from detectors.method import Method

DEFAULT_TYPES = tuple(method.type for method in DEFAULT.methods(2))


@dataclass(frozen=True)
class Without(Settings):
    """Unlike a profile that lists the other detectors, this keeps the default's way of confirming."""

    types: tuple[str, ...] = ()

    def methods(self, width: int) -> tuple[Method, ...]:
        return tuple(method for method in super().methods(width) if method.type not in self.types)


def nanoseconds_per_reading(settings: Settings) -> float:
    """CPU time on one healthy single-field stream: the best of five runs."""
    values = np.random.default_rng(0).normal(size=500_000)
    costs = []
    for _ in range(5):
        start = time.process_time()
        findings(values, settings)
        costs.append((time.process_time() - start) / len(values) * 1e9)
    return min(costs)
