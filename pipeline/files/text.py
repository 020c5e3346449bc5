"""From bytes to text with plain line ends, whatever the encoding."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from driftwire.pipeline.files.notes import Notes
from driftwire.schemas.formats.record import shown

_LONGEST_LINE = 16 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
# In Western text, letters outside ASCII stand alone or in pairs. Longer runs are another script.
_ANOTHER_SCRIPT = re.compile(
    "[\udc80-\udcff][^\0-\x7f]{2}|[^\0-\x7f]{2}[\udc80-\udcff]|[\udc81\udc8d\udc8f\udc90\udc9d]"
)


class Lines(NamedTuple):
    first: int  # the number of the first line, from 1
    text: str  # every line ends with \n


def count_lines(text: str) -> int:
    """Several times as fast as `str.count` on a large text."""
    return int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n")))


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    half = len(start := start[:2000]) // 2
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > half * 0.6 and min(even, odd) < half * 0.1:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _western(text: str, line: int, notes: Notes) -> str:
    """Read the bytes that were not UTF-8 as Windows-1252, unless that is plainly wrong."""
    if foreign := _ANOTHER_SCRIPT.search(text):
        raise notes.error(
            "the text is neither UTF-8 nor Western European; name its code page with --encoding, "
            "such as cp1251, shift_jis, gbk or latin-1",
            line + text.count("\n", 0, foreign.start()),
        )
    notes.chose("encoding: not UTF-8, so taken as Windows-1252 (--encoding names another)")
    return _STRAY_BYTES.sub(lambda run: run[0].encode(errors="surrogateescape").decode("cp1252"), text)


def decode(chunks: Iterator[bytes], encoding: str | None, notes: Notes) -> Iterator[str]:
    """The text in pieces, which need not end with a line."""
    start = next(chunks, b"")
    marked = _marked_encoding(start)
    if marked and not encoding:
        notes.chose(f"encoding: {marked.upper()}")
    known = encoding or marked
    try:
        b"\0\0\0\0".decode(known or "utf-8", "ignore")
        decoder = codecs.getincrementaldecoder(known or "utf-8")("strict" if known else "surrogateescape")
    except (LookupError, UnicodeError):
        raise notes.error(f"--encoding {shown(encoding)} is not known; try utf-8, cp1252 or utf-16") from None
    newlines, line = io.IncrementalNewlineDecoder(None, translate=True), 1
    for chunk in chain([start], chunks, [b""]):
        try:
            text = newlines.decode(decoder.decode(chunk, not chunk), not chunk)
        except UnicodeError as error:
            line += chunk.count(b"\n", 0, getattr(error, "start", 0))
            raise notes.error(
                f"the text is not valid {known}; name its encoding with --encoding", line
            ) from None
        if line == 1 and len(_CONTROL.findall(text, 0, 2000)) > 2 + len(text[:2000]) // 50:
            raise notes.error(
                "it is not text, nor a binary format that driftwire reads (xlsx, Parquet, gzip)"
            )
        if not text.isascii():
            text = text.replace("\ufeff", "")  # also in the middle, where files were joined
            if _STRAY_BYTES.search(text):
                text = _western(text, line, notes)
        line += count_lines(text)
        if text:
            yield text


def whole_lines(pieces: Iterable[str], notes: Notes) -> Iterator[Lines]:
    """The text again, cut at the ends of lines."""
    first, rest = 1, ""
    for piece in pieces:
        text = rest + piece
        end = text.rfind("\n") + 1
        if end:
            yield Lines(first, text[:end])
            first += count_lines(text)
        if len(rest := text[end:]) > _LONGEST_LINE:
            raise notes.error(f"the line is longer than {_LONGEST_LINE:,} characters", first)
    if rest := rest.rstrip("\x1a\0"):  # DOS's end-of-file mark, or a logger's padding
        yield Lines(first, rest + "\n")
