"""The first rows of a table, from which the columns' roles are chosen."""

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from driftwire.pipeline.files import names
from driftwire.pipeline.files.cells import Block, Kind, kind_of
from driftwire.pipeline.files.notes import Notes, listed
from driftwire.pipeline.files.numbers import Floats, evident_mark, is_placeholder, written
from driftwire.schemas.formats.record import shown

_LOOKED_AT = 120


@dataclass(frozen=True, eq=False)
class Column:
    at: int
    name: str
    title: str  # as the header has it; empty where it has none
    cells: Sequence[str]

    @functools.cached_property
    def some(self) -> list[str]:
        """Cells that are not empty, from all over the sample."""
        present = [cell for cell in self.cells if cell]
        step = len(present) // _LOOKED_AT | 1
        return [cell for cell in present[::step] if not is_placeholder(cell) and cell.strip() != self.title]

    @functools.cached_property
    def kind(self) -> Kind:
        """A sensor may have been down for most of the sample, so each distinct cell counts once."""
        distinct = set(self.some)
        votes = Counter(map(kind_of, distinct))
        units = Counter(number.unit for cell in distinct if (number := written(cell)))
        votes["text"] += votes["number"] - (numbers := max(units.values(), default=0))
        if votes["time"] > max(numbers, votes["text"]):
            return "time"
        if numbers and (numbers >= votes["text"] or self._is_mostly_one_number(units)):
            return "number"
        return "text" if distinct else "empty"

    def _is_mostly_one_number(self, units: Counter[str]) -> bool:
        return len(units) == 1 and sum(map(bool, map(written, self.some))) > 0.9 * len(self.some)

    @functools.cached_property
    def mark(self) -> str | None:
        return evident_mark(self.some)

    @functools.cached_property
    def leading(self) -> Floats:
        """The first numbers, in order."""
        numbers = filter(None, map(written, self.cells[: 2 * _LOOKED_AT]))
        return np.array([number.values.get(self.mark or ".", np.nan) for number in numbers], np.float64)

    @property
    def is_whole(self) -> bool:
        return self.kind == "number" and bool(np.all(self.leading == np.floor(self.leading)))

    @functools.cached_property
    def distinct(self) -> int:
        return len(set(self.cells))

    def steps(self) -> Floats:
        return np.diff(self.leading[np.abs(self.leading) < 1e300])

    def is_monotonic(self) -> bool:
        """Whether the numbers keep rising, or keep falling, but for a few restarts."""
        steps = self.steps()
        ups, downs = int((steps > 0).sum()), int((steps < 0).sum())
        return self.kind == "number" and max(ups, downs) >= 2 and min(ups, downs) * 20 <= max(ups, downs)

    def wanders(self) -> bool:
        """Whether the numbers go up and down with no trend, as a measurement's do and a time's cannot."""
        steps = self.steps()
        if (
            self.kind != "number"
            or len(steps) < 10
            or min((steps > 0).sum(), (steps < 0).sum()) < len(steps) / 4
        ):
            return False
        early, late = np.array_split(self.leading, 2)
        return bool(0.1 < np.mean(early[:, None] < late) < 0.9)

    def is_even(self) -> bool:
        """Whether the numbers mostly move by one and the same step, as a clock's do."""
        steps = self.steps()
        steps = steps[steps != 0]
        return self.is_monotonic() and bool(np.isclose(steps, np.median(steps), 0.05, 0).mean() > 0.8)


def columns_of(titles: list[str], block: Block) -> list[Column]:
    """Give every column a name of its own."""
    columns, taken = [], set()
    for at, (title, cells) in enumerate(zip(titles, block.columns, strict=True)):
        name = base = title or f"column{at + 1}"
        copy = 1
        while name in taken:
            name = f"{base} ({(copy := copy + 1)})"
        taken.add(name)
        columns.append(Column(at, name, title, cells))
    return columns


def _matches(wanted: str, columns: list[Column]) -> list[Column]:
    wanted = names.tidy(wanted)
    for form in (str, str.casefold, names.words, names.bare):
        if form(wanted) and (found := [column for column in columns if form(column.name) == form(wanted)]):
            return found
    return [column for column in columns if wanted in (str(column.at + 1), f"column{column.at + 1}")]


def named(flag: str, given: str, columns: list[Column], notes: Notes) -> list[Column]:
    """The columns that a flag names, by name in any case or by number. A name may have commas in it."""
    found: list[Column] = []
    parts = given.split(",") if given.strip() else []
    while parts:
        exact = {column.name.casefold() for column in columns}
        size = next((n for n in range(len(parts), 1, -1) if ",".join(parts[:n]).casefold() in exact), 1)
        wanted, parts = ",".join(parts[:size]), parts[size:]
        if len(matches := _matches(wanted, columns)) != 1:
            problem = "more than one column is called" if matches else "no column is called"
            choice = listed([column.name for column in matches or columns], 40)
            raise notes.error(f"{flag}: {problem} {shown(wanted.strip())}; choose from {choice}")
        found += [match for match in matches if match not in found]
    return found
