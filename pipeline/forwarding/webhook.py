"""A webhook gets each event as one POST, in the binary mode of CloudEvents' HTTP binding."""

import string
from collections.abc import Iterable, Sequence
from functools import partial
from urllib.parse import quote

from driftwire.pipeline.forwarding.endpoint import Endpoint
from driftwire.pipeline.forwarding.receiver import Receiver
from driftwire.schemas import events as wire
from driftwire.schemas.events import Event

_UNESCAPED = string.punctuation.replace('"', "").replace("%", "")


def headers_of(event: Event, app: str) -> dict[str, str]:
    attributes = {name.replace("_", "-"): value for name, value in wire.headers(event, app)}
    return {
        name: quote(value, _UNESCAPED) for name, value in attributes.items() if name.startswith("ce-")
    } | {"Idempotency-Key": quote(event["id"])}


class Webhook(Receiver):
    endpoint: Endpoint
    most = 1

    def __init__(self, endpoint: Endpoint, app: str, types: Iterable[str]) -> None:
        self.endpoint, self._app, self.types = endpoint, app, frozenset(types)

    async def deliver(self, events: Sequence[Event]) -> None:
        for event in events:
            await self.endpoint.post(partial(wire.encode, event), headers_of(event, self._app))
