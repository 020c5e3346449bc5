"""The compiled reader for one JSON object. It mirrors `schemas.formats.mapping` for the shapes it takes."""

import math
from typing import Any

import numpy as np

from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import Pointer, copy_bytes
from driftwire.schemas.formats.scanner.tokens import (
    COLON,
    MINUS,
    NINE,
    NO_TIME,
    PLUS,
    POINT,
    QUOTE,
    SMALL,
    SMALL_E,
    SMALL_T,
    SPACE,
    UNSURE,
    ZERO,
    U,
    epoch,
    literal,
    number,
    rfc_3339,
    string_end,
)
from driftwire.schemas.limits import FIELDS_PER_STREAM, NAME_BYTES
from driftwire.schemas.names import PART

# What a member's name makes it. A SUSPECT is a field, unless it holds text and so may be SenML's name.
FIELD, SUSPECT, KEY, TIME, VALUES, IGNORED, UNHANDLED = range(7)
ROLE_NAME_BYTES = 62
ROLE_ROW = ROLE_NAME_BYTES + 2  # a table's row is a name's length, its role, and the name
ROLE_ROWS = 256

OPEN, CLOSE, COMMA, SMALL_F = b"{},f"
SEPARATOR = PART[0]


def role_table(roles: dict[str, int]) -> Any:
    """An open-addressed table of the names that are not plain fields."""
    table = np.zeros((ROLE_ROWS, ROLE_ROW), np.uint8)
    for name, role in roles.items():
        text = name.encode()
        row = _first_row.py_func(len(text), text[0], text[-1])  # type: ignore[attr-defined]
        while table[row, 0]:
            row = (row + 1) % ROLE_ROWS
        table[row, : len(text) + 2] = [len(text), role, *text]
    return table.ravel()


@inner
def _first_row(size: int, first: int, last: int) -> int:
    return (size * 37 + first * 5 + last) % ROLE_ROWS


@inner
def same(a: Pointer, a_at: int, b: Pointer, b_at: int, size: int) -> bool:
    while size > 0 and a[a_at + size - 1] == b[b_at + size - 1]:
        size -= 1
    return size == 0


@inner
def hashed(text: Pointer, at: int, end: int) -> Any:
    """A hash whose top bits are the well-mixed ones."""
    total = U(end - at)
    while at < end:
        total = total * U(257) + U(text[at])
        at += 1
    total *= U(0x9E3779B97F4A7C15)
    return (total ^ (total >> U(32))) * U(0x9E3779B97F4A7C15)


@inner
def after_blanks(text: Pointer, at: int) -> int:
    while text[at] <= SPACE and (1 << np.int64(text[at])) & 0x1_0000_2600:  # space, \t, \n, \r
        at += 1
    return at


@inner
def _role(roles: Pointer, text: Pointer, at: int, end: int) -> int:
    row = _first_row(end - at, text[at], text[end - 1]) * ROLE_ROW
    while roles[row]:
        if roles[row] == end - at and same(roles, row + 2, text, at, end - at):
            return int(roles[row + 1])
        row = (row + ROLE_ROW) % (ROLE_ROWS * ROLE_ROW)
    return FIELD


@inner
def _is_plain_text(text: Pointer, at: int, end: int) -> bool:
    """Whether a string is surely neither a number nor a boolean."""
    first = text[at] | SMALL
    is_word = ((first == SMALL_T) | (first == SMALL_F)) & (text[end - 1] | SMALL == SMALL_E) & (end - at <= 5)
    if is_word | (text[at] == SPACE) | (text[end - 1] == SPACE):
        return False
    is_plain = at == end
    while at < end:
        byte = text[at]
        is_sign = (byte == PLUS) | (byte == MINUS) | (byte == POINT) | (byte | SMALL == SMALL_E)
        is_plain |= not (is_sign | ((byte >= ZERO) & (byte <= NINE)))
        at += 1
    return is_plain


@inner
def read_object(
    text: Pointer, at: int, roles: Pointer, unit: int, seen: Pointer, names: Pointer, values: Pointer
) -> tuple[int, int, int, int, int, int]:
    """Read the object that opens at `at`, putting its fields in `names` and `values`.

    Returns its end, the number of fields, the size of their names, the key's start and end (0 if it has
    none), and the time. `seen` is room for the hashes of its members' names.
    """
    count = size = key_start = key_end = members = met = 0
    time, crowd, inside = NO_TIME, U(0), False
    while members < FIELDS_PER_STREAM:
        name = after_blanks(text, at + 1) + 1
        name_end = string_end(text, name) if text[name - 1] == QUOTE else UNSURE
        if name_end <= name or name_end - name > NAME_BYTES:
            break
        at = after_blanks(text, name_end + 1)
        role = _role(roles, text, name, name_end)
        if text[at] != COLON or role == UNHANDLED or (role > SUSPECT and inside):
            break
        # Of two members with one name or one role, Python's rules say which counts.
        mark = hashed(text, name, name_end) + U(inside)
        bit, earlier = U(1) << (mark >> U(58)), 0
        while crowd & bit and earlier < members and seen[earlier] != mark:
            earlier += 1
        if (crowd & bit and earlier < members) or (KEY <= role <= VALUES and met & (1 << role)):
            break
        seen[members], members, crowd, met = mark, members + 1, crowd | bit, met | (1 << role)

        at = start = after_blanks(text, at + 1)
        value = math.nan
        if role == VALUES:
            if text[at] != OPEN:
                break
            count, size, inside = 0, 0, True
            continue
        if text[at] == QUOTE:
            end = string_end(text, start + 1)
            if end == UNSURE or role == SUSPECT:
                break
            if role == KEY:
                key_start, key_end = start + 1, end
            elif role == TIME:
                time = rfc_3339(text, start + 1, end)
                if time == NO_TIME:
                    break
            elif not _is_plain_text(text, start + 1, end):
                at, value, _ = number(text, start + 1)
                if at != end:
                    break
            at = end + 1
        elif text[at] > NINE:
            at, value = literal(text, at)
            if at == UNSURE or (KEY <= role <= TIME and not math.isnan(value)):
                break
        else:
            at, value, exact = number(text, at)
            if role == KEY:
                key_start, key_end = start, at
            elif role == TIME:
                time = epoch(value, exact, unit)
            if at == UNSURE or (role == KEY and exact < 0) or (role == TIME and time == NO_TIME):
                break
        if role <= SUSPECT and not math.isnan(value) and (inside or not met & (1 << VALUES)):
            names[size], values[count] = SEPARATOR, value
            copy_bytes(names, size + 1, text, name, name_end - name)
            count, size = count + 1, size + 1 + name_end - name

        at = after_blanks(text, at)
        if inside and text[at] == CLOSE:
            at, inside = after_blanks(text, at + 1), False
        if text[at] == CLOSE and count > 0:
            return at + 1, count, size, key_start, key_end, time
        if text[at] != COMMA:
            break
    return UNSURE, count, size, key_start, key_end, time
