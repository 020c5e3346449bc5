"""What one Sparkplug record gives: its rows, the notes of a birth or a death, and what is wrong with it."""

import functools
import re
import threading
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from driftwire.schemas import aliases, limits
from driftwire.schemas.formats import budget, connect
from driftwire.schemas.formats.json_text import TOO_DEEP, load
from driftwire.schemas.formats.record import Parts, Record, Rejected, key_text, text_fault, to_time
from driftwire.schemas.formats.sparkplug import rows, wire
from driftwire.schemas.formats.sparkplug.fields import MOST_BYTES, Fields
from driftwire.schemas.readings import Reading
from driftwire.schemas.source import Source

_TOPIC = re.compile(r"spBv1\.0/(?:STATE/.*|([^/]+)/([ND](?:BIRTH|DATA|DEATH|CMD))/(.+))", re.DOTALL)
_REASONS = {
    wire.MALFORMED: "not a Sparkplug B payload",
    wire.TOO_DEEP: TOO_DEEP,
    wire.COMPRESSED: "the payload is compressed twice",
}


@functools.lru_cache(maxsize=1 << 14)
def _topic_in(place: bytes) -> tuple[str, str] | None:
    """Kafka Connect's JsonConverter writes a key as JSON: a string or a struct, in an envelope or not."""
    texts = [key_text(place)]
    if place[:1] in b'{"':
        with suppress(Rejected):
            key = connect.unwrap(key) if connect.is_envelope(key := load(place)) else key
            texts = list(key.values()) if isinstance(key, dict) else [key]
    for text in texts:
        if isinstance(text, str) and (topic := _TOPIC.fullmatch(text)):
            return (topic[2], _checked(f"{topic[1]}/{topic[3]}")) if topic[2] else ("STATE", "")
    return None


def stream_of(record: Record) -> tuple[str | None, str]:
    """The kind of message and its stream's key, from the MQTT topic; else None and the record's key."""
    for place in (record.key or b"", *record.headers.values()):
        find = _topic_in if len(place) <= limits.KEY_BYTES else _topic_in.__wrapped__
        if b"spBv1.0" in place and (topic := find(place)):
            return topic
    return None, _checked(connect.unwrap_key(record.key))


def _checked(key: str) -> str:
    if fault := text_fault(key, "key", limits.KEY_BYTES):
        raise Rejected(fault)
    return key


def _read(value: bytes, is_inner: bool = False) -> tuple[Any, Any, Any]:
    """The bytes of a payload, its row of `wire.PAYLOAD`, and its metrics."""
    data = np.frombuffer(value, np.uint8)
    (payload,), metrics = wire.read(data, np.array([0]), np.array([len(data)]), limits.RECORD_VALUES)
    outcome, _, work, body, body_end = payload.item()
    if outcome == wire.COMPRESSED and not is_inner:
        return _read(unpacked(value[body:body_end]), is_inner=True)
    if outcome == wire.TOO_MUCH:
        budget.Budget().spend(work)
    if outcome != wire.READ:
        raise Rejected(_REASONS[outcome])
    return data, payload, metrics


def unpacked(body: Any) -> bytes:
    """Eclipse Tahu writes GZIP, or DEFLATE in zlib's framing. The first bytes tell them apart."""
    unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
    try:
        value = unpacker.decompress(body, limits.UNPACKED_BYTES + 1)
    except zlib.error:
        raise Rejected("the compressed payload is damaged, or neither GZIP nor DEFLATE") from None
    if len(value) > limits.UNPACKED_BYTES:
        raise Rejected(f"the payload is over the limit on unpacked size, {limits.UNPACKED_BYTES:,} bytes")
    if not unpacker.eof:
        raise Rejected("the compressed payload is cut short")
    return value


def _session(data: Any, metrics: Any) -> int:
    listed = metrics[["name", "name_size", "whole"]][metrics["depth"] == 0].tolist()
    return next(
        (n for at, size, n in listed if data[at : at + size].tobytes() == b"bdSeq"), aliases.NO_SESSION
    )


def _notes(key: str, time: int, fields: dict[str, float], first: str | None = None) -> Iterator[Reading]:
    """In pieces that are within the limits. A name that is too long goes alone, to be rejected alone."""
    head = {first: 0.0} if first else {}
    fitting = [name for name in fields if len(name.encode(errors="replace")) <= limits.NAME_BYTES]
    for start in range(0, len(fitting), limits.FIELDS_PER_STREAM - 1):
        some = fitting[start : start + limits.FIELDS_PER_STREAM - 1]
        yield Reading(key, time, head | {name: fields[name] for name in some})
    if len(fitting) < len(fields):
        yield from (
            Reading(key, time, head | {name: fields[name]}) for name in sorted(fields.keys() - {*fitting})
        )


class Messages:
    def __init__(self, source: Source) -> None:
        self._source, self._fields, self._lock = source, Fields(source), threading.Lock()

    def __call__(self, record: Record) -> Parts:
        kind, key = stream_of(record)
        if kind and not kind.endswith(("DATA", "BIRTH", "DEATH")):
            return iter(())
        data, payload, metrics = _read(record.value)
        if kind == "NDEATH":  # its own time is that of the connection, when the will was made
            session = _session(data, metrics)
            return iter([Reading(key, to_time(None, None, record), {aliases.NODE_DEATH: session})])
        if kind == "DDEATH":
            return iter(
                [Reading(key, to_time(int(payload["time"]) or None, "ms", record), {aliases.DEATH: 0})]
            )
        if not kind and not len(metrics):
            raise Rejected("not a Sparkplug B payload with metrics")
        budget.spend(int(payload["work"]))
        with self._lock:
            if self._fields.size > MOST_BYTES:
                self._fields = Fields(self._source)
            codes = self._fields.codes(data, metrics)
            if kind and kind.endswith("DATA"):
                return iter([*self._readings(key, metrics, codes, record)])
            return iter([*self._birth(key, kind, int(payload["time"]), data, metrics, codes, record)])

    def _birth(
        self, key: str, kind: str | None, sent: int, data: Any, metrics: Any, codes: Any, record: Record
    ) -> Parts:
        """Also for a record with no MQTT topic, which may be a birth or not."""
        fields, is_plain = self._fields, metrics["member"] != wire.TEMPLATE
        by_name: dict[str, float] = {}
        by_alias: dict[str, float] = {}
        for code, datatype in zip(
            codes[is_plain].tolist(), metrics["datatype"][is_plain].tolist(), strict=True
        ):
            if name := (address := fields.addresses[code]).name:
                is_watched = datatype <= rows.BOOLEAN and fields.is_wanted(name)
                bits, own = (rows.BITS.item(datatype), name) if is_watched else (aliases.UNWATCHED, "")
                by_alias |= {aliases.definition(number, own): bits for number in address.aliases}
                if kind and fields.is_wanted(name):
                    typed = aliases.definition(aliases.alias_of(name), own)
                    by_name |= {} if text_fault(typed, "", limits.NAME_BYTES) else {typed: bits}
        if not kind and not by_alias:
            yield from self._readings(key, metrics, codes, record)
            return
        time = to_time(sent or int(metrics["time"][is_plain].max(initial=0)) or None, "ms", record)
        if kind == "NBIRTH":
            yield Reading(key, time, {aliases.NODE_BIRTH: _session(data, metrics)})
        if kind:
            yield Reading(key, time, {aliases.BIRTH: 0})
            if fields.holds:  # a metric's own time is that of its last change
                metrics["time"] = time // 10**6
        yield from _notes(key, time, by_name)
        yield from self._readings(key, metrics, codes, record)
        yield from _notes(key, time, by_alias)  # last, since readings that have waited for these come later

    def _readings(self, key: str, metrics: Any, codes: Any, record: Record) -> Parts:
        made, fields, values, nameless = self._fields.form(metrics, codes, np.array([record.timestamp]))
        yield from [Rejected("a metric has neither a name nor an alias")] * nameless.item()
        pairs = list(zip(map(self._fields.texts.__getitem__, fields.tolist()), values.tolist(), strict=True))
        for sent, _, kind, start, end in made.tolist():
            time = to_time(sent or None, "ms", record)
            if kind == rows.NULL:
                yield from _notes(key, time, dict(pairs[start + 1 : end]), aliases.NULL)
            else:
                yield Reading(key, time, dict(pairs[start:end]))
