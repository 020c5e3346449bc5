"""Reads payloads from Protobuf's wire format into a table of metrics. Every read is checked against its end.

The field numbers are those of the specification's sparkplug_b.proto.
"""

from typing import Any

import numpy as np

from driftwire.detectors.jit.compiler import inlined, inner, kernel
from driftwire.detectors.jit.instructions import wide
from driftwire.detectors.jit.memory import array
from driftwire.schemas.limits import NAME_BYTES, NESTING

METRICS_AT_ONCE = 1 << 17
_VARINT, _EIGHT_BYTES, _SIZED, _FOUR_BYTES = 0, 1, 2, 5  # wire types; Sparkplug has no groups


def _tags(wire_type: int, *numbers: int) -> list[int]:
    return [number << 3 | wire_type for number in numbers]


_PAYLOAD_TIME, _IS_DEFINITION, _FLAG = _tags(_VARINT, 1, 5, 3)  # of a payload, a template and a property
_METRIC, _UUID, _BODY, _KEY, _PROPERTY = _tags(_SIZED, 2, 4, 5, 1, 2)  # of a payload, and of properties
_ALIAS, _TIME, _DATATYPE, _IS_HISTORICAL, _IS_NULL, INT, LONG, _BOOL = _tags(
    _VARINT, 2, 3, 4, 5, 7, 10, 11, 14
)
_NAME, _PROPERTIES, TEMPLATE = _tags(_SIZED, 1, 9, 18)
(_FLOAT,), (_DOUBLE,) = _tags(_FOUR_BYTES, 12), _tags(_EIGHT_BYTES, 13)
_GOOD = 192
_QUALITY, _COMPRESSED = (np.frombuffer(text, np.uint8) for text in (b"Quality", b"SPBV1.0_COMPRESSED"))

READ, MALFORMED, TOO_DEEP, TOO_MUCH, COMPRESSED = range(5)
# `work` counts its metrics and their paths, for `budget.spend`.
PAYLOAD = np.dtype([("outcome", "i8"), ("time", "u8"), ("work", "i8"), ("body", "i8"), ("body_end", "i8")])
METRIC = np.dtype(
    [
        ("name", "i8"),  # where it is in the data
        ("alias", "u8"),
        ("time", "u8"),  # its own, or else that of what holds it; 0 for none
        ("value", "f8"),
        ("whole", "u4"),  # the low bits of an integer
        ("datatype", "u4"),
        ("record", "i4"),
        ("parent", "i4"),  # the template's instance that holds it, or -1
        ("field", "i4"),  # this and `kind` are left to `rows.choose`
        ("name_size", "i2"),  # cut just past the limit
        ("member", "i2"),  # the tag of its value, or 0
        *((name, "i1") for name in ("kind", "depth", "paths")),
        *((name, "?") for name in ("has_alias", "is_historical", "is_null", "is_definition")),
    ],
    align=True,
)


@inlined
def _varint(data: Any, at: int, end: int) -> tuple[int, int]:
    """The 64 bits at `at`, and where they end: past `end` if they are malformed."""
    number = shift = wide(0)
    while at < end and shift < 64:
        byte = wide(data[np.uint64(at)])
        number, at, shift = number | (byte & 0x7F) << shift, at + 1, shift + 7
        if byte < 0x80:
            return number, at
    return 0, end + 1


@inlined
def _field(data: Any, at: int, end: int) -> tuple[int, int, int]:
    """A field's tag, its varint or where its bytes begin, and its end. If malformed: 0, 0 and past `end`."""
    tag, start = _varint(data, at, end)
    wire_type, found, after = tag & 7, start, end + 1
    if wire_type == _VARINT:
        found, after = _varint(data, start, end)
    elif wire_type == _SIZED:
        size, found = _varint(data, start, end)
        after = found + size if 0 <= size <= end else after
    elif wire_type in (_EIGHT_BYTES, _FOUR_BYTES):
        after = start + (8 if wire_type == _EIGHT_BYTES else 4)
    if after > end or not 8 <= tag < 1 << 32 or start - at > 5:
        return 0, 0, end + 1
    return tag, found, after


@inner
def _last(data: Any, at: int, end: int, wanted: int) -> tuple[int, bool]:
    """A message's last varint with this tag, or else 0; and whether the message is well formed."""
    found = wide(0)
    while at < end:
        tag, own, at = _field(data, at, end)
        found = own if tag == wanted else found
    return found, at == end


@inner
def _says(data: Any, at: int, end: int, text: Any) -> bool:
    size = wide(0)
    while end - at == len(text) and size < len(text) and data[at + size] == text[size]:
        size += 1
    return size == len(text)


@inner
def _quality(data: Any, start: int, end: int) -> tuple[bool, int]:
    """Whether these properties say that a value is bad; and their keys, or -1 if they are malformed."""
    at, key_at, keys, is_bad = start, start, wide(0), False
    while at < end:
        tag, found, at = _field(data, at, end)
        keys += tag == _KEY
        if tag == _PROPERTY:
            flag, is_valid = _last(data, found, at, _FLAG)
            if not is_valid:
                return False, -1
            while key_at < end and tag != _KEY:  # the nth key names the nth property
                tag, found, key_at = _field(data, key_at, end)
            is_bad |= tag == _KEY and flag & 0xFFFFFFFF != _GOOD and _says(data, found, key_at, _QUALITY)
    return is_bad, keys if at == end else -1


@inner
def _read_metric(data: Any, at: int, end: int, metric: Any) -> tuple[int, int, int]:
    """Gives where its template begins and ends, and the keys of its properties: -1 if it is malformed."""
    metric.name = metric.name_size = metric.alias = metric.datatype = metric.member = metric.whole = 0
    metric.has_alias = metric.is_historical = metric.is_null = metric.is_definition = is_bad = False
    template = template_end = keys = metric.time = wide(0)
    while at < end and keys >= 0:
        tag, found, at = _field(data, at, end)
        if tag == _NAME:
            metric.name, metric.name_size = found, min(at - found, NAME_BYTES + 1)
        elif tag == _ALIAS:
            metric.alias, metric.has_alias = found, True
        elif tag == _TIME:
            metric.time = found
        elif tag == _DATATYPE:
            metric.datatype = found
        elif tag == _IS_HISTORICAL:
            metric.is_historical = found != 0
        elif tag == _IS_NULL:
            metric.is_null = found != 0
        elif tag == _PROPERTIES:
            is_bad, keys = _quality(data, found, at)
        elif tag in (INT, LONG):
            metric.member, metric.whole = tag, found
            metric.value = found & 0xFFFFFFFF if tag == INT else found
        elif tag in (_DOUBLE, _FLOAT, _BOOL, TEMPLATE):
            metric.member, metric.whole, metric.value = tag, 0, found != 0
            template, template_end = found, at
            if tag == _DOUBLE:
                metric.value = array(wide(data.ctypes.data) + found, 1, np.float64)[0]
            elif tag == _FLOAT:
                metric.value = array(wide(data.ctypes.data) + found, 1, np.float32)[0]
    metric.is_null |= is_bad
    return template, template_end, keys if at == end else -1


@inner
def _read_payload(
    data: Any, at: int, end: int, most: int, payload: Any, metrics: Any, count: int, stack: Any
) -> int:
    """Add its metrics, each template's instance before its members, and give their new count.

    `stack` holds where to go on after each instance that is open, and where the message around it ends.
    """
    depth, parent, is_compressed = wide(0), wide(-1), False
    while payload.outcome == READ and (at != end or depth):
        if at == end:
            count = parent + 1 if metrics[parent].is_definition else count  # which has no values
            depth, parent = depth - 1, metrics[parent].parent
            at, end = stack[2 * depth], stack[2 * depth + 1]
            continue
        tag, found, at = _field(data, at, end)
        if tag == _METRIC:
            metric, roots = metrics[count], metrics[parent].paths if depth else 0
            template, template_end, keys = _read_metric(data, found, at, metric)
            metric.parent, metric.depth = parent, depth
            metric.paths = (roots if metric.name_size else 0) + metric.has_alias
            count, payload.work = count + 1, payload.work + 1 + roots + max(keys, 0) // 8
            payload.outcome = MALFORMED if keys < 0 else TOO_MUCH if payload.work > most else READ
            if metric.member == TEMPLATE and payload.outcome == READ:
                stack[2 * depth], stack[2 * depth + 1] = at, end
                at, end, depth, parent = template, template_end, depth + 1, count - 1
                payload.outcome = TOO_DEEP if depth == NESTING else READ
        elif at > end:
            payload.outcome = MALFORMED
        elif tag == _IS_DEFINITION and depth:
            metrics[parent].is_definition = found != 0
        elif tag == _PAYLOAD_TIME and not depth:
            payload.time = found
        elif tag == _UUID and not depth:
            is_compressed = _says(data, found, at, _COMPRESSED)
        elif tag == _BODY and not depth:
            payload.body, payload.body_end = found, at
    if is_compressed and payload.outcome == READ:
        payload.outcome = COMPRESSED
    return count


@kernel
def _read(data: Any, starts: Any, sizes: Any, most: int, payloads: Any, metrics: Any, stack: Any) -> Any:
    done = count = wide(0)
    while done < len(starts) and count < METRICS_AT_ONCE:
        payload, start, size, first = payloads[done], starts[done], sizes[done], count
        if not (0 <= start <= len(data) and 0 <= size <= len(data) - start):
            payload.outcome = MALFORMED
        count = _read_payload(data, start, start + size, most, payload, metrics, count, stack)
        count = count if payload.outcome == READ else first
        for number in range(first, count):
            metric = metrics[number]
            metric.record = done
            if not metric.time:
                metric.time = metrics[metric.parent].time if metric.depth else payload.time
        done += 1
    return done, count


def read(data: Any, starts: Any, sizes: Any, most: int) -> tuple[Any, Any]:
    """The first of these payloads, and the metrics of those that are `READ` within `most` work each."""
    room = min(int(sizes.clip(0).sum()) // 2, METRICS_AT_ONCE + most) + 1  # a metric takes two bytes at least
    payloads, metrics = np.zeros(len(starts), PAYLOAD), np.empty(room, METRIC)
    done, count = _read(data, starts, sizes, most, payloads, metrics, np.empty(2 * NESTING, np.int64))
    return payloads[:done], metrics[:count]
