"""The default profile with some of its detectors or checks left out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from benchmarks.quality.running import DEFAULT
from driftwire.detectors.core.method import Method
from driftwire.detectors.fleet import Settings
from driftwire.detectors.fleet.checks import registry

DEFAULT_TYPES = tuple(method.type for method in DEFAULT.methods(2))
DEFAULT_CHECKS = tuple(check.state.id for check in registry.CHECKS if check.applies(DEFAULT))


@dataclass(frozen=True)
class Without(Settings):
    """Unlike a profile that lists the other detectors, this keeps the default's way of confirming."""

    types: tuple[str, ...] = ()

    def methods(self, width: int) -> tuple[Method, ...]:
        return tuple(method for method in super().methods(width) if method.type not in self.types)


@contextmanager
def without_check(name: str | None) -> Iterator[None]:
    """Fleets that are made and used meanwhile lack this check."""
    every = registry.CHECKS
    registry.CHECKS = [check for check in every if check.state.id != name]
    try:
        yield
    finally:
        registry.CHECKS = every
