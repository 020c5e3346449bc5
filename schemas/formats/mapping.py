"""Finds the key, time, fields and label in a parsed document, by default names or by a source's paths."""

import re
from collections.abc import Iterator
from typing import Any

from schemas.formats.record import (
    Moment,
    Parts,
    Record,
    Rejected,
    each,
    numbers_in,
    shown,
    to_number,
    to_text,
    to_time,
)
from schemas.readings import Reading
from schemas.source import Source

# In order of preference. None of them is ever taken for a field.
KEY_NAMES = ("key", "Key", "KEY")
LABEL_NAMES = ("label", "Label", "LABEL")
TIME_NAMES = (
    *("time", "timestamp", "ts", "Time", "Timestamp", "TIME", "TIMESTAMP", "TS"),
    *("timeStamp", "TimeStamp", "@timestamp"),
)
RESERVED = frozenset((*KEY_NAMES, *LABEL_NAMES, *TIME_NAMES))


def plain_path(path: str) -> str:
    """A path with dots alone: `$.a[0].b` is `a.0.b`."""
    return re.sub(r"\[(\d+)\]", r".\1", path.removeprefix("$."))


def find(document: Any, path: str) -> Any:
    """The value at a dotted path, or None. A member's own name may have dots in it."""
    if isinstance(document, list):
        head, dot, rest = path.partition(".")
        if not (head.isdecimal() and int(head) < len(document)):
            return None
        return find(document[int(head)], rest) if dot else document[int(head)]
    if not isinstance(document, dict):
        return None
    if path in document:
        return document[path]
    for at in (at for at, character in enumerate(path) if character == "."):
        if (found := find(document.get(path[:at]), path[at + 1 :])) is not None:
            return found
    return None


def _first(item: dict[str, Any], names: tuple[str, ...]) -> Any:
    for name in names:
        if name in item:
            return item[name]
    return None


class Mapper:
    """Turns the documents of one source into readings."""

    def __init__(self, source: Source) -> None:
        self._key, self._time, self._label = (
            path and plain_path(path) for path in (source.key, source.time, source.label)
        )
        self._fields = [plain_path(path) for path in source.fields or ()]
        self._unit = source.time_unit
        self._taken = RESERVED | {self._key, self._time, self._label}

    def readings(self, document: Any, record: Record, record_key: str) -> Parts:
        """The readings in an object, a bare number, or an array of these."""
        items = document if isinstance(document, list) else [document]
        if not items:
            raise Rejected("no number in it: the array is empty")
        return each(items, lambda item: self._reading(item, record, record_key))

    def _reading(self, item: Any, record: Record, record_key: str) -> Reading:
        if not isinstance(item, dict):
            if (number := to_number(item)) is None:
                raise Rejected(f"no number in it: it is {shown(item)}")
            item = {"value": number}
        values = numbers_in(self._chosen(item) if self._fields else self._members(item))
        if not values:
            raise Rejected(self._why_no_number(item))
        key = find(item, self._key) if self._key else _first(item, KEY_NAMES)
        label = find(item, self._label) if self._label else _first(item, LABEL_NAMES)
        time = find(item, self._time) if self._time else _first(item, TIME_NAMES)
        if time is None and not self._time:
            declared = [value for value in item.values() if isinstance(value, Moment)]
            time = declared[0] if len(declared) == 1 else None
        return Reading(
            record_key if key is None else to_text(key, "key"),
            to_time(time, self._unit, record),
            values,
            None if label is None or label == "" else to_text(label, "label"),
        )

    def _members(self, item: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        if isinstance(item.get("values"), dict):
            return self._inside(item["values"], "values")
        return (member for member in item.items() if member[0] not in self._taken)

    def _inside(self, holder: dict[str, Any], path: str) -> Iterator[tuple[str, Any]]:
        for name, value in holder.items():
            if name not in RESERVED and f"{path}.{name}" not in self._taken:
                yield name, value

    def _chosen(self, item: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        for path in self._fields:
            found = find(item, path)
            if found is None:
                found = find(item.get("values"), path)
            if not isinstance(found, dict):
                yield path, found
            else:  # two objects may have members of the same name
                prefix = f"{path}." if len(self._fields) > 1 else ""
                yield from ((prefix + name, value) for name, value in self._inside(found, path))

    def _why_no_number(self, item: dict[str, Any]) -> str:
        if self._fields:
            return f"no number in it at {', '.join(self._fields)}"
        for name, value in item.items():
            if name != "values" and isinstance(value, dict) and numbers_in(value.items()):
                return (
                    f"no number in it at the top level; to read those in {shown(name)}, name it in `fields`"
                )
        return "no number in it"
