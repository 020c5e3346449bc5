"""Finds the columns that hold a table's time, and reads them."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from driftwire.pipeline.files import names
from driftwire.pipeline.files.cells import Block
from driftwire.pipeline.files.dates import NO_TIME, DateColumn, add
from driftwire.pipeline.files.notes import Notes
from driftwire.pipeline.files.numbers import MARKS, Floats, Habits, NumberColumn
from driftwire.pipeline.files.options import FileOptions
from driftwire.pipeline.files.sample import Column, named
from driftwire.pipeline.files.spellings import Integers, spelling
from driftwire.pipeline.files.zones import Localizer
from driftwire.schemas.formats.record import shown
from driftwire.schemas.times import DAY, LATEST, SECOND, UNITS

Reader = Callable[[Block], Integers]

_MOST = {"year": 2261, "month": 12, "day": 366}
_HOUR = 3600 * SECOND
_SERIAL_EPOCH = 25_569  # the day that spreadsheets call 1970-01-01
_SERIAL_END = 73_051  # 2100


class Timing(NamedTuple):
    columns: list[Column]
    read: Reader


def _spelt(column: Column) -> tuple[bool, bool]:
    """Whether most cells have a date, and whether any has a time of day other than midnight."""
    spellings = [(cell, spelt) for cell in column.some if (spelt := spelling(cell))]
    dated = sum(spelt.has_date for _, spelt in spellings) * 2 > len(spellings)
    clocks = {
        cell[slice(*spelt.spans.get(p, (0, 0)))] for cell, spelt in spellings for p in ("hour", "minute")
    }
    return dated, not dated or bool(clocks - {"", "0", "00", "12" if len(clocks) <= 2 else ""})


def _is_compact(column: Column) -> bool:
    """Whether the numbers are dates like 20240131 or 20240131235900."""
    cells = [cell.strip() for cell in column.some if cell.strip().isdecimal()]
    return len(cells) * 2 > len(column.some) and all(
        len(cell) in (8, 12, 14, 17)
        and "1900" < cell < "2100"
        and "01" <= cell[4:6] <= "12"
        and "01" <= cell[6:8] <= "31"
        for cell in cells
    )


def _is_epoch(column: Column) -> bool:
    size = np.abs(column.leading)
    return len(size) > 0 and any(np.all((size > 6e8 * unit) & (size < 4e9 * unit)) for unit in UNITS.values())


def _is_day(column: Column) -> bool:
    """Whether a column has dates that want a time of day from another."""
    if column.kind == "time":
        return _spelt(column) == (True, False)
    return column.is_whole and (_is_compact(column) or names.bare(column.title) in ("date", "datum"))


def _main_column(columns: list[Column]) -> Column | None:
    """The likeliest column: one with a time's name, else one of written times, else a rising number."""
    called = [c for name in names.TIME for c in columns if names.bare(c.title) == name and c.kind != "empty"]
    called = [column for column in called if _is_epoch(column) or _is_compact(column) or not column.wanders()]
    usable = [column for column in called if column.kind != "text"]
    stamps = [column for column in columns if column.kind == "time"]
    stamps.sort(key=lambda column: column.distinct == 1)
    for column in usable:
        if column.kind == "time" or column.title == "time" or not stamps or _is_epoch(column):
            return column
    if stamps:
        return stamps[0]
    if called:
        return called[0]
    for column in columns:
        if names.may_name_a_time(column.title):  # but T is as often a temperature
            runs_on = column.is_monotonic() if len(column.title) > 1 else column.is_even()
            if runs_on or _is_epoch(column):
                return column
    first, others = columns[0], sum(column.kind == "number" for column in columns[1:])
    if others and first.is_monotonic():
        is_clock = len(first.steps()) >= 10 and first.is_even() and np.median(np.abs(first.steps())) != 1
        if _is_compact(first) or (_is_epoch(first) and (first.is_even() or not first.title)):
            return first
        if is_clock and not first.title:
            return first
    return None


def _is_hhmm(column: Column) -> bool:
    """Whether the numbers are times of day such as 600 and 1559."""
    numbers = column.leading
    if not column.is_whole or len(numbers) < 3 or not 100 <= numbers.max() <= 2400 or numbers.min() < 0:
        return False
    steps = np.diff(numbers // 100 * 60 + numbers % 100)
    steps = steps[steps != 0]
    return bool(np.all(numbers % 100 < 60) and len(steps) and np.mean(steps == np.median(steps)) > 0.7)


def _part_unit(column: Column, before: Column) -> int | None:
    """`mm` and `min` are minutes only after the hour."""
    name, is_after_hour = names.bare(column.title), names.TIME_PARTS.get(names.bare(before.title)) == _HOUR
    return 60 * SECOND if is_after_hour and name in ("mm", "mn", "min") else names.TIME_PARTS.get(name)


def _date_parts(columns: list[Column]) -> list[Column]:
    """A year with its month, its day or both. With no month, the day is that of the year."""
    found: dict[str, Column] = {}
    for column in columns:
        part = names.DATE_PARTS.get(names.bare(column.title))
        if part and column.is_whole and np.mean(column.leading <= _MOST[part]) > 0.9:
            found.setdefault(part, column)
    parts = [found[part] for part in ("year", "month", "day") if part in found]
    return parts if "year" in found and len(parts) > 1 else []


def _find(columns: list[Column]) -> list[Column]:
    pairs = list(zip(columns, columns[:1] + columns, strict=False))
    parts = [column for column, before in pairs if column.is_whole and _part_unit(column, before)]
    main = _main_column(columns) if columns else None
    date = _date_parts(columns)
    if len(date) == 2 and main and main.kind == "number" and main not in date and not _is_hhmm(main):
        date = []  # elapsed time says more than a month
    if date and not (main and (_spelt(main)[0] if main.kind == "time" else _is_epoch(main))):
        clocks = [column for column in columns if column not in date and _is_hhmm(column)]
        return [*date, *([main] if main and main.kind == "time" else parts or clocks[:1])]
    for column, before in pairs[1:]:
        if main in (column, before) and _is_day(before) and _is_hhmm(column):
            return [before, column]
    if main is None:
        return []
    dated, clocked = _spelt(main) if main.kind == "time" else (True, not main.is_whole or _is_epoch(main))
    if dated and clocked:
        return [main, *(part for part in parts if names.bare(part.title) in ("millitm", "millisecond"))]
    for other in sorted(columns, key=lambda column: abs(column.at - main.at)):
        if dated and other.kind == "time" and not _spelt(other)[0] and _is_day(main):
            return [main, other]
        if not dated and _is_day(other):
            return [other, main]
    has_hours = any(names.TIME_PARTS.get(names.bare(part.title)) == _HOUR for part in parts)
    return [main, *parts] if dated and main.kind == "time" and has_hours else [main]


class _Builder:
    """Makes a reader for each kind of time column."""

    def __init__(self, options: FileOptions, ahead: Callable[[], Iterator[Block]], notes: Notes) -> None:
        self.options, self.ahead, self.notes = options, ahead, notes

    def written(self, column: Column, dated: bool) -> Reader:
        dates = DateColumn(
            dated,
            self.options.date_order,
            lambda: (block.columns[column.at] for block in self.ahead()),
            self.notes,
        )
        return lambda block: dates.read(block.columns[column.at], block.lines)

    def in_parts(self, columns: list[Column]) -> Reader:
        """From the year, the month and the day. What is left off is the first."""
        dates = DateColumn(True, "ymd", lambda: iter(()), self.notes)

        def read(block: Block) -> Integers:
            parts = zip(*(block.columns[column.at] for column in columns), strict=True)
            cells = [
                "-".join([*(part.strip().removesuffix(".0") for part in date), "1", "1"][:3])
                for date in parts
            ]
            return dates.read(cells, block.lines)

        return read

    def clock(self, column: Column, before: Column) -> Reader:
        """For what is added to a date."""
        if column.kind == "time":
            return self.written(column, False)
        if _is_hhmm(column) and _part_unit(column, before) in (None, _HOUR):
            read = self.counted(column, 60 * SECOND)
            return lambda block: np.where(
                (t := read(block)) == NO_TIME, t, t - t // (6000 * SECOND) * 2400 * SECOND
            )
        if (unit := _part_unit(column, before) or names.time_unit(column.title)) is None:
            raise self.notes.error(
                f"--time: {column.name} is not a time of day, nor called hour, minute or second"
            )
        return self.counted(column, unit)

    def counted(self, column: Column, unit: int | None, since: int = 0) -> Reader:
        habits = Habits(MARKS.get(self.options.decimal or ""), None, ";")
        numbers = NumberColumn(column.name, column.some, habits, self.notes)

        def read(block: Block) -> Integers:
            cells = block.columns[column.at]
            return _from_numbers(numbers.read(cells, block.lines) - since, cells, unit)

        return read

    def unit_of(self, column: Column, line: int) -> tuple[int | None, int, str]:
        """A numeric column's unit (None: by size), the number that means 1970, and both in words."""
        serial = DAY, _SERIAL_EPOCH, "a spreadsheet's serial dates"
        if stated := self.options.time_unit:
            return serial if stated == "days" else (UNITS[stated], 0, f"in {stated}")
        if unit := names.time_unit(column.title):
            return unit, 0, "in the unit that its name gives"
        values = column.leading
        if not (len(values) and np.all((values > _SERIAL_EPOCH) & (values < _SERIAL_END))):
            return (
                None,
                0,
                "epoch numbers" if _is_epoch(column) else "seconds; --time-unit gives another unit",
            )
        decimals = max(len(cell.replace(",", ".").partition(".")[2].strip()) for cell in column.some)
        if "dat" in names.bare(column.title) or (
            decimals >= 5 and np.median(np.abs([0, *column.steps()])) < 0.5
        ):
            return serial
        raise self.notes.error(
            f"the time {shown(column.some[0])} may be a spreadsheet's serial date or a count of seconds; "
            "give --time-unit days or --time-unit s",
            line,
        )


def _from_numbers(values: Floats, cells: Sequence[str], unit: int | None) -> Integers:
    """The same times as `schemas.times.from_epoch` gives, for a column."""
    size = np.abs(values)
    by_size = np.select([size < 1e11, size < 1e14, size < 1e17], [SECOND, UNITS["ms"], UNITS["us"]], 1)
    scale = by_size if unit is None else np.full(len(values), unit)
    valid = size < LATEST / scale * (1 - 1e-9)
    values = np.where(valid, values, 0)
    whole = np.floor(values)
    grain = UNITS["ms"] if unit == DAY else UNITS["us"]  # all that a serial date's digits hold
    times = (
        whole.astype(np.int64) * scale + np.rint((values - whole) * (scale // grain)).astype(np.int64) * grain
    )
    if len(inexact := np.flatnonzero(valid & (size >= 2**53))):
        times[inexact] = [_exactly(cells[at], int(times[at])) for at in inexact.tolist()]
    return np.where(valid, times, NO_TIME)


def _exactly(cell: str, rounded: int) -> int:
    try:
        return int(cell) if abs(int(cell) - rounded) < 2048 else rounded
    except ValueError:
        return rounded


def _past_midnight(read: Reader, period: int) -> Reader:
    """Times of day with no date: a step of more than half the period has crossed into the next or last."""
    last: int | None = None

    def unwrapped(block: Block) -> Integers:
        nonlocal last
        times = read(block)
        if len(known := np.flatnonzero(times != NO_TIME)):
            steps = np.diff(times[known], prepend=times[known[0]] if last is None else last)
            times[known] -= np.cumsum((steps + period // 2) // period) * period
            last = int(times[known[-1]])
        return times

    return unwrapped


def find_timing(
    columns: list[Column],
    line: int,
    preamble: Sequence[str],
    options: FileOptions,
    ahead: Callable[[], Iterator[Block]],
    notes: Notes,
) -> Timing | None:
    """How to get each row's time. None if the table has none. `line` is that of the first row."""
    chosen = _find(columns) if options.time is None else named("--time", options.time, columns, notes)
    if not chosen:
        called = [c.name for c in columns if names.bare(c.title) in names.TIME and c.kind == "number"]
        if called and options.time is None:
            raise notes.error(
                f"{called[0]} goes up and down, as a measurement does; give --time {called[0]!r} if it is "
                "the time, or --time '' to number the rows",
                line,
            )
        return None
    if len(chosen) == 2 and chosen[0].kind == "time" and not _spelt(chosen[0])[0]:
        chosen.reverse()
    for column in chosen:
        if column.kind not in ("time", "number"):
            raise notes.error(
                f"cannot read {shown([*column.some, ''][0])} in {column.name} as a time; write times like "
                "2026-03-01 10:00:00, name another column with --time, or give --time '' to number the rows",
                line,
            )
    build, (main, *rest) = _Builder(options, ahead, notes), chosen
    is_local, more = True, []
    in_three = (
        chosen[:3] if len(chosen) >= 3 and all(column.kind == "number" for column in chosen[:3]) else []
    )
    if date := _date_parts(chosen) or in_three:
        rest, how = [column for column in chosen if column not in date], ""
        if len(date) == 2 and names.DATE_PARTS[names.bare(date[1].title)] == "day":
            more = [build.counted(date.pop(), DAY, since=1)]
        first = build.in_parts(date)
    elif main.kind == "number" and (options.time_unit or not _is_compact(main)):
        unit, since, how = build.unit_of(main, line)
        first, is_local = build.counted(main, unit, since), unit == DAY and since > 0
    elif main.kind == "number" or _spelt(main)[0]:
        first, how = build.written(main, dated=True), ""
    else:
        has_hours = any((spelt := spelling(cell)) and "hour" in spelt.spans for cell in main.some)
        first = _past_midnight(build.written(main, dated=False), DAY if has_hours else DAY // 24)
        how, is_local = "no date, so the first day is 1970-01-01", False
    readers = [first, *more, *(build.clock(column, chosen[chosen.index(column) - 1]) for column in rest)]

    def read(block: Block) -> Integers:
        return functools.reduce(add, (one(block) for one in readers))

    timing = Timing(chosen, read)
    if is_local:
        zones = Localizer(chosen, [c for c in columns if c not in chosen], options.time_zone, preamble, notes)
        how = f"{how}{how and ', '}{zones.source} where no zone is given"
        timing = Timing([*chosen, *filter(None, [zones.column])], zones.around(read))
    notes.chose(f"time: {' + '.join(column.name for column in chosen)} ({how})")
    return timing
