"""What `forward` needs of a place to which events go."""

from collections.abc import Sequence
from typing import Protocol

from pipeline.forwarding.endpoint import Endpoint
from schemas.events import Event


class Receiver(Protocol):
    endpoint: Endpoint
    types: frozenset[str]  # of the events that it wants
    most: int  # events to a request

    async def deliver(self, events: Sequence[Event]) -> None:
        """Returns once all are delivered. Raises `Refused`."""

    async def tend(self) -> None:
        """Called between deliveries, about once a second."""

    def forget(self) -> None:
        """Other forwarders of the group may now deliver the events that follow those seen here."""
