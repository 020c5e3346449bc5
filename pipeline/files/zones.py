"""The zone of a table's times that carry no offset: from the flag, the header, a column or the preamble."""

import functools
import re
from collections.abc import Callable, Sequence
from zoneinfo import available_timezones

import numpy as np

from driftwire.pipeline.files import names
from driftwire.pipeline.files.cells import Block
from driftwire.pipeline.files.dates import NO_TIME
from driftwire.pipeline.files.notes import Notes
from driftwire.pipeline.files.sample import Column
from driftwire.pipeline.files.series import numbered
from driftwire.pipeline.files.spellings import ZONES, Integers, groups
from driftwire.schemas.formats.record import shown
from driftwire.schemas.times import SECOND, local_instants

Zone = int | str  # minutes east of UTC, or an IANA name

_GRAIN = 900 * SECOND  # clocks change on a quarter of an hour
_OFFSET = re.compile(r"(?:(?:UTC|GMT) ?|^)([+-])(\d\d?)(?::?(\d\d))?\b", re.IGNORECASE)
_IANA = re.compile(r"\b[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+){1,2}")
_ZONE_COLUMN = re.compile(r"(?:time)?zone|tz(?:cd|code|name|offset)?|zeitzone")
_SPEAKS_OF_ZONE = re.compile(r"time.?zone|zeitzone|\btz\b|\btime(?:stamp)?s\b|\butc.offset", re.IGNORECASE)

_known = functools.cache(available_timezones)


def zone_in(text: str) -> Zone | None:
    """The zone that a text such as `Date Time, GMT-05:00` names."""
    if name := next((name for name in _IANA.findall(text) if name in _known()), None):
        return str(name)
    if offset := _OFFSET.search(text):
        return int(offset[1] + "1") * (int(offset[2]) * 60 + int(offset[3] or 0))
    words = [word.lower() for word in re.findall(r"[^\W_]+", text) if word.isupper() or word == "utc"]
    return next((ZONES[word] * 60 for word in words if word in ZONES), None)


def _second_time_round(walls: Integers, repeated: Integers) -> Integers:
    """Of the rows in the hour that autumn repeats, those after the clock went back."""
    is_newest_first = np.median(np.diff(walls)) < 0 if len(walls) > 1 else False
    later = []
    for run in np.split(repeated, np.flatnonzero(np.diff(repeated) > 1) + 1):
        run = run[::-1] if is_newest_first else run
        falls = np.flatnonzero(np.diff(walls[run]) < 0)
        is_hourly = len(run) == 2 * np.count_nonzero(walls == walls[run[0]] - 3600 * SECOND)
        later.append(run[falls[0] + 1 :] if len(falls) else run[len(run) // 2 :] if is_hourly else run[:0])
    return np.concatenate(later)


def to_utc(walls: Integers, zone: Zone) -> Integers:
    if isinstance(zone, int):
        return walls - zone * 60 * SECOND
    starts, start_of = np.unique(walls // _GRAIN * _GRAIN, return_inverse=True)
    shifts = (
        np.array([local_instants(wall, zone) for wall in starts.tolist()]).reshape(-1, 2) - starts[:, None]
    )
    first, last = shifts[start_of].T
    if len(repeated := np.flatnonzero(first != last)):
        later = _second_time_round(walls, repeated)
        first[later] = last[later]
    times: Integers = walls + first
    return times


def _is_zone_column(column: Column) -> bool:
    is_offset = names.words(column.title)[:2] in (["utc", "offset"], ["gmt", "offset"])
    return column.kind != "empty" and (is_offset or bool(_ZONE_COLUMN.fullmatch(names.bare(column.title))))


def _in_cell(cell: str) -> Zone | None:
    if re.fullmatch(r"-?\d\d?(?:\.\d+)?", cell := cell.strip()):
        return round(float(cell) * 60) if abs(float(cell)) <= 14 else None
    return zone_in(cell if "/" in cell else cell.upper())


class Localizer:
    """Moves a table's times from its zone to UTC. `column` is the one that states zones, if any does."""

    def __init__(
        self,
        timed: list[Column],
        others: list[Column],
        stated: str | None,
        preamble: Sequence[str],
        notes: Notes,
    ) -> None:
        self._timed, self._notes = timed, notes
        # A lone `MST` over hours and minutes is only that column's name.
        titles = [zone_in(column.title) for column in timed if len(names.words(column.title)) > 1]
        self._zone = next((zone for zone in (stated, *titles) if zone is not None), None)
        self.source = f"in {stated}" if stated else "in the zone of its name" if self._zone else "UTC"
        columns = [
            c for c in others if _is_zone_column(c) and (names.bare(c.title) != "zone" or zone_in(c.some[0]))
        ]
        self.column = columns[0] if columns else None
        if self._zone is None and self.column:
            self.source = f"by {self.column.name}"
        elif self._zone is None:
            self._from_preamble(preamble)

    def _from_preamble(self, preamble: Sequence[str]) -> None:
        for line in preamble:
            zone = zone_in(line)
            if isinstance(zone, str) or (zone is not None and _SPEAKS_OF_ZONE.search(line)):
                self._zone, self.source = zone, f"in the zone of {shown(line)}"
                return
        if unknown := [line for line in preamble if re.search("time.?zone", line, re.IGNORECASE)]:
            self._notes.doubt(f"the zone in {shown(unknown[0])} is not known, so UTC is used (--time-zone)")

    def around(self, read: Callable[[Block], Integers]) -> Callable[[Block], Integers]:
        if self._zone == 0 or (self._zone is None and not self.column):
            return read

        def in_utc(block: Block) -> Integers:
            times = read(block)
            is_local = times != NO_TIME
            for column in self._timed:
                for group in groups(block.columns[column.at]) if column.kind == "time" else ():
                    if group.spelling.words.keys() & {"sign", "zone"}:
                        is_local[group.positions] = False
            for zone, rows in self._zones(block, np.flatnonzero(is_local)):
                times[rows] = to_utc(times[rows], zone)
            return times

        return in_utc

    def _zones(self, block: Block, rows: Integers) -> list[tuple[Zone, Integers]]:
        if self._zone is not None or self.column is None:
            return [(self._zone or 0, rows)]
        (cells, cell_of), found = numbered([block.columns[self.column.at]]), []
        for number in np.unique(cell_of[rows]).tolist():
            cell, own = cells[number], rows[cell_of[rows] == number]
            if (zone := _in_cell(cell)) is None:
                raise self._notes.error(
                    f"the zone {shown(cell)} in {self.column.name} is unknown or has several meanings; "
                    "name the place with --time-zone, such as America/Chicago",
                    block.lines[own[0]],
                )
            found.append((zone, own))
        return found
