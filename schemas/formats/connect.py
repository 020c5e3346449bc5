"""Kafka Connect: the `schema`/`payload` envelope, its logical types, and Debezium's change events."""

import base64
from contextlib import suppress
from typing import Any

from driftwire.schemas import limits, times
from driftwire.schemas.formats.json_text import load
from driftwire.schemas.formats.record import Moment, Rejected, key_text, shown, to_text

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
_WRITTEN_TIMES = ("io.debezium.time.ZonedTimestamp", "io.debezium.time.IsoTimestamp")
# By the name of a logical type, in Connect, Debezium or Avro: its unit in nanoseconds, and its kind.
_TIMES: dict[str, tuple[int, Any]] = {
    "org.apache.kafka.connect.data.Timestamp": (times.UNITS["ms"], "instant"),
    "org.apache.kafka.connect.data.Time": (times.UNITS["ms"], "clock"),
    **dict.fromkeys(
        ("org.apache.kafka.connect.data.Date", "io.debezium.time.Date", "date"), (times.DAY, "date")
    ),
    **{
        name: (times.UNITS[unit], kind)
        for unit, prefix, word in (("ms", "", "millis"), ("us", "Micro", "micros"), ("ns", "Nano", "nanos"))
        for name, kind in (
            (f"io.debezium.time.{prefix}Timestamp", "local"),
            (f"io.debezium.time.{prefix}Time", "clock"),
            (f"timestamp-{word}", "instant"),
            (f"local-timestamp-{word}", "local"),
            (f"time-{word}", "clock"),
        )
    },
}
_CHANGE_EVENT = frozenset(("after", "op", "source"))


def is_envelope(document: Any) -> bool:
    return (
        isinstance(document, dict)
        and document.keys() == {"schema", "payload"}
        and isinstance(document["schema"], dict | None)
    )


def unwrap(envelope: dict[str, Any]) -> Any:
    """The payload, with its timestamps and decimals made plain."""
    return _plain(envelope["payload"], envelope["schema"])


def unwrap_key(key: bytes | None) -> str:
    """The key of a record whose value is in an envelope: it may be in one too."""
    if key and key.startswith(b"{") and len(key) <= limits.RECORD_BYTES:
        with suppress(Rejected):
            if is_envelope(document := load(key)):
                return struct_key(unwrap(document))
    return key_text(key)


def struct_key(key: Any) -> str:
    """A decoded key as text. The members of a compound key are joined with `/`."""
    parts = key.values() if isinstance(key, dict) else [key]
    return "/".join("" if part is None else to_text(part, "key") for part in parts)


def decimal(unscaled: bytes, scale: int) -> float | None:
    """A big-endian two's-complement integer times 10^-scale. None if it is far outside any real use."""
    if not 0 < len(unscaled) <= 128:
        return None
    return float(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")


def _bytes(value: Any) -> bytes:
    return value if isinstance(value, bytes) else base64.b64decode(value, validate=True)


def logical(value: Any, name: str, scale: Any = None) -> Any:
    """A value of a named type as a number or a `Moment`. One of a type that is not known stays as it is."""
    try:
        if name in (_DECIMAL, "decimal") and isinstance(value, str | bytes):
            return decimal(_bytes(value), int(scale))
        if name == _VARIABLE_DECIMAL and isinstance(value, dict):
            return decimal(_bytes(value["value"]), int(value["scale"]))
    except (ValueError, KeyError, TypeError, OverflowError):
        raise Rejected(f"the decimal {shown(value)} is not base64, or its schema has no scale") from None
    if name in _TIMES and isinstance(value, int) and not isinstance(value, bool):
        return Moment(value * _TIMES[name][0], _TIMES[name][1])
    if name in _WRITTEN_TIMES and isinstance(value, str):
        with suppress(ValueError):  # PostgreSQL has the time `infinity`
            return Moment(times.parse_time(value))
    return value


def is_change_event(document: Any) -> bool:
    return isinstance(document, dict) and "op" in document and document.keys() >= _CHANGE_EVENT


def row_of(event: dict[str, Any]) -> Any:
    """The row after a change; None for a deletion. With no schema, a decimal is known by its members."""
    row = event["after"]
    if not isinstance(row, dict):
        return row
    decimals = [
        name for name, cell in row.items() if isinstance(cell, dict) and cell.keys() == {"scale", "value"}
    ]
    return row | {name: logical(row[name], _VARIABLE_DECIMAL) for name in decimals}


def _plain(value: Any, schema: Any) -> Any:
    if not isinstance(schema, dict):
        return value
    if isinstance(name := schema.get("name"), str):
        parameters = schema.get("parameters")
        value = logical(value, name, parameters.get("scale") if isinstance(parameters, dict) else None)
    if isinstance(value, list):
        return [_plain(item, schema.get("items")) for item in value]
    if isinstance(value, dict):
        members = _members(schema)
        return {name: _plain(item, members.get(name, schema.get("values"))) for name, item in value.items()}
    return None if schema.get("type") == "bytes" and name != _DECIMAL else value


def _members(schema: dict[Any, Any]) -> dict[str, Any]:
    # Kept in the schema, under a key that JSON cannot hold, so that a long array builds it once.
    if None not in schema:
        listed = schema["fields"] if isinstance(schema.get("fields"), list) else []
        schema[None] = {m["field"]: m for m in listed if isinstance(m, dict) and type(m.get("field")) is str}
    members: dict[str, Any] = schema[None]
    return members
