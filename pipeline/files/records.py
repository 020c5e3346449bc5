"""Files of records in a wire format: JSON Lines, a JSON array, line protocol and the rest."""

import functools
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

from driftwire.pipeline.files.notes import Notes, listed
from driftwire.pipeline.files.options import FileOptions
from driftwire.pipeline.files.settings import source_for
from driftwire.pipeline.files.text import whole_lines
from driftwire.schemas import limits
from driftwire.schemas.formats import Record, resembled
from driftwire.schemas.formats.batches import batch_decoder
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.formats.json_text import load
from driftwire.schemas.formats.record import Rejected
from driftwire.schemas.names import split_series
from driftwire.schemas.readings import Readings
from driftwire.schemas.source import Source

Numbered = list[tuple[int, str]]  # records, each with the line on which it starts

_REMARKS = ("#", "//", "```")
_BETWEEN = re.compile(r"(?:[\s,]++|(?://|```).*+\n)*+")
# An inner array such as `[time, 3.1]` is an item, where an array of objects is split further.
_BETWEEN_ITEMS = re.compile(r"(?:[\s,\]]++|\[(?=\s*+[\[\]{])|(?://|```).*+\n)*+")
_OPEN_STRING = re.compile(r'(?:[^\\=]++|\\.|=(?!")|="(?:[^\\"]++|\\.)*+")*+="', re.DOTALL)
_MOST_LINES_IN_A_RECORD = 50
_SAMPLE = 2000  # records, from which the paths are chosen
_RECORDS_BEFORE_COMPILING = 100_000  # a smaller file is read before the kernels would be ready
_DETAILS = re.compile(r"'.*'|\".*\"|\d+")


def _top(start: str) -> list[str]:
    lines = (line.strip() for line in start.split("\n", 200)[:200])
    return [line for line in lines if line and not line.startswith(_REMARKS)][:20]


def record_format(start: str) -> str | None:
    """The wire format of a file that begins with this text. None for a table."""
    top = _top(start)
    if top and re.match(r'\[\s*\[|\[?\s*(?:\{\s*(?:"|$)|$)|\[\s*-?\d[^\]]*(?:\]$|$)', top[0]):
        return resembled("".join(top).encode()) or "json"
    # Not every line: a string may span several. Nor only one: `Sample rate=10` may be a table's title.
    points = [resembled(line.encode()) == "influx" for line in top]
    if sum(points) * 4 > len(top) and any(points[(len(top) - 1) // 2 :]):
        return "influx"
    objects = [line for line in top if line.startswith('{"')]  # the first line may be cut short
    return resembled(objects[0].encode()) if len(objects) * 2 > len(top) else None


def _parsed(text: str) -> Any:
    with suppress(Rejected):
        return load(text.encode())
    return None


def _lines(pieces: Iterable[str], strings_span_lines: bool, notes: Notes) -> Iterator[Numbered]:
    held: Numbered = []  # the lines of a record whose string is still open
    for first, text in whole_lines(pieces, notes):
        records = []
        for number, line in enumerate(text.split("\n")[:-1], first):
            if not held and (not line.strip() or line.lstrip().startswith(_REMARKS)):
                continue
            if not (held or (strings_span_lines and '="' in line)):
                records.append((number, line.rstrip().removesuffix(",")))
                continue
            held.append((number, line))
            joined = "\n".join(part for _, part in held)
            if not _OPEN_STRING.match(joined):
                records.append((held[0][0], joined))
                held = []
            elif len(held) > _MOST_LINES_IN_A_RECORD:
                records += held
                held = []
        yield records
    yield held


def _values(pieces: Iterable[str], split_arrays: bool, notes: Notes) -> Iterator[Numbered]:
    """JSON values that may span lines, or the items of an array of any length."""
    between, parser = _BETWEEN_ITEMS if split_arrays else _BETWEEN, json.JSONDecoder(parse_int=float)
    text, line, wanted, is_inside = "", 1, 0, not split_arrays
    for piece in chain(pieces, [None]):
        text, records, done = text + (piece or "\n"), [], 0
        if piece and len(text) < wanted:
            continue
        if not is_inside and (gap := _BETWEEN.match(text)) and gap.end() < len(text):
            is_inside, done = True, gap.end() + (text[gap.end()] == "[")
            line += text.count("\n", 0, done)
        while (gap := between.match(text, done)) and (start := gap.end()) < len(text):
            try:
                end = parser.raw_decode(text, start)[1]
            except (json.JSONDecodeError, RecursionError) as error:
                if piece and len(text) - start <= limits.DOCUMENT_BYTES:
                    wanted = len(text) - start  # a large value is parsed again only once it has doubled
                    wanted = min(2 * wanted, limits.DOCUMENT_BYTES) if wanted > limits.RECORD_BYTES else 0
                    break
                line += text.count("\n", done, getattr(error, "pos", start))
                problem = (
                    f"a record is past the limit on record size, {limits.DOCUMENT_BYTES:,} bytes, or is "
                )
                raise notes.error(
                    f"{problem if piece else ''}not valid JSON: {getattr(error, 'msg', 'too deeply nested')}",
                    line,
                ) from None
            if piece and text[end - 1].isdigit() and len(text) - end < 3:  # the number may go on
                break
            value = f"[{text[start:end]}]" if split_arrays and text[start] == "[" else text[start:end]
            records.append((line + text.count("\n", done, start), value))
            line, done = line + text.count("\n", done, end), end
        text = text[done:]
        yield records


def _is_one_a_line(start: str) -> bool:
    top = _top(start)
    if len(top) <= 1 or (top[0].startswith("[") and _parsed(top[0]) is None):
        return False
    return sum(isinstance(_parsed(line), dict | list) for line in top) * 2 >= len(top)


def read_records(
    pieces: Iterator[str],
    start: str,
    format: str,
    topic: str,
    options: FileOptions,
    configured: Source | None,
    notes: Notes,
) -> tuple[Source, Iterator[Readings]]:
    """`start` is the first of the pieces. A record with no time is dated by its number, in seconds."""
    is_by_line = format == "influx" or _is_one_a_line(start)
    found = (
        _lines(pieces, format == "influx", notes) if is_by_line else _values(pieces, format != "senml", notes)
    )
    batches = filter(None, found)
    if not (first := next(batches, None)):
        raise notes.error("it has no records")
    sample = [Record(None, text.encode(), n * 1000) for n, (_, text) in enumerate(first[:_SAMPLE])]
    source = source_for(format, sample, first[0][0], options, configured, notes)
    is_whole_answer = not is_by_line and (source.each or format == "otlp")
    most_bytes = limits.DOCUMENT_BYTES if is_whole_answer else limits.RECORD_BYTES
    decoder = functools.cache(functools.partial(batch_decoder, source, most_bytes=most_bytes))

    def decoded() -> Iterator[Readings]:
        count = 0
        for batch in chain([first], batches):
            records = Records.of(
                (n, None, text.encode(), n * 1000) for n, (_, text) in enumerate(batch, count)
            )
            readings, _, rejected, _ = decoder(compiled=count > _RECORDS_BEFORE_COMPILING)(topic, records)
            for position, reason in rejected:
                reason = re.sub(r"`format: (\S+)`", r"--format \1", reason)
                reason = reason.replace("`quality.good`", "--quality PATH=GOOD,GOOD")
                notes.skip(
                    "records, whole or in part", batch[position][0], 1, reason, _DETAILS.sub("", reason)
                )
            if len(readings) and not count:
                fields = dict.fromkeys(name for series in readings.series for name in split_series(series)[2])
                notes.chose(f"fields: {listed(list(fields))}")
            count += len(batch)
            if len(readings):
                yield readings

    return source, decoded()
