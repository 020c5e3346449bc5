"""From a table's cells to readings: applies the columns' roles, and accounts for every row left out."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile

import numpy as np
import numpy.typing as npt

from driftwire.pipeline.files import roles
from driftwire.pipeline.files.cells import Block, Table
from driftwire.pipeline.files.dates import NO_TIME
from driftwire.pipeline.files.notes import Notes, listed
from driftwire.pipeline.files.numbers import MARKS, Floats, Habits, NumberColumn, evident_mark
from driftwire.pipeline.files.options import FileOptions
from driftwire.pipeline.files.preamble import Beat, beat_in
from driftwire.pipeline.files.sample import Column, columns_of, named
from driftwire.pipeline.files.series import lay_out, numbered
from driftwire.pipeline.files.spellings import Integers
from driftwire.pipeline.files.spool import Lookahead
from driftwire.pipeline.files.timing import find_timing
from driftwire.schemas import limits
from driftwire.schemas.formats.mapping import KEY_NAMES
from driftwire.schemas.formats.record import shown
from driftwire.schemas.readings import Readings
from driftwire.schemas.survey.doubts import as_yaml
from driftwire.schemas.times import SECOND, format_time

Mask = npt.NDArray[np.bool_]

_SUMMARY = re.compile(
    r"\s*(?:(?:grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|min(?:imum)?|max(?:imum)?|count)[:\s]*",
    re.IGNORECASE,
)
_SUMMARY_ROWS = 6


def _beat(table: Table, options: FileOptions, notes: Notes) -> Beat:
    if options.time is None and (beat := beat_in(table.preamble, options.date_order)):
        every = f"every {beat.interval / SECOND:g} s from {format_time(beat.start)}"
        notes.chose(f"time: {every}, as the lines above the header say (--time)")
        return beat
    notes.chose("time: none, so row n is n seconds after the epoch (--time)")
    return Beat()


class TableReader:
    """Chooses the roles from the first block, then converts each block. `is_live` limits looking ahead."""

    def __init__(
        self, table: Table, topic: str, options: FileOptions, is_live: Callable[[], bool], notes: Notes
    ) -> None:
        self._topic, self._notes, self._titles = topic, notes, table.names
        self._blocks = Lookahead(table.blocks)
        first = next(self._blocks, None)
        if first is None:
            raise notes.error("it has no rows of numbers")
        self._first: Block | None = first
        self._rows = 0  # of data so far, for a table with no time
        columns = columns_of(table.names, first)
        key, fields, label = (
            None if given is None else named(f"--{flag}", given, columns, notes)
            for flag, given in (("key", options.key), ("fields", options.fields), ("label", options.label))
        )
        if label is None:
            label = [
                c for c in columns if c.title.lower() == "label" and c not in (key or []) + (fields or [])
            ]
        free = [column for column in columns if column not in [*(key or ()), *(fields or ()), *label]]

        def ahead() -> Iterator[Block]:
            return takewhile(lambda _: not is_live(), () if is_live() else self._blocks.ahead())

        timed = free if options.time is None else columns
        self._timing = find_timing(timed, first.lines[0], table.preamble, options, ahead, notes)
        self._beat = Beat() if self._timing else _beat(table, options, notes)
        self.is_timed, self.line = bool(self._timing), first.lines[0]
        self._first_times = self._timing.read(first) if self._timing else None
        free = [column for column in free if not self._timing or column not in self._timing.columns]
        if key is None:
            key = roles.find_key(free, None if self._first_times is None else self._first_times.tolist())
        free = [column for column in free if column not in key]
        notes.chose(
            f"key: {' + '.join(c.name for c in key)}" if key else "key: none, so one stream (--key, --stream)"
        )
        fields = fields or roles.find_fields(free, bool(key), bool(self._timing), notes)
        self._key, self._fields, self._label = key, fields, label
        self._field_names = roles.field_names(fields, notes)
        notes.chose(f"fields: {listed(self._field_names)}")
        if label:
            notes.chose(f"label: {' + '.join(column.name for column in label)}")
        if key and (paths := [column.name for column in key])[0] not in KEY_NAMES:
            needed = as_yaml({"key": paths[0] if len(paths) == 1 else paths})
            notes.chose(
                f"to find this key in JSON records that `send` did not write, a source needs: {{{needed}}}"
            )
        evident = evident_mark(cell for column in fields for cell in column.some)
        habits = Habits(MARKS.get(options.decimal or ""), evident, table.delimiter)
        self._numbers = [NumberColumn(column.name, column.some, habits, notes) for column in fields]
        # In a file sorted by sensor, the first block may hold only the first sensor.
        unchanged = [column for column in free if column.distinct == 1 and column.kind != "empty"]
        suspects = [column for column in unchanged if column.kind == "text" or column.is_whole]
        self._suspects = suspects if options.key is None and self._timing else []
        self._recent: list[int] = []

    def __iter__(self) -> Iterator[Readings]:
        block, times, self._first = self._first, self._first_times, None
        while block:
            if len(readings := self._convert(block, times)):
                yield readings
            block = next(self._blocks, None)
            times = self._timing.read(block) if block and self._timing else None

    def _convert(self, block: Block, times: Integers | None) -> Readings:
        values = np.empty((len(block.lines), len(self._fields)))
        for at, (column, numbers) in enumerate(zip(self._fields, self._numbers, strict=True)):
            values[:, at] = numbers.read(block.columns[column.at], block.lines)
        keep = np.asarray(~np.isnan(values).all(axis=1))
        if times is None:
            is_data = self._account(block, keep, None)
            self._drop_summaries(block, keep, is_data)
            times = self._beat.start + (self._rows + np.cumsum(is_data) - 1) * self._beat.interval
            self._rows += int(is_data.sum())
        else:
            keep &= times != NO_TIME
            self._account(block, keep, times)
            self._watch_for_another_sensor(block, times, keep)
        keys, key_of = self._texts(block, self._key, "key", limits.KEY_BYTES, keep)
        labels = None
        if self._label:
            texts, text_of = self._texts(block, self._label, "label", limits.NAME_BYTES, keep)
            labels = [texts[number] or None for number in text_of[keep].tolist()]
        self._account_for_cells(block, values, keep)
        if not keep.all():
            key_of, times, values = key_of[keep], times[keep], values[keep]
        labels = labels if labels and any(labels) else None
        return lay_out(self._topic, keys, key_of, times, self._field_names, values, labels)

    def _texts(
        self, block: Block, columns: list[Column], what: str, limit: int, keep: Mask
    ) -> tuple[list[str], npt.NDArray[np.int32]]:
        if not columns:
            return [""], np.zeros(len(keep), np.int32)
        texts, text_of = numbered([block.columns[column.at] for column in columns])
        if max(map(len, texts)) * 4 > limit:
            past = np.array([len(text.encode()) > limit for text in texts])[text_of] & keep
            if past.any():
                kind = f"rows past the limit on {what} length, {limit:,} bytes"
                self._notes.skip(kind, block.lines[int(past.argmax())], int(past.sum()))
                keep &= ~past
        return texts, text_of

    def _account(self, block: Block, keep: Mask, times: Integers | None) -> Mask:
        """Count the rows that give no reading. Returns which rows are data, with their values or not."""
        is_data = keep.copy()
        titles = [title.casefold() for title in self._titles]
        known = set(titles) - {""}
        for at in np.flatnonzero(~keep).tolist():
            line, cells = block.lines[at], [column[at].strip().casefold() for column in block.columns]
            if not any(cells):
                self._notes.skip("empty rows", line)
            elif times is not None and times[at] != NO_TIME:
                self._notes.skip("rows with no number", line)
            elif known and cells == titles:
                self._notes.skip("repeats of the header", line)
            elif len(known.intersection(cells)) > max(1, len(known) // 2):
                raise self._notes.error(
                    "a second header has other columns than the first; split the file", line
                )
            elif self._timing:
                text = " ".join(block.columns[column.at][at] for column in self._timing.columns).strip()
                kind = "rows whose time cannot be read" if text else "rows with no time"
                self._notes.skip(kind, line, example=text and shown(text))
            else:
                self._notes.skip("rows with no number", line)
                is_data[at] = True
        return is_data

    def _account_for_cells(self, block: Block, values: Floats, keep: Mask) -> None:
        missing = np.isnan(values) & keep[:, None]
        for at in np.flatnonzero(missing.any(axis=0)).tolist():
            cells, rows = block.columns[self._fields[at].at], np.flatnonzero(missing[:, at]).tolist()
            if texts := [row for row in rows if cells[row].strip()]:
                example = f"{shown(cells[texts[0]])} in {self._fields[at].name}"
                self._notes.skip("cells with no number", block.lines[texts[0]], len(texts), example)
            if len(texts) < len(rows):
                line = block.lines[next(row for row in rows if not cells[row].strip())]
                self._notes.skip("empty cells", line, len(rows) - len(texts))

    def _drop_summaries(self, block: Block, keep: Mask, is_data: Mask) -> None:
        """A row of totals has no time, which gives it away in any table that has times."""
        for cells in block.columns[:2]:
            for at in np.flatnonzero(keep)[-_SUMMARY_ROWS:].tolist():
                if _SUMMARY.fullmatch(cells[at]) and cells.count(cells[at]) == 1:
                    self._notes.skip("rows of totals", block.lines[at], example=shown(cells[at]))
                    keep[at] = is_data[at] = False

    def _watch_for_another_sensor(self, block: Block, times: Integers, keep: Mask) -> None:
        """Stop if the time starts over just where a column that has been constant changes."""
        if not self._suspects or not len(rows := np.flatnonzero(keep)):
            return
        self._recent = self._recent or [int(times[rows[0]])] * 2
        began, previous = self._recent
        for column in list(self._suspects):
            cells: Sequence[str] = block.columns[column.at]
            if cells.count(column.cells[0]) == len(cells):
                continue
            changed = next((n for n, at in enumerate(rows.tolist()) if cells[at] != column.cells[0]), None)
            if changed is None:
                continue
            self._suspects.remove(column)
            at, before = rows[changed], int(times[rows[changed - 1]]) if changed else previous
            if abs(int(times[at]) - began) * 2 < abs(before - began) and not self._has_new_key(block, at):
                key = ",".join(other.name for other in (*self._key, column))
                raise self._notes.error(
                    f"the time starts over where {column.name} changes to {shown(cells[at])}, so that column "
                    f"seems to name the sensor; give --key {key!r}",
                    block.lines[at],
                )
        self._recent[1] = int(times[rows[-1]])

    def _has_new_key(self, block: Block, at: int) -> bool:
        return any(block.columns[column.at][at] not in column.cells for column in self._key)
