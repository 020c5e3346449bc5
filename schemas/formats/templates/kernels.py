"""The two compiled passes over a fetch: match each record to a shape, and make readings by its template.

Both give up on a record rather than risk an answer that differs from the Python decoder's.
"""

from typing import Any

import numpy as np

from driftwire.detectors.jit.compiler import inlined, inner, kernel
from driftwire.detectors.jit.instructions import wide
from driftwire.detectors.jit.memory import Pointer, array, copy, pointer, same
from driftwire.schemas.formats.scanner.tokens import (
    BACKSLASH,
    MINUS,
    NO_TIME,
    QUOTE,
    SPACE,
    UNSURE,
    epoch,
    literal,
    number,
    rfc_3339,
    string_end,
)
from driftwire.schemas.limits import KEY_BYTES

LONGEST_RECORD, MOST_HOLES, HOLES_AT_ONCE = 1 << 16, 1 << 12, 1 << 17
LONGEST_VALUE = 64  # bytes of a number or a time

# Kinds of hole. QUOTED is a number within quotes, SIGNED and COUNT are integers, and a NAME ends at a blank.
NUMBER, QUOTED, SIGNED, COUNT, BOOLEAN, TEXT, NAME, FINAL = range(8)
# And binary ones. POSITIVE is an INT64 over 0. Avro's STRING and Protobuf's BLOB begin with their size.
DOUBLE, FLOAT, INT64, POSITIVE, BYTE, ZIGZAG, STRING, BLOB = range(8, 16)
RECORD_TIME = -1
# For text, `exact` is where it begins in the fetch and `value` is its length.
HOLE = np.dtype([("value", "f8"), ("exact", "i8")])

# The words of a node. After a FINAL one come whether its identity has the record's key, and its kept holes.
LITERAL_AT, LITERAL_SIZE, KIND, CHILD, SIBLING, HAS_KEY, KEPT_COUNT, KEPT = range(8)
# The words of a template, and then of each of its readings, whose values' holes follow.
READINGS, VALUES, NAME_BYTES, IS_PROVEN, FIRST_READING = range(5)
LISTED_IN, LISTED_AS, NAME_AT, NAME_SIZE, TIME_HOLE, TIME_KIND, UNIT, WIDTH, FIRST_VALUE = range(9)

_IDENTITY_BYTES = LONGEST_RECORD + KEY_BYTES + 4 * MOST_HOLES + 16  # the most that one takes


@inlined
def _read_hole(text: Pointer, at: int, kind: int) -> tuple[int, float, int]:
    """As `tokens.number`."""
    if kind == TEXT:
        return string_end(text, at), 0.0, -1
    if kind == NAME:
        while text[at] > SPACE:
            at += 2 if text[at] == BACKSLASH and text[at + 1] >= SPACE else 1
        return at, 0.0, -1
    if kind == BOOLEAN:
        end, value = literal(text, at)
        return (end if value == value else UNSURE), value, -1
    is_negative = kind == SIGNED and text[at] == MINUS
    end, value, exact = number(text, at + is_negative)
    if end - at > LONGEST_VALUE or (
        text[max(end, 0)] != QUOTE if kind == QUOTED else kind != NUMBER and exact < 0
    ):
        end = UNSURE
    return end, -value if is_negative else value, exact


@inner
def _read_binary(text_at: Any, at: int, size: int, kind: int) -> tuple[int, float, int]:
    """As `tokens.number`. For a STRING, the value is its size."""
    text = pointer(array(text_at, 1, np.uint8), 0)
    if kind in (DOUBLE, FLOAT):
        value = (
            array(text_at + at, 1, np.float64)[0] if kind == DOUBLE else array(text_at + at, 1, np.float32)[0]
        )
        return (at + (8 if kind == DOUBLE else 4) if np.isfinite(value) else UNSURE), value, -1
    if kind in (INT64, POSITIVE):
        whole = array(text_at + at, 1, np.int64)[0]
        return (at + 8 if kind == INT64 or whole > 0 else UNSURE), float(whole), max(whole, -1)
    if kind == BYTE:
        return (at + 1 if text[at] <= 1 else UNSURE), float(text[at]), -1
    whole, shift = wide(text[at] & 0x7F), wide(7)
    while text[at] >= 0x80:  # the NUL after the record ends it
        if shift == 63:
            return UNSURE, 0.0, -1
        at += 1
        whole, shift = whole | wide(text[at] & 0x7F) << shift, shift + 7
    at, whole = at + 1, whole if kind == BLOB else (whole >> 1) ^ -(whole & 1)
    if kind == ZIGZAG:
        return at, float(whole), max(whole, -1)
    if not 0 <= whole <= size - at:
        return UNSURE, 0.0, -1
    if kind == STRING:  # it must be UTF-8
        after, text[at + whole] = text[at + whole], QUOTE
        end, text[at + whole] = string_end(text, at), after
        if end != at + whole:
            return UNSURE, 0.0, -1
    return at + whole, float(whole), -1


@inlined
def _append(identities: Any, used: int, source: int, size: int) -> int:
    """With its length, so that no identity is the start of another."""
    array(identities + used, 1, np.int32)[0] = size
    copy(identities + used + 4, source, max(size, 0))
    return used + 4 + max(size, 0)


@kernel
def match(
    data: Any,
    key_start: Any,
    key_size: Any,
    value_start: Any,
    value_size: Any,
    positions: Any,
    node_words: Any,
    literals: Any,
    holes: Any,
) -> tuple[Any, Any, Any, Any]:
    """For as many records as there is room: each one's shape or -1 and first hole; and their identities."""
    shapes, firsts = np.empty(len(positions), np.int64), np.empty(len(positions), np.int64)
    copied, spans = np.empty(LONGEST_RECORD + 8, np.uint8), np.empty(2 * MOST_HOLES + 2, np.int64)
    names, edges = (
        np.empty(128 * len(positions) + 2 * _IDENTITY_BYTES, np.uint8),
        np.zeros(len(positions) + 1, np.int64),
    )
    text, nodes, fetch = pointer(copied, 0), pointer(node_words, 0), np.int64(data.ctypes.data)
    text_at, literals_at, names_at = (
        np.int64(copied.ctypes.data),
        np.int64(literals.ctypes.data),
        np.int64(names.ctypes.data),
    )
    done = first = used = wide(0)
    while done < len(positions) and first + MOST_HOLES < len(holes) and used + _IDENTITY_BYTES < len(names):
        record = positions[done]
        start, size, own_start, own_size = (
            value_start[record],
            value_size[record],
            key_start[record],
            key_size[record],
        )
        is_inside = (start >= 0) & (size >= 0) & (start + size <= len(data)) & (size <= LONGEST_RECORD)
        is_inside &= (own_size <= 0) | (own_start >= 0) & (own_start + own_size <= len(data)) & (
            own_size <= KEY_BYTES
        )
        at, count, shape, node = wide(0), wide(0), wide(-1), nodes[CHILD] if is_inside else 0
        if is_inside:
            copy(text_at, fetch + start, size)
            text[size] = 0
        while node:
            length, kind = nodes[node + LITERAL_SIZE], nodes[node + KIND]
            if at + length <= size and same(text_at + at, literals_at + nodes[node + LITERAL_AT], length):
                if kind == FINAL:
                    if at + length == size:
                        shape = node
                        break
                else:
                    if kind < FINAL:
                        end, value, exact = _read_hole(text, at + length, kind)
                    else:
                        end, value, exact = _read_binary(text_at, at + length, size, kind)
                    if end != UNSURE:
                        hole = holes[first + count]
                        hole.value = end - at - length if kind == TEXT else value
                        hole.exact = start + end - int(hole.value) if kind in (TEXT, STRING) else exact
                        spans[2 * count], spans[2 * count + 1] = at + length, end
                        at, count, node = end, count + 1, nodes[node + CHILD]
                        continue
            node = nodes[node + SIBLING]
        array(names_at + used, 1, np.int32)[0] = shape
        used += 4
        if shape >= 0:
            if nodes[shape + HAS_KEY]:
                used = _append(names_at, used, fetch + own_start, own_size)
            for word in range(shape + KEPT, shape + KEPT + nodes[shape + KEPT_COUNT]):
                begin, end = spans[2 * nodes[word]], spans[2 * nodes[word] + 1]
                used = _append(names_at, used, text_at + begin, end - begin)
        names[used] = 0
        shapes[done], firsts[done], edges[done + 1] = shape, first, used + 1
        done, first, used = done + 1, first + (count if shape >= 0 else 0), used + 1
    copied[0] = 0  # keeps it alive until here
    return shapes[:done], firsts[:done], names[:used], edges[: done + 1]


@inlined
def _time(data: Pointer, hole: Any, kind: int, unit: int) -> int:
    if kind in (TEXT, STRING):
        return (
            rfc_3339(data, hole.exact, hole.exact + int(hole.value))
            if hole.value <= LONGEST_VALUE
            else NO_TIME
        )
    return epoch(hole.value, hole.exact, unit) if kind in (NUMBER, DOUBLE) or hole.exact >= 0 else NO_TIME


@kernel
def emit(
    data: Any,
    timestamps: Any,
    positions: Any,
    codes: Any,
    firsts: Any,
    holes: Any,
    template_words: Any,
    names: Any,
    head: Any,
    call: int,
) -> tuple[Any, Any, Any, Any, Any, Any, Any, int]:
    """The columns of the readings, the records that gave none, and how many templates had their first use."""
    words, count, filled, size = pointer(template_words, 0), wide(0), wide(0), wide(0)
    for code in codes:
        if code >= 0:
            count, filled, size = (
                count + words[code + READINGS],
                filled + words[code + VALUES],
                size + words[code + NAME_BYTES],
            )
    series, ends = np.empty(size + count * len(head), np.uint8), np.zeros(count + 1, np.int64)
    series_of, record_of = np.empty(count, np.int32), np.empty(count, np.int32)
    times, values, missed = (
        np.empty(count, np.int64),
        np.empty(filled, np.float64),
        np.empty(len(codes), np.int64),
    )
    series_at, names_at, head_at = (
        np.int64(series.ctypes.data),
        np.int64(names.ctypes.data),
        np.int64(head.ctypes.data),
    )
    count = filled = listed = misses = proven = wide(0)
    for done in range(len(codes)):
        code, record, first = codes[done], positions[done], firsts[done]
        count_before, filled_before, at, time = (
            count,
            filled,
            code + FIRST_READING,
            NO_TIME if code < 0 else 0,
        )
        for _ in range(words[code + READINGS] if code >= 0 else 0):
            if words[at + TIME_HOLE] != RECORD_TIME:
                time = _time(
                    pointer(data, 0),
                    holes[first + words[at + TIME_HOLE]],
                    words[at + TIME_KIND],
                    words[at + UNIT],
                )
            else:
                time = timestamps[record] * 1_000_000 if 0 <= timestamps[record] < 9 * 10**12 else NO_TIME
            if time == NO_TIME:
                break
            if words[at + LISTED_IN] != call:
                copy(series_at + ends[listed], head_at, len(head))
                copy(
                    series_at + ends[listed] + len(head),
                    names_at + words[at + NAME_AT],
                    words[at + NAME_SIZE],
                )
                ends[listed + 1] = ends[listed] + len(head) + words[at + NAME_SIZE]
                words[at + LISTED_IN], words[at + LISTED_AS], listed = call, listed, listed + 1
            series_of[count], record_of[count], times[count] = words[at + LISTED_AS], record, time
            for field in range(words[at + WIDTH]):
                values[filled + field] = holes[first + words[at + FIRST_VALUE + field]].value
            count, filled, at = count + 1, filled + words[at + WIDTH], at + FIRST_VALUE + words[at + WIDTH]
        if time == NO_TIME:
            count, filled, missed[misses], misses = count_before, filled_before, done, misses + 1
        else:
            proven, words[code + IS_PROVEN] = proven + 1 - words[code + IS_PROVEN], 1
    columns = series_of[:count], record_of[:count], times[:count], values[:filled]
    return (series[: ends[listed]], ends[: listed + 1], *columns, missed[:misses], proven)
