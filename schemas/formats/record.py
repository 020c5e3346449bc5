"""What all formats share: the record that goes in, what comes out, and the rules for keys and numbers."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, TypeVar

from driftwire.schemas import limits, times
from driftwire.schemas.formats import budget
from driftwire.schemas.formats.blanks import Blank
from driftwire.schemas.readings import Reading

T = TypeVar("T")


class Record(NamedTuple):
    key: bytes | None
    value: bytes
    timestamp: int  # milliseconds since the epoch
    headers: dict[str, bytes] = {}  # noqa: RUF012 (never changed)


class Decoded(NamedTuple):
    readings: list[Reading]
    rejected: str | None  # why the record, or a part of it, could not be used


class Rejected(Exception):
    """A record or a part of it cannot be used. The message is the reason."""


class Unavailable(Exception):
    """A service that decoding needs is down or refuses our login. The record is not at fault."""


class Moment(NamedTuple):
    """A value that its schema declares to be a time. It is never a field."""

    ns: int
    kind: Literal["instant", "local", "date", "clock"] = "instant"  # a clock is a time of day


Parts = Iterator[Reading | Rejected]
Parser = Callable[[Record], Parts]
Loader = Callable[[Record], tuple[Any, str]]  # gives a record's document, and its key as text

NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?", re.ASCII)
_BOOLEANS = {"true": 1.0, "false": 0.0}


def shown(value: Any) -> str:
    """A value as a reason quotes it: short, and on one line."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    text = "null" if value is None else repr(value[:60] if isinstance(value, str | bytes) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def each(items: list[T], read: Callable[[T], Reading | None]) -> Parts:
    """Read the items of an array, so that a bad one does not spoil the rest."""
    for number, item in enumerate(items, 1):
        try:
            if reading := read(item):
                yield reading
            else:
                budget.spend(readings=1)
        except Rejected as fault:
            yield Rejected(f"item {number}: {fault}" if len(items) > 1 else str(fault))


def to_number(value: Any) -> float | None:
    """A number, a boolean, or either one in a string, as a finite float. Anything else is None."""
    if type(value) is float:
        return value if math.isfinite(value) else None
    if type(value) is Blank:
        return value.as_number()
    if isinstance(value, str):
        text = value.strip(" ")
        if not NUMBER.fullmatch(text):
            return _BOOLEANS.get(text.lower())
    elif not isinstance(value, float | int):
        return None
    try:
        number = float(value)
    except OverflowError:
        return None
    return number if math.isfinite(number) else None


def numbers_in(members: Iterable[tuple[str, Any]]) -> dict[str, float]:
    """The members that are usable as fields."""
    return {
        name: number
        for name, value in members
        if (number := value if type(value) is float and value - value == 0 else to_number(value)) is not None
    }


def record_time(record: Record) -> Moment | None:
    return (
        Moment(record.timestamp * 1_000_000) if 0 <= record.timestamp <= times.LATEST // 1_000_000 else None
    )


def is_local(value: Any) -> bool:
    """Whether a time is written with no offset."""
    if isinstance(value, Moment):
        return value.kind in ("local", "date")
    return isinstance(value, str) and times.has_no_offset(value)


def to_time(value: Any, unit: str | None, record: Record, zone: str | None = None) -> int:
    """A reading's time, or its record's where `value` is None. `zone` is for times with no offset."""
    if type(value) is int and unit and 0 <= (time := value * times.UNITS[unit]) <= times.LATEST:
        return time  # the usual case, for speed
    if type(value) is Blank and not zone:
        return value.as_time(unit)
    try:
        if zone and is_local(value):
            return times.from_wall_clock(to_time(value, unit, record), zone, record.timestamp * 1_000_000)
        if isinstance(value, str):
            return times.parse_time(value, unit)
        if isinstance(value, int | float) and not isinstance(value, bool):
            return times.from_epoch(value, unit)
        if isinstance(value, Moment):
            if value.kind == "clock":
                raise Rejected("the time is a time of day with no date; give `time: [DATE, CLOCK]`")
            return times.in_range(value.ns)
    except ValueError as error:
        raise Rejected(f"the time {shown(value)} {error}") from None
    if value is not None:
        raise Rejected(f"the time is {shown(value)}, not text or a number")
    if (stamp := record_time(record)) is None:
        raise Rejected("the reading has no time, and its record has no usable timestamp")
    return stamp.ns


def to_text(value: Any, what: str) -> str:
    """A key or a label as text. 7 and 7.0 are the same."""
    if isinstance(value, str):
        return str(value)  # a `Blank` notices this
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return str(value)
    if not isinstance(value, float):
        raise Rejected(f"the {what} is {shown(value)}, not text or a number")
    if not abs(value) < 2**53:
        raise Rejected(f"the {what} {shown(value)} is not exact as a number; send it as a string")
    return str(int(value)) if value.is_integer() else repr(value)


def to_key(value: Any) -> str:
    """`to_text`, for a stream's whole key."""
    return value.as_key() if type(value) is Blank else to_text(value, "key")


def key_text(key: bytes | None) -> str:
    """A record's key as a stream's key. One that is not UTF-8 is written in hexadecimal."""
    if key is None:
        return ""
    try:
        return key.decode()
    except UnicodeDecodeError:
        return "0x" + key.hex()


def varint(data: bytes | memoryview, at: int) -> tuple[int, int]:
    """The number at `at`, and where it ends."""
    value = 0
    for count, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, at + count + 1
    raise Rejected("a number is cut short")


def zigzag(data: bytes | memoryview, at: int) -> tuple[int, int]:
    """As `varint`, for a signed number."""
    value, end = varint(data, at)
    return (value >> 1) ^ -(value & 1), end


def tagged_key(measurement: str, tags: Mapping[str, Any]) -> str:
    """`measurement,tag=value` with the tags sorted. An empty tag is the same as none."""
    texts = {name: to_text(value, "tag") for name, value in tags.items() if value not in (None, "")}
    return ",".join([_apart(measurement), *[f"{_apart(n)}={_apart(texts[n])}" for n in sorted(texts)]])


def _apart(text: str) -> str:
    # Only a comma beside an equals sign could be taken for the start of another tag.
    return text.replace(",", "\\,") if "=" in text else text


def text_fault(text: str, what: str, limit: int) -> str | None:
    """Why `text` cannot be a key, a field's name or a label."""
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        return f"the {what} {shown(text)} is not valid Unicode"
    if size > limit:
        return f"the {what} {shown(text)} has {size:,} bytes; the limit on {what} length is {limit:,}"
    return None


def check_limits(reading: Reading) -> Rejected | None:
    """The first limit that a reading is past."""
    key, _, values, label = reading
    if len(values) > limits.FIELDS_PER_STREAM:
        limit = f"the limit on fields per stream is {limits.FIELDS_PER_STREAM}"
        return Rejected(f"the reading has {len(values):,} fields; {limit}")
    together = "".join([key, *values, label or ""])
    if len(together) <= limits.NAME_BYTES and together.isascii():
        return None
    fault = text_fault(key, "key", limits.KEY_BYTES) or text_fault(label or "", "label", limits.NAME_BYTES)
    for name in values:
        fault = fault or text_fault(name, "field name", limits.NAME_BYTES)
    return Rejected(fault) if fault else None
