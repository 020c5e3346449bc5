"""`format: sparkplug`: Sparkplug B payloads, bridged from MQTT.

The MQTT topic, in the record's key or a header, names the stream. Each metric is a field. What depends on
other messages is left to detect, and goes there in the notes of `schemas.aliases`.

Kernels read the metrics of every payload (`wire.py`) and put them in rows (`rows.py`). Python names each
metric once (`fields.py`). `batches.py` gives the rows of a fetch as columns, and `messages.py` those of one
record, with the notes of a birth or a death, or with what is wrong.
"""

from contextlib import suppress
from typing import Any

from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from driftwire.schemas.formats.record import Parser
from driftwire.schemas.source import Source


def _members(message: bytes, number: int, wire_type: int) -> list[Any]:
    fields: Any = UnknownFieldSet(Empty.FromString(message))
    return [field.data for field in fields if (field.field_number, field.wire_type) == (number, wire_type)]


def resembles(start: bytes) -> bool:
    """Whether a metric has a name or an alias. Every format asks this, so it needs no kernel."""
    if start[:1] in (b"\x08", b"\x12"):
        with suppress(DecodeError):
            return any(any(_members(m, 1, 2)) or _members(m, 2, 0) for m in _members(start, 2, 2))
    return False


def parser(source: Source) -> Parser:
    from driftwire.schemas.formats.sparkplug.messages import Messages  # loads Numba

    return Messages(source)
