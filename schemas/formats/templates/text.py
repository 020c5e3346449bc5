"""The holes of JSON and of line protocol."""

import re
from collections.abc import Container
from typing import Any

import orjson

from driftwire.schemas import times
from driftwire.schemas.formats.blanks import MARK, Blank, Parsed
from driftwire.schemas.formats.templates.kernels import (
    BOOLEAN,
    COUNT,
    NAME,
    NUMBER,
    NUMERAL,
    QUOTED,
    SIGNED,
    TEXT,
)
from driftwire.schemas.formats.templates.syntax import Pieces
from driftwire.schemas.source import Source

_NUMBER = rb"-?(?:0|[1-9]\d*+)(?:\.\d++)?(?:[eE][+-]?\d++)?"
_TEXT = rb'(?:[^"\\]++|\\.)*+'
_JSON = re.compile(rb'"%b"\s*+:|"(%b)"|"(%b)"|(%b)|(true|false)' % (_TEXT, _NUMBER, _TEXT, _NUMBER))
_LINES = re.compile(
    rb'(?m)^((?:[^\\ \n]|\\.)++)|\\.|=(?:"(%b)"|(-?\d++)i|(\d++)u|(%b)|(true|false))| (\d++)\r?$'
    % (_TEXT, _NUMBER)
)
_PREFIX = "\ue000"  # of a mark in JSON text, from Unicode's private use area
_TYPES = {NUMBER: int, BOOLEAN: bool, QUOTED: str, TEXT: str, NUMERAL: str}
_IS_NUMERIC = {NUMBER: True, BOOLEAN: True, QUOTED: True, TEXT: False, NUMERAL: None}
_NUMERAL = re.compile(rb"[-+.\de ]*+\Z| *+(?:true|false)(?: |\Z)", re.IGNORECASE)  # as `tokens.is_numeral`


def _split(text: bytes, pattern: re.Pattern[bytes], kinds: tuple[int, ...]) -> Pieces:
    """The pattern has one group for each kind of hole. A match with no group is literal text."""
    found = ((match, group) for match in pattern.finditer(text) if (group := match.lastindex))
    holes = [(*match.span(group), kinds[group - 1], match[group]) for match, group in found]
    return Pieces.of(
        text, [(a, b, NUMERAL if k == TEXT and _NUMERAL.match(v) else k, v) for a, b, k, v in holes]
    )


class Json:
    unit: int | None = None

    def split(self, text: bytes) -> Pieces | None:
        if _PREFIX.encode() in text or rb"\ue000" in text.lower():
            return None
        return _split(text, _JSON, (QUOTED, TEXT, NUMBER, BOOLEAN))

    def marked(self, text: bytes, pieces: Pieces, kept: Container[int], blanks: dict[int, Blank]) -> bytes:
        def mark(number: int) -> bytes:
            quote = "" if _TYPES[pieces.kinds[number]] is str else '"'
            return f"{quote}{_PREFIX}{number}{quote}".encode()

        def blanked(part: Any) -> Any:
            if type(part) is dict:
                return {name: blanked(member) for name, member in part.items()}
            if type(part) is list:
                return [blanked(element) for element in part]
            if type(part) is not str or not part.startswith(_PREFIX):
                return part
            kind = pieces.kinds[number := int(part[1:])]
            return blanks.setdefault(number, Blank(number, _TYPES[kind], _IS_NUMERIC[kind]))

        marked = Parsed(pieces.joined([v if n in kept else mark(n) for n, v in enumerate(pieces.values)]))
        marked.document = blanked(orjson.loads(bytes(marked)))
        return marked


class Lines:
    """Marks are plain numbers: the grammar gives a field's value and a line's time no other use."""

    def __init__(self, source: Source) -> None:
        self.unit: int | None = times.UNITS[source.time_unit or "ns"]

    def split(self, text: bytes) -> Pieces | None:
        return _split(text, _LINES, (NAME, TEXT, SIGNED, COUNT, NUMBER, BOOLEAN, COUNT))

    def marked(self, text: bytes, pieces: Pieces, kept: Container[int], blanks: dict[int, Blank]) -> bytes:
        return pieces.joined([v if n in kept else b"%d" % (MARK + n) for n, v in enumerate(pieces.values)])
