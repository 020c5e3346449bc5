"""Anybody can write to a topic, so what is read from an output is checked before it is used."""

from typing import Any, cast

from pydantic import TypeAdapter

from driftwire.schemas.events import Event

_EVENT: TypeAdapter[Event] = TypeAdapter(Event)


def checked_event(event: Any) -> Event:
    """Raises `ValueError` unless `event` has the members of its type."""
    _EVENT.validate_python(event, strict=True)
    return cast(Event, event)
