"""The compiled loop over a fetch of JSON records. Importing this module compiles it, or loads it."""

from typing import Any

import numpy as np

from driftwire.detectors.jit.compiler import inner, typed_kernel
from driftwire.detectors.jit.instructions import wide
from driftwire.detectors.jit.memory import Pointer, copy_bytes, pointer
from driftwire.schemas import names
from driftwire.schemas.formats.scanner.objects import COMMA, OPEN, after_blanks, hashed, read_object, same
from driftwire.schemas.formats.scanner.tokens import NO_TIME, QUOTE, UNSURE, U, number, string_end
from driftwire.schemas.limits import FIELDS_PER_STREAM, KEY_BYTES, NAME_BYTES, RECORD_BYTES

FULL = -1
SERIES_BYTES = KEY_BYTES + FIELDS_PER_STREAM * (NAME_BYTES + 1) + 1

# The places in `scratch`. A series is put together with its key just before its fields' names.
_RECORD_KEY = RECORD_BYTES + 8
_NAMES = _RECORD_KEY + 2 * KEY_BYTES + 8
SCRATCH_BYTES = _NAMES + SERIES_BYTES

_OPEN_ARRAY, _CLOSE_ARRAY = b"[]"
_END = names.END[0]
_BARE = np.frombuffer(names.PART + b"value", np.uint8).copy()
_MOST_PROBES = 64
_FIXED_BYTES, _COLUMN = "Array(uint8, 1, 'C', True)", "Array(int64, 1, 'A', True)"  # both read-only


@inner
def _find(
    name: Pointer,
    size: int,
    known: int,
    slots: Any,
    slot_of: Pointer,
    series: Pointer,
    ends: Pointer,
    head: int,
) -> int:
    """The number of a series in this fetch; `known` if it is new, in which case it gets a slot.

    A slot counts only if a series of this fetch points back to it, so the table is never cleared. A
    series that finds no slot is listed again each time, which is allowed.
    """
    mask = len(slots) - 1
    slot = np.int64(hashed(name, wide(0), size) >> U(32)) & mask
    slot_of[known] = -1
    for _ in range(_MOST_PROBES):
        found = slots[slot]
        if found >= known or slot_of[found] != slot:
            slots[slot], slot_of[known] = known, slot
            break
        start = ends[found] + head
        if ends[found + 1] - 1 - start == size and same(series, start, name, wide(0), size):
            return found  # type: ignore[no-any-return]
        slot = (slot + 1) & mask
    return known


@typed_kernel(
    _FIXED_BYTES,
    *[_COLUMN] * 5,
    _FIXED_BYTES,
    "uint8[::1]",
    "int64",
    *(f"{kind}[::1]" for kind in ("u1", "u8", "i4", "i4", "u1", "i8", "i4", "i4", "i8", "f8", "i4")),
)
def scan(
    data: Any,
    key_start: Any,
    key_size: Any,
    value_start: Any,
    value_size: Any,
    timestamps: Any,
    head: Any,
    roles: Any,
    unit: int,
    scratch: Any,
    seen: Any,
    slots: Any,
    slot_of: Any,
    series: Any,
    ends: Any,
    series_of: Any,
    record_of: Any,
    times: Any,
    values: Any,
    unsure: Any,
) -> tuple[int, int, int, int, int]:
    """Returns how many readings (or `FULL`), values, series, unsure records and tombstones."""
    text, fields = pointer(scratch, 0), pointer(scratch, _NAMES)
    count = filled = known = doubts = tombstones = wide(0)
    for record in range(len(value_size)):
        size, own_size = value_size[record], max(key_size[record], 0)
        if size < 0:
            tombstones += 1
            continue
        if doubts == len(unsure):
            return FULL, 0, 0, 0, 0
        count_before, filled_before, at = count, filled, wide(UNSURE)
        is_array = has_own_key = False
        is_inside = (value_start[record] >= 0) & (value_start[record] + size <= len(data))
        is_inside &= (own_size == 0) | (key_start[record] >= 0) & (key_start[record] + own_size <= len(data))
        if is_inside & (size <= RECORD_BYTES) & (own_size <= KEY_BYTES):
            copy_bytes(text, 0, pointer(data, 0), value_start[record], size)
            text[size] = 0
            at = after_blanks(text, wide(0))
            is_array = text[at] == _OPEN_ARRAY
            at += is_array

        while at != UNSURE:
            room = min(len(series) - ends[known] - len(head) - SERIES_BYTES, len(times) - count - 1)
            if room < 0 or filled + FIELDS_PER_STREAM > len(values):
                return FULL, 0, 0, 0, 0
            at = after_blanks(text, at)
            if text[at] == OPEN:
                at, width, names_size, key, key_end, time = read_object(
                    text, at, pointer(roles, 0), unit, pointer(seen, 0), fields, pointer(values, filled)
                )
            else:
                at, values[filled], _exact = number(text, at)
                width, names_size, key, key_end, time = 1, len(_BARE), 0, 0, NO_TIME
                copy_bytes(fields, 0, pointer(_BARE, 0), 0, names_size)
            if key_end == 0:
                key, key_end = _RECORD_KEY, _RECORD_KEY + own_size
                if not has_own_key:
                    copy_bytes(text, key, pointer(data, 0), key_start[record], own_size)
                    text[key_end], has_own_key = QUOTE, True
                    at = at if string_end(text, key) == key_end else UNSURE
            if time == NO_TIME and 0 <= timestamps[record] < 9 * 10**12:
                time = timestamps[record] * 1_000_000
            if at == UNSURE or time == NO_TIME or key_end - key > KEY_BYTES:
                at = UNSURE
                break

            name, name_size = pointer(scratch, _NAMES - (key_end - key)), key_end - key + names_size
            copy_bytes(name, 0, text, key, key_end - key)
            listed = pointer(series, 0)
            found = _find(
                name, name_size, known, slots, pointer(slot_of, 0), listed, pointer(ends, 0), len(head)
            )
            if found == known:
                copy_bytes(listed, ends[known], pointer(head, 0), 0, len(head))
                copy_bytes(listed, ends[known] + len(head), name, 0, name_size)
                known += 1
                ends[known] = ends[found] + len(head) + name_size + 1
                listed[ends[known] - 1] = _END
            series_of[count], record_of[count], times[count] = found, record, time
            count, filled = count + 1, filled + width

            at = after_blanks(text, at)
            if not is_array:
                break
            if text[at] != COMMA:
                at = after_blanks(text, at + 1) if text[at] == _CLOSE_ARRAY else UNSURE
                break
            at += 1

        if at != size:
            count, filled = count_before, filled_before
            unsure[doubts] = record
            doubts += 1
    return count, filled, known, doubts, tombstones
