"""The rows of a fetch's DATA messages, as columns. It leaves to `messages` what needs notes or a reason."""

import threading
from contextlib import suppress
from typing import Any

import numpy as np

from driftwire.schemas import limits, times
from driftwire.schemas.formats.budget import SURE_VALUES, TURN_BYTES, size_of
from driftwire.schemas.formats.columns import Filled, Positions, Records
from driftwire.schemas.formats.record import Record, Rejected
from driftwire.schemas.formats.sparkplug import rows, wire
from driftwire.schemas.formats.sparkplug.fields import MOST_BYTES, Fields
from driftwire.schemas.formats.sparkplug.messages import stream_of, unpacked
from driftwire.schemas.names import PART, Names
from driftwire.schemas.readings import Readings
from driftwire.schemas.source import Source

RECORDS_AT_ONCE = 1 << 15
# A stream's code is `_LEFT`, or twice the number of its key, plus `_NO_TOPIC` if that is the record's own.
_LEFT, _NO_TOPIC = 0, 1


class Batches:
    def __init__(self, source: Source) -> None:
        self._source, self._lock = source, threading.Lock()
        self._forget()

    def fill(
        self, topic: str, records: Records, positions: Positions, room: int = TURN_BYTES
    ) -> list[Filled]:
        """As `Templates.fill`. What is unpacked or newly named also takes room, which bounds the time."""
        head, parts = np.frombuffer(topic.encode() + PART, np.uint8), list[Filled]()
        with self._lock:
            while len(positions) and (room > 0 or not parts):
                if self._fields.size > MOST_BYTES:
                    self._forget()
                known = self._fields.size
                part, work = self._fill(head, records, positions[:RECORDS_AT_ONCE])
                parts.append(part)
                room -= size_of(part.readings) + work + self._fields.size - known
                positions = positions[part.tried :]
        return parts

    def _forget(self) -> None:
        self._fields, self._streams = Fields(self._source), dict[tuple[str, bool], int]()

    def _fill(self, head: Any, records: Records, positions: Positions) -> tuple[Filled, int]:
        fields, (data, payloads, metrics, work) = self._fields, _read(records, positions)
        positions = positions[: len(payloads)]
        streams, stamps = self._streams_of(records, positions), records.timestamps[positions]
        codes = fields.codes(data, metrics)
        made, names, values, nameless = fields.form(metrics, codes, stamps)
        is_left = (streams == _LEFT) | (payloads["outcome"] != wire.READ) | (nameless > 0)
        if (may_be_birth := streams & _NO_TOPIC > 0).any():
            defining = metrics["record"][np.frombuffer(fields.defines, np.bool_)[codes]]
            is_left[defining] |= may_be_birth[defining]
            is_left |= may_be_birth & (payloads["work"] == 0)
        record = made["record"]
        millis = np.where(made["time"], made["time"], stamps.view(np.uint64)[record])
        is_wrong = (millis > times.LATEST // 10**6) | (made["end"] - made["start"] > limits.FIELDS_PER_STREAM)
        if 1 in fields.is_faulty:
            faults = np.append(0, np.frombuffer(fields.is_faulty, np.bool_)[names].cumsum())
            is_wrong |= faults[made["end"]] > faults[made["start"]]
        is_left[record[is_wrong]] = True
        if is_left.any():
            made, millis = made[~is_left[record]], millis[~is_left[record]]
        text = np.frombuffer(fields.text, np.uint8), np.frombuffer(fields.edges, np.int64)
        series, edges, series_of, values = rows.spell(made, streams >> 1, names, values, head, *text)
        readings = Readings(Names(series, edges), series_of, millis.view(np.int64) * 10**6, values)
        record_of = positions[made["record"]].astype(np.int32)
        return Filled(readings, record_of, positions[is_left], len(positions)), work

    def _streams_of(self, records: Records, positions: Positions) -> Any:
        """By the record's key. Where that has no MQTT topic, Python looks in any headers."""

        def learn(at: int) -> int:
            return self._stream(records.record(positions.item(at))._replace(headers={}))

        sizes, words = records.key_size[positions], np.empty((len(positions), 2), np.int64)
        words[:, 1], is_long = -3, sizes > 2 * limits.KEY_BYTES  # no metric's address has that word
        sizes = sizes.clip(0, 2 * limits.KEY_BYTES + 1)
        streams = self._fields.look_up(records.data, records.key_start[positions], sizes, words, learn)
        streams[is_long] = _LEFT
        unnamed = np.flatnonzero(streams & _NO_TOPIC)
        ends = (records.value_start + records.value_size)[positions[unnamed]]
        unnamed = unnamed[records.data.take(ends, mode="clip") > 0] if len(records.data) else unnamed
        streams[unnamed] = [*map(self._stream, records.records(positions[unnamed]))]
        return streams

    def _stream(self, record: Record) -> int:
        with suppress(Rejected):
            kind, key = stream_of(record)
            if kind is None or kind.endswith("DATA"):
                if (stream := (key, kind is None)) not in self._streams:
                    self._streams[stream] = 2 * self._fields.add_text(key) + _NO_TOPIC * (kind is None)
                return self._streams[stream]
        return _LEFT


def _read(records: Records, positions: Positions) -> tuple[Any, Any, Any, int]:
    """The data, and as `wire.read`, with compressed payloads unpacked; and how many bytes that took."""
    data, starts, sizes = records.data.view(), records.value_start[positions], records.value_size[positions]
    data.flags.writeable, sizes[sizes > limits.RECORD_BYTES] = False, -1  # one kind of array, for one kernel
    most = SURE_VALUES // 2  # a note has a value more than it has metrics
    payloads, metrics = wire.read(data, starts, sizes, most)
    if not (payloads["outcome"] == wire.COMPRESSED).any():
        return data, payloads, metrics, 0
    values, work = list[bytes](), 0
    for (outcome, _, _, body, end), start, size in zip(payloads.tolist(), starts, sizes, strict=False):
        try:
            value = unpacked(data[body:end]) if outcome == wire.COMPRESSED else bytes(data[start:][:size])
            work += len(value)
        except Rejected:
            value, work = b"\0", work + limits.UNPACKED_BYTES
        values.append(value if size >= 0 else b"\0")  # which is malformed
        if work > TURN_BYTES:
            break
    data, sizes = np.frombuffer(b"".join(values), np.uint8), np.array([*map(len, values)])
    return data, *wire.read(data, sizes.cumsum() - sizes, sizes, most), work
