"""Reads a column of written dates and times, and settles whether 03/04 is in March or April."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np

from driftwire.pipeline.files.notes import Notes
from driftwire.pipeline.files.spellings import Group, Integers, groups
from driftwire.schemas.formats.record import shown
from driftwire.schemas.times import DAY, SECOND

NO_TIME = np.iinfo(np.int64).min

_FIRST_YEAR, _LAST_YEAR = 1678, 2261
_MONTH_STARTS = np.arange("1678-01", "2262-02", dtype="M8[M]").astype("M8[D]").astype(np.int64)
_ORDERS = {"dmy": "cba", "mdy": "cab", "ymd": "abc"}  # the parts that are the year, month and day
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def _midnights(group: Group, order: str) -> Integers:
    parts = _ORDERS[order] if "c" in group.spelling.spans else ("year", "month", "day")
    year, day = group.number(parts[0]), group.number(parts[2], 1)
    month = group.number(parts[1], group.spelling.month or 1)
    if group.spelling.digits(parts[0]) <= 2:
        year += np.where(year < 69, 2000, 1900)
    valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - _FIRST_YEAR) * 12 + month - 1, 0)
    days = _MONTH_STARTS[months] + day - 1
    return np.where(valid & (days < _MONTH_STARTS[months + 1]), days * DAY, NO_TIME)


def _since_midnight(group: Group) -> Integers:
    spelling, words = group.spelling, group.spelling.words
    hour, minute, second = group.number("hour"), group.number("minute"), group.number("second")
    valid = (minute < 60) & (second <= 60)
    if "half" in words:
        valid &= hour <= 12
        hour = hour % 12 + (12 if words["half"] == "p" else 0)
    elif spelling.has_date:
        valid &= (hour < 24) | ((hour == 24) & (minute == 0))
    minute += hour * 60
    if "sign" in words:
        zone = group.number("zone_hour") * 60 + group.number("zone_minute")
        valid &= zone < 24 * 60
        minute -= zone if words["sign"] == "+" else -zone
    else:
        minute -= spelling.zone_hours * 60
    time = (minute * 60 + second) * SECOND
    if digits := min(spelling.digits("fraction"), 9):
        time += group.number("fraction") * 10 ** (9 - digits)
    return np.where(valid, time, NO_TIME)


def add(times: Integers, more: Integers) -> Integers:
    return np.where((times == NO_TIME) | (more == NO_TIME), NO_TIME, times + more)


class _Evidence:
    """What the dates seen so far say about their order."""

    def __init__(self) -> None:
        self.possible = dict.fromkeys(_ORDERS, 0)  # how many dates each order can read
        self.seen: dict[str, set[int]] = {part: set() for part in "abc"}
        self.dotted = self.swappable = self.short_year = False

    def take(self, cells: Sequence[str]) -> None:
        for group in groups(cells):
            if "c" in group.spelling.spans:
                self.dotted = group.spelling.words["mark"] == "."
                self.short_year |= group.spelling.digits("c") == 2
                self.swappable |= bool((group.number("a") != group.number("b")).any())
                for order in self.possible:
                    self.possible[order] += int((_midnights(group, order) != NO_TIME).sum())
                for part, seen in self.seen.items():
                    seen.update(np.unique(group.number(part)).tolist())

    def orders(self, at_end: bool) -> list[str]:
        orders = [order for order in _ORDERS if order != "ymd" or self.short_year]
        most = max(self.possible[order] for order in orders)
        orders = [order for order in orders if self.possible[order] == most]
        if "ymd" in orders and len(orders) > 1:  # the year is the part that changes least
            a, b, c = (len(self.seen[part]) for part in "abc")
            if c > max(a, b):
                return ["ymd"]
            if (c < max(a, b) and c <= a) or self.dotted:
                orders.remove("ymd")
        if orders == ["dmy", "mdy"] and (self.dotted or (at_end and not self.swappable)):
            return ["dmy"]
        return orders


class DateColumn:
    """Reads cells with a date (`dated`), or with a time of day alone. `ahead` gives the cells to come."""

    def __init__(
        self,
        dated: bool,
        order: str | None,
        ahead: Callable[[], Iterator[Sequence[str]]],
        notes: Notes,
    ) -> None:
        self._dated = dated
        self._order, self._is_stated = order, order is not None
        self._ahead, self._notes = ahead, notes

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Integers:
        """Nanoseconds since the epoch, or since midnight; `NO_TIME` where a cell cannot be read."""
        times = np.full(len(cells), NO_TIME)
        for group in groups(cells):
            if group.spelling.has_date == self._dated:
                clock = _since_midnight(group)
                times[group.positions] = add(self._days(group, cells, lines), clock) if self._dated else clock
        return times

    def _days(self, group: Group, cells: Sequence[str], lines: Sequence[int]) -> Integers:
        if "c" not in group.spelling.spans:
            return _midnights(group, "ymd")
        positions = np.arange(len(cells))[group.positions]
        self._order = self._order or self._settle(cells, cells[positions[0]], lines[positions[0]])
        days = _midnights(group, self._order)
        swapped = _midnights(group, "mdy" if self._order == "dmy" else "dmy")
        against = positions[(days == NO_TIME) & (swapped != NO_TIME)]
        if len(against) > self._is_stated:  # the flag gets a file past one mistyped date
            raise self._notes.error(
                f"{shown(cells[against[0]])} is not a date with the {_ORDER_NAMES[self._order]}, as "
                + ("--date-order says" if self._is_stated else "others are; choose with --date-order"),
                lines[against[0]],
            )
        return days

    def _settle(self, cells: Sequence[str], example: str, line: int) -> str:
        evidence = _Evidence()
        for some in chain([cells], self._ahead()):
            evidence.take(some)
            if len(orders := evidence.orders(at_end=False)) == 1:
                break
        else:
            orders = evidence.orders(at_end=True)
        if len(orders) > 1:
            raise self._notes.error(
                f"the date {shown(example)} is ambiguous, and no other date settles it; give "
                + " or ".join(f"--date-order {order} ({_ORDER_NAMES[order]})" for order in orders),
                line,
            )
        self._notes.chose(f"dates: {_ORDER_NAMES[orders[0]]} (--date-order)")
        return orders[0]
