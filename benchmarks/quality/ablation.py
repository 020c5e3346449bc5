"""The default profile with some of its detectors or checks left out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from benchmarks.quality.running import DEFAULT
from driftwire.detectors.core.method import Method
from driftwire.detectors.fleet import Settings, registry

DEFAULT_TYPES = tuple(method.type for method in DEFAULT.methods(2))
DEFAULT_PARTS = tuple(
    part.state.id for part in registry.PREDICTORS + registry.CHECKS if part.applies(DEFAULT, 2)
)


@dataclass(frozen=True)
class Without(Settings):
    """Unlike a profile that lists the other detectors, this keeps the default's way of confirming."""

    types: tuple[str, ...] = ()

    def methods(self, width: int) -> tuple[Method, ...]:
        return tuple(method for method in super().methods(width) if method.type not in self.types)


@contextmanager
def without_part(name: str | None) -> Iterator[None]:
    """Fleets that are made and used meanwhile lack this predictor or check."""
    every = registry.PREDICTORS, registry.CHECKS
    registry.PREDICTORS, registry.CHECKS = ([p for p in parts if p.state.id != name] for parts in every)
    try:
        yield
    finally:
        registry.PREDICTORS, registry.CHECKS = every
