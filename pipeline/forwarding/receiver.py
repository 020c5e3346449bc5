"""What `forward` needs of a place to which events go."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from typing import Any, Protocol

from driftwire.schemas.events import Alert, Event


class Target(AbstractAsyncContextManager[Any], Protocol):
    @property
    def name(self) -> str:
        """For the log; it holds no secret."""

    @property
    def fingerprint(self) -> str:
        """Tells receivers apart, in the name of the consumer group."""


class Receiver(ABC):
    endpoint: Target
    types: frozenset[str]  # of the events that it wants
    most: int  # events to a delivery
    keeps_alerts = False  # it needs to `recall` the open alerts
    is_pending = False  # it has taken events that it has yet to pass on, so their offsets must wait

    @abstractmethod
    async def deliver(self, events: Sequence[Event]) -> None:
        """Returns once all are taken. Raises `Refused`."""

    def recall(self, alerts: Sequence[Alert]) -> None:  # noqa: B027
        """These, and no others, were the open alerts at the group's committed offsets."""

    async def tend(self) -> None:  # noqa: B027
        """Called between deliveries, about once a second."""

    def forget(self) -> None:  # noqa: B027
        """Other forwarders of the group may now deliver the events that follow those seen here."""
