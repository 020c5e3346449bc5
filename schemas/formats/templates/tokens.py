"""Compiled readers for JSON's numbers and strings, and for times.

The text ends with a NUL, which ends every token, so no reader needs to know its length. Each gives up
(`UNSURE`, `NO_TIME` or NaN) rather than risk an answer that differs from the Python decoder's.
"""

import math
from typing import Any

import numpy as np

from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.instructions import high_product, leading_zeros
from driftwire.detectors.jit.memory import Pointer
from driftwire.schemas.times import LATEST, SECOND

UNSURE = -1
NO_TIME = -(2**63)
QUOTE, BACKSLASH, SPACE, PLUS, MINUS, POINT, COLON, ZERO, NINE = b'"\\ +-.:09'
SMALL_E, SMALL_T, SMALL_Z = b"etz"
SMALL = 0x20  # the bit that makes a capital letter small

U = np.uint64
_TRUE, _FALSE, _NULL = (int.from_bytes(word, "little") for word in (b"true", b"fals", b"null"))

_LOWEST, _HIGHEST = -290, 280  # powers of ten at which 19 digits neither overflow nor go subnormal


def _power(exponent: int) -> tuple[int, int, int]:
    """10^exponent, rounded down, as (high * 2^64 + low) * 2^shift with the top bit of `high` set."""
    scaled = (10**exponent << 1200) if exponent >= 0 else (1 << 1200) // 10**-exponent
    excess = scaled.bit_length() - 128
    return scaled >> (excess + 64), (scaled >> excess) % 2**64, excess - 1200


_HIGH, _LOW, _SHIFT = (
    np.array(column, kind)
    for column, kind in zip(zip(*map(_power, range(_LOWEST, _HIGHEST + 1)), strict=True), "QQq", strict=True)
)
_EXACT_POWERS = np.array([float(10**exponent) for exponent in range(23)])
_IS_OF_NUMBER = np.isin(np.arange(256), [*b"0123456789+-.eE "])
_MONTH_STARTS = np.arange("1700-01", "2260-02", dtype="M8[M]").astype("M8[D]").astype(np.int32)


@inner
def _nearest(digits: Any, exponent: int) -> float:
    """The float nearest to digits * 10^exponent, by the method of Eisel and Lemire."""
    if digits == U(0) or exponent < _LOWEST or exponent > _HIGHEST:
        return math.nan
    row, zeros = exponent - _LOWEST, leading_zeros(digits)
    filled = digits << U(zeros)
    carried = high_product(filled, _LOW[row])
    low = filled * _HIGH[row] + carried
    high = high_product(filled, _HIGH[row]) + U(low < carried)
    # The true product is less than 2 above (high, low). That matters only at a midpoint between floats.
    dropped = U(10) + (high >> U(63))
    half = U(1) << (dropped - U(1))
    rest = high & (half + half - U(1))
    if (rest == half and low == U(0)) or (rest == half - U(1) and low >= ~U(1)):
        return math.nan
    kept = (high >> dropped) + U(rest >= half)
    return math.ldexp(float(kept), _SHIFT[row] + 128 + np.int64(dropped) - zeros)


@inlined
def number(text: Pointer, at: int) -> tuple[int, float, int]:
    """A JSON number's end and value, and its exact value if it is a positive integer (else -1)."""
    negative = text[at] == MINUS
    first = at = at + negative
    digits, exponent = U(0), 0
    while ZERO <= text[at] <= NINE:
        digits = digits * U(10) + U(text[at] - ZERO)
        at += 1
    count = at - first
    whole_end, is_valid = at, count == 1 or (count > 1 and text[first] != ZERO)
    if text[at] == POINT:
        at += 1
        while ZERO <= text[at] <= NINE:
            digits = digits * U(10) + U(text[at] - ZERO)
            count = count + 1 if digits != U(0) or count > 1 else 0  # leading zeros do not count
            exponent -= 1
            at += 1
        is_valid &= exponent < 0
    if text[at] | SMALL == SMALL_E:
        sign, size = text[at + 1], 0
        first = at = at + 1 + (sign == MINUS) + (sign == PLUS)
        while ZERO <= text[at] <= NINE and size < 1000:
            size = size * 10 + text[at] - ZERO
            at += 1
        is_valid &= (at > first) & (size < 1000)
        exponent += -size if sign == MINUS else size
    if digits <= U(2**53) and -22 <= exponent <= 22:  # both are exact floats, so there is one rounding
        power = _EXACT_POWERS[U(abs(exponent))]
        value = np.int64(digits) / power if exponent < 0 else np.int64(digits) * power
    else:
        value = _nearest(digits, exponent)
    if not is_valid or count > 19 or math.isnan(value) or (negative and value == 0 and at == whole_end):
        return UNSURE, 0.0, -1
    is_count = at == whole_end and not negative and digits <= U(LATEST)
    return at, -value if negative else value, np.int64(digits) if is_count else -1  # type: ignore[return-value]


@inner
def literal(text: Pointer, at: int) -> tuple[int, float]:
    """The end and value of true, false or null (NaN)."""
    word = text[at] | (text[at + 1] << 8) | (text[at + 2] << 16) | (text[at + 3] << 24)
    if word == _FALSE and text[at + 4] == SMALL_E:
        return at + 5, 0.0
    return at + 4 if (word == _TRUE) | (word == _NULL) else UNSURE, 1.0 if word == _TRUE else math.nan


@inner
def string_end(text: Pointer, at: int) -> int:
    """Where the closing quote is, if the text before it is UTF-8 with no escape."""
    while True:
        byte = text[at]
        if byte == QUOTE:
            return at
        if byte < SPACE or byte == BACKSLASH:
            return UNSURE
        at += 1
        if byte >= 0x80:
            lowest = 0xA0 if byte == 0xE0 else 0x90 if byte == 0xF0 else 0x80  # no overlong forms
            highest = 0x9F if byte == 0xED else 0x8F if byte == 0xF4 else 0xBF  # nor surrogates
            if byte < 0xC2 or byte > 0xF4 or text[at] < lowest or text[at] > highest:
                return UNSURE
            end = at + 1 + (byte >= 0xE0) + (byte >= 0xF0)
            while at < end:
                if text[at] & 0xC0 != 0x80:
                    return UNSURE
                at += 1


@inner
def is_numeral(text: Pointer, at: int) -> bool:
    """Whether the string at `at` might be read as a number, as "+1." and "True" are."""
    while text[at] == SPACE:
        at += 1
    word = text[at] | (text[at + 1] << 8) | (text[at + 2] << 16) | (text[at + 3] << 24) | 0x20202020
    if word == _TRUE or (word == _FALSE and text[at + 4] | SMALL == SMALL_E):
        after = text[at + 4 + (word == _FALSE)]
        return bool((after == SPACE) | (after == QUOTE))
    while _IS_OF_NUMBER[text[at]]:
        at += 1
    return bool(text[at] == QUOTE)


@inner
def _pair(text: Pointer, at: int) -> int:
    """Two digits; anything else gives a number too large for any part of a time."""
    tens, ones = text[at] - ZERO, text[at + 1] - ZERO
    return tens * 10 + ones if 0 <= tens <= 9 and 0 <= ones <= 9 else 9999


@inner
def rfc_3339(text: Pointer, at: int, end: int) -> int:
    """The time in text[at:end], which a quote follows."""
    if end - at < 19:
        return NO_TIME
    year = _pair(text, at) * 100 + _pair(text, at + 2)
    month, day = _pair(text, at + 5), _pair(text, at + 8)
    hour, minute, second = _pair(text, at + 11), _pair(text, at + 14), _pair(text, at + 17)
    is_valid = (text[at + 4] == MINUS) & (text[at + 7] == MINUS) & (text[at + 13] == COLON)
    is_valid &= (text[at + 16] == COLON) & ((text[at + 10] | SMALL == SMALL_T) | (text[at + 10] == SPACE))
    is_valid &= (year >= 1700) & (year < 2260) & (month >= 1) & (month <= 12) & (day >= 1)
    if not (is_valid & (hour < 24) & (minute < 60) & (second < 60)):
        return NO_TIME
    months = (year - 1700) * 12 + month - 1
    days = _MONTH_STARTS[months] + day - 1
    at, fraction, scale = at + 19, 0, 100_000_000
    if text[at] == POINT and ZERO <= text[at + 1] <= NINE:
        at += 1
        while ZERO <= text[at] <= NINE:
            fraction += (text[at] - ZERO) * scale
            scale //= 10
            at += 1
    if end - at == 6 and text[at + 3] == COLON and (text[at] == PLUS) | (text[at] == MINUS):
        zone_hour, zone_minute = _pair(text, at + 1), _pair(text, at + 4)
        is_valid = (zone_hour < 24) & (zone_minute < 60)
        minute -= (zone_hour * 60 + zone_minute) * (1 if text[at] == PLUS else -1)
    else:
        is_valid = end - at == (text[at] | SMALL == SMALL_Z)
    if not is_valid or days >= _MONTH_STARTS[months + 1]:
        return NO_TIME
    return (((days * 24 + hour) * 60 + minute) * 60 + second) * SECOND + fraction  # type: ignore[no-any-return]


@inner
def epoch(value: float, exact: int, unit: int) -> int:
    """`schemas.times.from_epoch`, for a `number`. A unit of 0 follows from the size."""
    size = exact if exact >= 0 else int(min(max(value, 0.0), 9e18))
    if unit == 0:
        unit = SECOND if size < 10**11 else 1_000_000 if size < 10**14 else 1_000 if size < 10**17 else 1
    if value < 0 or value * unit > 9e18:
        return NO_TIME
    if exact >= 0:
        return exact * unit
    return NO_TIME if unit == 1 else size * unit + int(np.rint((value - size) * (unit // 1000))) * 1000
