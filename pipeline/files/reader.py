"""Opens a file and yields its readings in batches."""

import csv
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from pipeline.files.options import FileOptions
from schemas.errors import UsageError
from schemas.formats.record import numbers_in
from schemas.readings import Reading, Readings
from schemas.times import SECOND, parse_time


def file_stem(path: str) -> str:
    """The default topic for a file: `data` for data.csv.gz."""
    return "stdin" if path == "-" else Path(Path(path).name.removesuffix(".gz")).stem


class FileReader:
    def __init__(self, path: str, topic: str, options: FileOptions) -> None:
        try:
            self._file = sys.stdin if path == "-" else Path(path).open(encoding="utf-8-sig")  # noqa: SIM115
        except OSError as error:
            raise UsageError(f"{path}: {error.strerror}") from None
        first = self._file.readline()
        self._delimiter = max(",;\t", key=first.count)
        self._names = first.strip().split(self._delimiter)
        self._topic, self._key, self._label = topic, options.key or "key", options.label or "label"
        self._time = options.time or next((n for n in self._names if "time" in n), "")
        others = [n for n in self._names if n not in (self._key, self._time, self._label)]
        self._fields = options.fields.split(",") if options.fields else others
        self.choices = [f"fields: {', '.join(self._fields)}"]
        self.skipped: Counter[str] = Counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def progress(self) -> float | None:
        return None

    def __iter__(self) -> Iterator[Readings]:
        batch = []
        for n, row in enumerate(csv.DictReader(self._file, self._names, delimiter=self._delimiter)):
            if values := numbers_in((name, row[name]) for name in self._fields):
                time = parse_time(row[self._time]) if self._time else n * SECOND
                batch.append(Reading(row.get(self._key, ""), time, values, row.get(self._label)))
            else:
                self.skipped["rows with no number"] += 1
            if len(batch) == 20_000:
                yield Readings.of(self._topic, batch)
                batch = []
        if batch:
            yield Readings.of(self._topic, batch)


def open_file(path: str, topic: str, options: FileOptions) -> FileReader:
    """Open `path` (`-` is standard input), whose readings are to come from `topic`."""
    return FileReader(path, topic, options)
