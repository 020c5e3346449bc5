"""Reads a JSON array of readings by the templates of its elements, so its length and order may vary."""

from collections.abc import Callable
from typing import Any

import numpy as np

from driftwire.detectors.jit.compiler import kernel
from driftwire.detectors.jit.instructions import wide
from driftwire.schemas import limits
from driftwire.schemas.formats.blanks import Parsed
from driftwire.schemas.formats.budget import SURE_VALUES, TURN_BYTES
from driftwire.schemas.formats.columns import Filled, Positions, Records
from driftwire.schemas.formats.record import Decoded, Record
from driftwire.schemas.formats.templates import Templates
from driftwire.schemas.formats.templates.tokens import BACKSLASH, QUOTE, SMALL, SPACE
from driftwire.schemas.names import Names
from driftwire.schemas.readings import Readings
from driftwire.schemas.source import Source

ELEMENT_BYTES = 40  # of its reading, at least
_OPEN, _CLOSE, _OPEN_ANY, _CLOSE_ANY, _COMMA, _TAB, _LINE, _RETURN = b"[]{},\t\n\r"


def suits(source: Source) -> bool:
    return source.format == "json" and not (source.each or source.reads_tuples)


class Arrays:
    def __init__(self, source: Source, decode: Callable[[Record], Decoded]) -> None:
        def decode_alone(element: Record) -> Decoded:
            value = b"[%b]" % element.value
            if type(element.value) is Parsed:
                value = Parsed(value)
                value.document = [element.value.document]
            return decode(Record(element.key, value, element.timestamp))

        self._elements = Templates(source, decode_alone)

    def fill(
        self, topic: str, records: Records, positions: Positions, room: int = TURN_BYTES
    ) -> list[Filled]:
        """As `Templates.fill`. A record is left unless it is an array, and every element has a template."""
        data, starts, sizes = records.data, records.value_start[positions], records.value_size[positions]
        if not len(data) or not (data.take(starts, mode="clip") == _OPEN).any():
            return []
        spans, ends = split(data, starts, sizes, room // ELEMENT_BYTES)
        positions, counts = positions[: len(ends)], np.diff(ends, prepend=0)
        if not spans.size:
            return []
        owners = np.repeat(np.arange(len(ends)), counts)
        of = positions[owners]
        keys, stamps = (records.key_start[of], records.key_size[of]), records.timestamps[of]
        elements = Records(data, *keys, spans[0], spans[1], stamps, of)
        parts = self._elements.fill(topic, elements, np.arange(len(of)), room, counts[0].item())
        tried = np.searchsorted(ends, sum(part.tried for part in parts), "right").item()
        readings = Readings.join([part.readings for part in parts])
        owner_of, is_left = owners[np.concatenate([part.record_of for part in parts])], counts == 0
        is_left[owners[np.concatenate([part.left for part in parts])]] = is_left[tried:] = True
        for large in np.flatnonzero(sizes[:tried] > 2 * SURE_VALUES):  # a value takes two bytes at least
            start, end = np.searchsorted(owner_of, [large, large + 1])
            is_left[large] |= _may_be_past_a_limit(readings, readings.series_of[start:end])
        if is_left.any():
            kept = np.flatnonzero(~is_left[owner_of])
            readings, owner_of = readings.take(kept), owner_of[kept]
        return [
            Filled(readings, positions[owner_of].astype(np.int32), positions[:tried][is_left[:tried]], tried)
        ]


def _may_be_past_a_limit(readings: Readings, own: Any) -> bool:
    """For a record with these series. The Python decoder has the last word."""
    series, uses = np.unique(own, return_counts=True)
    names = Names.of(readings.series.pick(series.astype(np.intp)))
    return bool(
        names.widths() @ uses > limits.RECORD_VALUES
        or len(series) > limits.RECORD_SERIES
        or names.widths().sum() > limits.RECORD_FIELDS
        or len(names.data) > limits.RECORD_NAME_BYTES
    )


@kernel
def split(data: Any, starts: Any, sizes: Any, most: int) -> tuple[Any, Any]:
    """The starts and sizes of the elements of the first records, and how many there are after each record.

    It goes by commas and brackets alone: an element that is no JSON value gets no template.
    """
    spans = np.empty((2, max(most, 0) + limits.RECORD_READINGS + 2), np.int64)
    ends, count, done = np.empty(len(starts), np.int64), wide(0), wide(0)
    while done < len(starts) and (count <= most or not done):
        at, end, first, depth = starts[done], starts[done] + sizes[done], count, wide(0)
        if 0 <= at < end <= len(data) and end - at <= limits.RECORD_BYTES and data[at] == _OPEN:
            at, depth, spans[0, count] = at + 1, 1, at + 1
        while depth and at < end and count - first < limits.RECORD_READINGS:
            byte, at = data[np.uint64(at)], at + 1
            if byte == QUOTE:
                while at < end and data[np.uint64(at)] != QUOTE:
                    at += 2 if data[np.uint64(at)] == BACKSLASH else 1
                at += 1
            else:
                depth += (byte | SMALL == _OPEN_ANY) - wide(byte | SMALL == _CLOSE_ANY)
                if (byte == _COMMA and depth == 1) or (byte == _CLOSE and not depth):
                    spans[1, count], spans[0, count + 1], count = at - 1 - spans[0, count], at, count + 1
        is_closed = count > first and not depth and at == spans[0, count]
        while is_closed and at < end and wide(data[at]) in (SPACE, _TAB, _LINE, _RETURN):
            at += 1
        count = count if is_closed and at == end else first
        ends[done], done = count, done + 1
    return spans[:, :count], ends[:done]
