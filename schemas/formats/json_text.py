"""Parses JSON text, for all the formats that are built on it."""

import codecs
import json
from itertools import accumulate
from typing import Any

import orjson

from driftwire.schemas import limits
from driftwire.schemas.formats.blanks import Parsed
from driftwire.schemas.formats.record import Rejected

TOO_DEEP = f"the record is nested too deeply; the limit on nesting is {limits.NESTING}"

_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")


def _too_deep(text: bytes) -> bool:
    if text.count(b"{") + text.count(b"[") <= limits.NESTING:
        return False
    outside_strings = b"".join(text.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2])
    steps = memoryview(outside_strings.translate(_STEPS, _NOT_BRACKETS)).cast("b")
    return any(map(limits.NESTING.__lt__, accumulate(steps)))


def _integer(digits: str) -> float:
    return int(digits) if len(digits) <= 20 else float(digits)


def load(text: bytes) -> Any:
    """Parse one JSON value. NaN and Infinity are let through, since many producers write them."""
    if type(text) is Parsed:
        return text.document
    if _too_deep(text):
        raise Rejected(TOO_DEEP)
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        pass
    # A NUL at the end is a C string's terminator, sent by mistake.
    text = text.removeprefix(codecs.BOM_UTF8).removesuffix(b"\0")
    if not text.strip():
        raise Rejected("the record is empty")
    try:
        return json.loads(text.decode(), parse_int=_integer)
    except UnicodeDecodeError as error:
        raise Rejected(f"not valid JSON: byte {error.start + 1} is not UTF-8") from None
    except json.JSONDecodeError as error:
        problem = error.msg.removesuffix(" at").lower()
        raise Rejected(f"not valid JSON: {problem} at character {error.pos + 1}") from None
