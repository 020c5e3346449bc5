"""The two compiled passes over a fetch: match each record to a shape, and make readings by its template.

Both give up on a record rather than risk an answer that differs from the Python decoder's.
"""

from typing import Any

import numpy as np

from driftwire.detectors.jit.compiler import inlined, inner, kernel
from driftwire.detectors.jit.instructions import wide
from driftwire.detectors.jit.memory import Pointer, array, copy, pointer, same
from driftwire.schemas.directory import MIX, hash_of
from driftwire.schemas.formats.templates.tokens import (
    BACKSLASH,
    MINUS,
    NO_TIME,
    QUOTE,
    SPACE,
    UNSURE,
    epoch,
    is_numeral,
    literal,
    number,
    rfc_3339,
    string_end,
)
from driftwire.schemas.limits import KEY_BYTES

LONGEST_RECORD, MOST_HOLES, HOLES_AT_ONCE = 1 << 16, 1 << 12, 1 << 17
LONGEST_VALUE = 64  # bytes of a number or a time

# Kinds of hole. QUOTED is a number within quotes, SIGNED and COUNT are integers, and a NAME ends at a blank.
# A NUMERAL is a string that might be read as a number, and TEXT any other. A PREFIX has no hole.
NUMBER, QUOTED, SIGNED, COUNT, BOOLEAN, TEXT, NUMERAL, NAME, FINAL, PREFIX = range(10)
# And binary ones. POSITIVE is an INT64 over 0. Avro's STRING and Protobuf's BLOB begin with their size.
DOUBLE, FLOAT, INT64, POSITIVE, BYTE, ZIGZAG, STRING, BLOB = range(10, 18)
RECORD_TIME = RECORD_KEY = -1  # in place of a hole
FIXED_KEY = -2  # it is in the template's name
HOLE = np.dtype([("value", "f8"), ("exact", "i8"), ("start", "i4"), ("end", "i4")])  # within its record

# The words of a node. After a FINAL one come when its identity has the record's key, and its kept holes.
LITERAL_AT, LITERAL_SIZE, KIND, CHILD, SIBLING, HAS_KEY, KEPT_COUNT, KEPT = range(8)
NEVER, UNLESS_PLAIN, ALWAYS = range(3)  # a plain key is UTF-8 that JSON would not escape
# The words of a template, and then of each of its readings, whose values' holes follow.
READINGS, VALUES, IS_PROVEN, FIRST_READING = range(4)
KEY_HOLE, KEY_KIND, NAME_AT, NAME_SIZE, TIME_HOLE, TIME_KIND, UNIT, WIDTH, FIRST_VALUE = range(9)
PADDING = 8  # bytes after the last literal, as they are compared a word at a time

_MOST_PROBES = 32
_IDENTITY_BYTES = LONGEST_RECORD + KEY_BYTES + 4 * MOST_HOLES + 16  # the most that one takes


@inlined
def _read_hole(text: Pointer, at: int, kind: int) -> tuple[int, float, int]:
    """As `tokens.number`."""
    if kind in (TEXT, NUMERAL):
        return string_end(text, at) if is_numeral(text, at) == (kind == NUMERAL) else UNSURE, 0.0, -1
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
def _begins(text: int, literal: int, size: int) -> bool:
    """`same`, without a call. It may read `PADDING` bytes further."""
    while size >= 8:
        if array(text, 1, np.int64)[0] != array(literal, 1, np.int64)[0]:
            return False
        text, literal, size = text + 8, literal + 8, size - 8
    return not (array(text, 1, np.int64)[0] ^ array(literal, 1, np.int64)[0]) & ((1 << 8 * size) - 1)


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
    """For as many records as there is room: each one's shape or -1 and first hole; and their identities.

    An identity is odd in its first byte if it has the record's key.
    """
    shapes, firsts = np.empty(len(positions), np.int64), np.empty(len(positions), np.int64)
    copied = np.empty(LONGEST_RECORD + 2 * PADDING, np.uint8)
    names, edges = (
        np.empty(128 * len(positions) + 2 * _IDENTITY_BYTES, np.uint8),
        np.zeros(len(positions) + 1, np.int64),
    )
    text, nodes, fetch = pointer(copied, 0), pointer(node_words, 0), wide(data.ctypes.data)
    text_at, literals_at, names_at = (
        wide(copied.ctypes.data),
        wide(literals.ctypes.data),
        wide(names.ctypes.data),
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
            if at + length <= size and _begins(text_at + at, literals_at + nodes[node + LITERAL_AT], length):
                if kind == PREFIX:
                    at, node = at + length, nodes[node + CHILD]
                    continue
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
                        hole = holes[np.uint64(first + count)]
                        hole.value, hole.exact, hole.start, hole.end = value, exact, at + length, end
                        at, count, node = end, count + 1, nodes[node + CHILD]
                        continue
            node = nodes[node + SIBLING]
        identity, used, has_key = used, used + 4, False
        if shape >= 0:
            for word in range(shape + KEPT, shape + KEPT + nodes[shape + KEPT_COUNT]):
                hole = holes[first + nodes[word]]
                used = _append(names_at, used, text_at + hole.start, hole.end - hole.start)
            has_key = nodes[shape + HAS_KEY] == ALWAYS
            if nodes[shape + HAS_KEY] == UNLESS_PLAIN and own_size > 0:
                copy(text_at, fetch + own_start, own_size)
                text[own_size] = QUOTE
                has_key = string_end(text, 0) != own_size
            if has_key:
                used = _append(names_at, used, fetch + own_start, own_size)
        array(names_at + identity, 1, np.int32)[0] = 2 * shape + has_key
        names[used] = 0
        shapes[done], firsts[done], edges[done + 1] = shape, first, used + 1
        done, first, used = done + 1, first + (count if shape >= 0 else 0), used + 1
    copied[0] = 0  # keeps it alive until here
    return shapes[:done], firsts[:done], names[:used], edges[: done + 1]


@inlined
def _text_of(hole: Any, kind: int) -> tuple[int, int]:
    """Where it begins in its record, and its size."""
    size = int(hole.value) if kind == STRING else hole.end - hole.start
    return hole.end - size, size


@inlined
def _time(record: Pointer, hole: Any, kind: int, unit: int) -> int:
    if kind in (TEXT, STRING):
        at, size = _text_of(hole, kind)
        return rfc_3339(record, at, at + size) if size <= LONGEST_VALUE else NO_TIME
    return epoch(hole.value, hole.exact, unit) if kind in (NUMBER, DOUBLE) or hole.exact >= 0 else NO_TIME


@inlined
def _list(name: int, key: int, size: int, slots: Any, listed: Any, count: int) -> int:
    """The number of the series with this name and key: `count`, if it is new.

    `listed` has each one's name, and its key's address and size. One that finds no slot is listed again.
    """
    hashed = (hash_of(key, size) + np.uint64(name)) * MIX
    slot = wide(hashed >> np.uint64(32)) * (len(slots) - _MOST_PROBES) >> 32
    for probe in range(slot, slot + _MOST_PROBES):
        if not slots[probe]:
            slots[probe] = count + 1
            break
        other = listed[slots[probe] - 1]
        if other[0] == name and other[2] == size and same(other[1], key, size):
            return wide(slots[probe] - 1)
    return count


@kernel
def emit(
    data: Any,
    key_start: Any,
    key_size: Any,
    value_start: Any,
    timestamps: Any,
    positions: Any,
    codes: Any,
    firsts: Any,
    holes: Any,
    template_words: Any,
    names: Any,
    head: Any,
) -> tuple[Any, Any, Any, Any, Any, Any, Any, int]:
    """The columns of the readings, the records that gave none, and how many templates had their first use."""
    words, fetch, count, filled = pointer(template_words, 0), wide(data.ctypes.data), wide(0), wide(0)
    for code in codes:
        if code >= 0:
            count, filled = count + words[code + READINGS], filled + words[code + VALUES]
    slots, listed = np.zeros(2 * count + _MOST_PROBES, np.int32), np.empty((count, 3), np.int64)
    series_of, record_of = np.empty(count, np.int32), np.empty(count, np.int32)
    times, ends, values = (
        np.empty(count, np.int64),
        np.zeros(count + 1, np.int64),
        np.empty(filled, np.float64),
    )
    missed = np.empty(len(codes), np.int64)
    count = filled = known = misses = proven = wide(0)
    for done in range(len(codes)):
        code, record, first = codes[done], positions[done], firsts[done]
        count_before, filled_before, at, start = count, filled, code + FIRST_READING, value_start[record]
        time = NO_TIME if code < 0 else 0
        for _ in range(words[code + READINGS] if code >= 0 else 0):
            number = words[at + TIME_HOLE]
            if number != RECORD_TIME:
                time = _time(
                    pointer(data, start), holes[first + number], words[at + TIME_KIND], words[at + UNIT]
                )
            else:
                time = timestamps[record] * 1_000_000 if 0 <= timestamps[record] < 9 * 10**12 else NO_TIME
            key, size, number = fetch, wide(0), words[at + KEY_HOLE]
            if number == RECORD_KEY and key_size[record] > 0:
                key, size = fetch + key_start[record], key_size[record]
            elif number >= 0:
                key, size = _text_of(holes[first + number], words[at + KEY_KIND])
                key += fetch + start
                if size > KEY_BYTES or (words[at + KEY_KIND] == NUMBER and holes[first + number].exact < 0):
                    time = NO_TIME
            if time == NO_TIME:
                break
            series_of[count] = found = _list(words[at + NAME_AT], key, size, slots, listed, known)
            if found == known:
                listed[known, 0], listed[known, 1], listed[known, 2] = words[at + NAME_AT], key, size
                ends[known + 1], known = ends[known] + len(head) + size + words[at + NAME_SIZE], known + 1
            record_of[count], times[count], out = record, time, pointer(values, filled)
            for field in range(words[at + WIDTH]):
                out[field] = holes[np.uint64(first + words[at + FIRST_VALUE + field])].value
            count, filled, at = count + 1, filled + words[at + WIDTH], at + FIRST_VALUE + words[at + WIDTH]
        if time == NO_TIME:
            count, filled, missed[misses], misses = count_before, filled_before, done, misses + 1
        else:
            proven, words[code + IS_PROVEN] = proven + 1 - words[code + IS_PROVEN], 1
    series = np.empty(ends[known], np.uint8)
    for number in range(known):
        to, size = wide(series.ctypes.data) + ends[number], len(head) + listed[number, 2]
        copy(to, wide(head.ctypes.data), len(head))
        copy(to + len(head), listed[number, 1], listed[number, 2])
        copy(to + size, wide(names.ctypes.data) + listed[number, 0], ends[number + 1] - ends[number] - size)
    columns = series_of[:count], record_of[:count], times[:count], values[:filled]
    return (series, ends[: known + 1], *columns, missed[:misses], proven)
