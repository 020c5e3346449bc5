"""Opens a file of any kind and yields its readings in batches, oldest first."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Self

from pydantic import TypeAdapter, ValidationError

from driftwire.pipeline.files import text
from driftwire.pipeline.files.cells import Table
from driftwire.pipeline.files.delimited import read_delimited
from driftwire.pipeline.files.notes import Notes
from driftwire.pipeline.files.options import FileOptions
from driftwire.pipeline.files.order import in_order
from driftwire.pipeline.files.records import read_records, record_format
from driftwire.pipeline.files.stream import Stream
from driftwire.pipeline.files.table import read_table
from driftwire.pipeline.files.typed import read_parquet, read_workbook
from driftwire.schemas import limits
from driftwire.schemas.formats.record import text_fault
from driftwire.schemas.model import problem
from driftwire.schemas.names import PART, Names
from driftwire.schemas.profile import TimeZone
from driftwire.schemas.readings import Readings
from driftwire.schemas.source import FORMATS, Source

_ALIASES = {"tsv": "csv", "jsonl": "json", "ndjson": "json"}
_BINARY = {b"PK\x03\x04": "xlsx", b"PAR1": "parquet"}
_ONLY_ON_TOPICS = [name for name, known in FORMATS.items() if not known.in_files]
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it in with `zstd -dc FILE | driftwire replay -`",
    b"Obj\x01": "an Avro container; export it as JSON Lines or Parquet",
    b"%PDF": "a PDF document; export the data as CSV",
}


def file_stem(path: str) -> str:
    """The default topic for a file: `data` for data.csv.gz."""
    if path == "-":
        return "stdin"
    stem = Path(re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$", "", Path(path).name)).stem
    return stem.encode(errors="surrogateescape").decode(errors="replace")


def _named(batch: Readings, key: bytes) -> Readings:
    """With this key in place of none."""
    parts = (name.split(PART, 2) for name in batch.series)
    return replace(
        batch, series=Names.of(PART.join([topic, own or key, fields]) for topic, own, fields in parts)
    )


class FileReader:
    """An open file. Most `choices` are ready at once. They and `skipped` are final when all has been read."""

    def __init__(self, path: str, topic: str, options: FileOptions, configured: Source | None) -> None:
        self._notes = notes = Notes("standard input" if path == "-" else path)
        self.choices: list[str] = notes.choices
        self.skipped: Counter[str] = notes.skipped
        self.source: Source | None = None  # under which its records are read; None for a table
        if fault := text_fault(options.stream or "", "key", limits.KEY_BYTES):
            raise notes.error(f"--stream: {fault}")
        try:
            TypeAdapter(TimeZone | None).validate_python(options.time_zone)
        except ValidationError as error:
            raise notes.error(f"--time-zone: {problem(error.errors()[0])}") from None
        with ExitStack() as closing:
            self._stream = Stream(path, notes, closing)
            batches = self._read(topic, options, configured, closing)
            if (first := next(batches, None)) is None:
                skipped = "; ".join(f"{count:,} {reason}" for reason, count in self.skipped.most_common(3))
                raise notes.error(f"it has no readings{skipped and '; skipped '}{skipped}")
            self.key_columns = notes.key_columns
            may_sort = not (self.source and configured)  # a worker would not
            self._batches = in_order(first, batches, may_sort, self._stream, notes)
            if key := options.stream:
                notes.chose(f"stream: {key}, for rows with no key")
                self._batches = (_named(batch, key.encode()) for batch in self._batches)
            self._closing = closing.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def __iter__(self) -> Iterator[Readings]:
        return self._batches

    def progress(self) -> float | None:
        """The share of the file that has been read; None for a pipe."""
        return self._stream.progress()

    def _read(
        self, topic: str, options: FileOptions, configured: Source | None, closing: ExitStack
    ) -> Iterator[Readings]:
        stream, notes = self._stream, self._notes
        format = options.format and _ALIASES.get(options.format.lower(), options.format.lower())
        known = ["csv", *_BINARY.values(), *(name for name in FORMATS if name not in _ONLY_ON_TOPICS)]
        if format and format not in known:
            raise notes.error(f"--format {format} is not a format for files; choose from {', '.join(known)}")
        if problem := _UNREAD.get(stream.start[:4]):
            raise notes.error(f"it is {problem}")
        format = format or _BINARY.get(stream.start[:4])
        if format == "xlsx":
            table = read_workbook(stream.seekable(), options, notes, closing)
        elif format == "parquet":
            table = read_parquet(stream.seekable(), notes)
        else:
            pieces = text.decode(stream.chunks(), options.encoding, notes)
            start = next(pieces, "")
            pieces = chain([start], pieces)
            if (format := format or record_format(start) or "csv") != "csv":
                self.source, batches = read_records(pieces, start, format, topic, options, configured, notes)
                return batches
            table = read_delimited(text.whole_lines(pieces, notes), options, notes)
        if options.each:
            raise notes.error("--each is for JSON, and this is a table")
        return self._tables(table, topic, options)

    def _tables(self, table: Table | None, topic: str, options: FileOptions) -> Iterator[Readings]:
        """Tables below the first must have a time, by which their rows can be joined."""
        notes, is_timed = self._notes, None
        while table:
            has_times, line, batches = read_table(table, topic, options, lambda: self._stream.live, notes)
            if is_timed is None:
                is_timed = has_times
            elif not is_timed and options.header is None:
                raise notes.error(
                    "a second header has other columns than the first; choose one with --header", line
                )
            elif has_times and is_timed:
                notes.tables += 1
            else:
                notes.skip("rows of a further table, which has no time", line, sum(map(len, batches)))
            yield from batches
            table = table.following()


def open_file(path: str, topic: str, options: FileOptions, configured: Source | None = None) -> FileReader:
    """Open `path` (`-` is standard input), whose readings are to come from `topic`.

    A file of records is read as the topic's `configured` source would read them.
    """
    return FileReader(path, topic, options, configured)
