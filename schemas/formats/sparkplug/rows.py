"""The kernels that put metrics in rows, and name the rows' series."""

import math
from typing import Any

import numpy as np

from driftwire.detectors.jit.compiler import inner, kernel
from driftwire.detectors.jit.instructions import wide
from driftwire.detectors.jit.memory import copy, same
from driftwire.schemas import aliases
from driftwire.schemas.directory import MIX
from driftwire.schemas.formats.sparkplug.wire import INT, TEMPLATE
from driftwire.schemas.limits import FIELDS_PER_STREAM
from driftwire.schemas.names import END

BOOLEAN = 11  # the datatypes up to this one are numbers
BITS = np.array([0, 8, 16, 32, 0, 0, 0, 0, 64, 0, 0, 0])  # by datatype, for `aliases.signed`
NULL, VALUE, HISTORICAL = range(3)  # kinds of metric and of row. A note's first field has its kind's number.
UNWANTED, NAMELESS = -1, -2  # in place of a field
ROW = np.dtype([("time", "u8"), ("record", "i4"), ("kind", "i4"), ("start", "i4"), ("end", "i4")])

_END, _MOST_PROBES = END[0], 32
_signed = inner(aliases.signed)


@kernel
def choose(metrics: Any, codes: Any, fields: Any, holds: bool, nameless: Any) -> tuple[Any, bool]:
    """Give the metrics that count their kinds, fields and signs. Gives those, and whether they are in order.

    `fields` has two for each code: the usual one, and that for an integer whose sign only its birth knows.
    """
    chosen, count, is_sorted = np.empty(len(metrics), np.int64), wide(0), True
    for number in range(len(metrics)):
        metric = metrics[number]
        is_unsure = not metric.datatype and metric.member == INT and metric.whole >= 2**31
        metric.field = fields[2 * codes[number] + (is_unsure and not metric.is_null)]
        if metric.member == TEMPLATE or metric.datatype > BOOLEAN or metric.field == UNWANTED:
            continue
        if metric.is_historical:
            metric.kind = HISTORICAL
        elif not (metric.is_null or metric.member):
            continue
        elif metric.field == NAMELESS:
            nameless[metric.record] += 1
            continue
        elif metric.is_null or not math.isfinite(metric.value):
            metric.kind, metric.value = NULL, 0.0
            if not holds:
                continue
        else:
            metric.kind, metric.value = VALUE, _signed(metric.value, BITS[metric.datatype])
        last = metrics[chosen[count - 1] if count else number]
        if last.record == metric.record:
            is_sorted &= last.kind < metric.kind or (last.kind == metric.kind and last.time <= metric.time)
        chosen[count], count = number, count + 1
    return chosen[:count], is_sorted


@kernel
def form(metrics: Any, order: Any, holds: bool, seen: Any, rows: Any, fields: Any, values: Any) -> int:
    """Gives the number of rows. The metrics are in order of record, kind and time.

    Those of one time make a row, until a metric comes again. The metrics of one scan have times of their
    own, so where values are held, a row takes in the next if they share no field. `seen` is working memory
    that is -1 throughout, before and after.
    """
    count = used = at = wide(0)
    while at < len(order):
        first, start, last, is_apart = metrics[order[at]], used, rows[max(count - 1, 0)], True
        follows = count > 0 and last.record == first.record and last.kind == first.kind
        if first.kind == NULL or (first.kind == HISTORICAL and not follows):
            fields[used], values[used], used = first.kind, 0.0, used + 1
        while at < len(order):
            metric = metrics[order[at]]
            if metric.record != first.record or metric.kind != first.kind or metric.time != first.time:
                break
            if first.kind != HISTORICAL and seen[metric.field] < start:
                is_apart &= seen[metric.field] < last.start
                fields[used], values[used], seen[metric.field] = metric.field, metric.value, used
                used += 1
            elif first.kind == VALUE:
                break
            at += 1
        if first.kind == HISTORICAL:  # one row counts their times
            values[used - 1] += 1
        elif follows:
            follows = holds and first.kind == VALUE and is_apart and used - last.start <= FIELDS_PER_STREAM
        if not follows:
            last, count = rows[count], count + 1
            last.record, last.kind, last.start = first.record, first.kind, start
        last.time, last.end = first.time, used
    for at in range(used):
        seen[fields[at]] = -1
    return count


@kernel
def spell(rows: Any, streams: Any, fields: Any, values: Any, head: Any, text: Any, edges: Any) -> Any:
    """The rows as `Readings` hold them: the names of their series with the edges, each row's, and the values.

    A name is `head`, and the pieces of `text` that its record's stream and its fields number. A series that
    finds no slot in the hash table is listed again, which is allowed.
    """
    slots, firsts = np.zeros(4 * len(rows) + _MOST_PROBES, np.int32), np.empty(len(rows), np.int64)
    series_of, ends = np.empty(len(rows), np.int32), np.zeros(len(rows) + 1, np.int64)
    ordered, fields_at = np.empty(len(values), np.float64), wide(fields.ctypes.data)
    listed = used = wide(0)
    for number in range(len(rows)):
        row = rows[number]
        stream, width = streams[row.record], row.end - row.start
        hashed: Any = np.uint64(stream) * MIX
        for at in range(row.start, row.end):
            hashed, ordered[used], used = (hashed + np.uint64(fields[at])) * MIX, values[at], used + 1
        slot, found = wide(hashed >> np.uint64(32)) * 4 * len(rows) >> 32, wide(-1)
        for probe in range(slot, slot + _MOST_PROBES):
            if not slots[probe]:
                slots[probe] = listed + 1
                break
            other = rows[firsts[slots[probe] - 1]]
            is_like = streams[other.record] == stream and other.end - other.start == width
            if is_like and same(fields_at + 4 * row.start, fields_at + 4 * other.start, 4 * width):
                found = slots[probe] - 1
                break
        if found < 0:
            size = len(head) + edges[stream + 1] - edges[stream] + 1
            for at in range(row.start, row.end):
                size += edges[fields[at] + 1] - edges[fields[at]]
            found, firsts[listed], ends[listed + 1] = listed, number, ends[listed] + size
            listed += 1
        series_of[number] = found
    names = np.empty(ends[listed], np.uint8)
    for number in range(listed):
        row, to = rows[firsts[number]], wide(names.ctypes.data) + ends[number] + len(head)
        copy(to - len(head), wide(head.ctypes.data), len(head))
        for at in range(row.start - 1, row.end):
            piece = streams[row.record] if at < row.start else fields[at]
            copy(to, wide(text.ctypes.data) + edges[piece], edges[piece + 1] - edges[piece])
            to += edges[piece + 1] - edges[piece]
        names[ends[number + 1] - 1] = _END
    return names, ends[: listed + 1], series_of, ordered[:used]


@kernel
def identities(data: Any, starts: Any, sizes: Any, words: Any) -> tuple[Any, Any]:
    """For a `Directory`: these runs of the data, each after its words, whose first becomes its size."""
    edges, head = np.zeros(len(starts) + 1, np.int64), 8 * words.shape[1]
    for number in range(len(starts)):
        is_inside = 0 <= starts[number] <= len(data) and 0 <= sizes[number] <= len(data) - starts[number]
        words[number, 0] = sizes[number] if is_inside else 0
        edges[number + 1] = edges[number] + head + words[number, 0] + 1
    names = np.zeros(edges[-1], np.uint8)
    for number in range(len(starts)):
        to = wide(names.ctypes.data) + edges[number]
        copy(to, wide(words.ctypes.data) + number * head, head)
        copy(to + head, wide(data.ctypes.data) + starts[number], words[number, 0])
    return names, edges
