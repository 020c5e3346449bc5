"""Chooses the columns that are a table's key and its fields."""

from collections.abc import Sequence

import numpy as np

from driftwire.pipeline.files import names
from driftwire.pipeline.files.notes import Notes, listed
from driftwire.pipeline.files.sample import Column
from driftwire.schemas import limits
from driftwire.schemas.formats.mapping import RESERVED
from driftwire.schemas.survey import vocabulary
from driftwire.schemas.survey.choose_key import FLAG_WORDS


def _combinations(*columns: Sequence[object]) -> int:
    return len(set(zip(*columns, strict=True)))


def _is_named_key(column: Column, others: list[Column]) -> bool:
    repeats = column.distinct * 2 <= len(column.cells)
    if names.bare(column.title) in ("id", "name"):  # these may as well name each row
        return repeats and (column.kind == "text" or column.is_whole)
    if not names.names_a_sensor(column.title):
        return False
    if column.kind == "text" or not column.is_whole:
        return column.kind == "text"
    beside_value = any(names.bare(other.title) in ("value", "reading") for other in others)
    has_few = column.distinct * 10 <= len(column.cells)
    return names.names_an_id(column.title) or beside_value or (has_few and names.names_a_thing(column.title))


def _takes_turns(column: Column, numbers: list[Column]) -> bool:
    """Whether the column's values come round in turn, and each has numbers at a level of its own."""
    turn, cells = column.distinct, column.cells[:240]
    if turn < 2 or len(cells) < 5 * turn or len(set(cells)) < turn or cells[turn:] != cells[:-turn]:
        return False
    return any(
        np.median(np.abs(values[turn:] - values[:-turn])) * 3 < np.median(np.abs(np.diff(values)))
        for values in (other.leading for other in numbers)
        if len(values) == len(cells)
    )


def find_key(columns: list[Column], times: list[int] | None) -> list[Column]:
    """The columns that name the sensor: by their names, and by telling apart rows with the same time."""
    if exact := [column for column in columns if names.bare(column.title) == "key"]:
        return exact[:1]
    numbers = [column for column in columns if column.kind == "number"]
    key: list[Column] = []
    for column in sorted(columns, key=lambda column: not names.names_a_sensor(column.title)):
        if _is_named_key(column, columns) and numbers != [column]:
            chosen = [other.cells for other in key]
            if not key or _combinations(*chosen, column.cells) > _combinations(*chosen):
                key.append(column)
    rest = [column for column in columns if column not in key and column.distinct * 2 <= len(column.cells)]
    texts = [
        c for c in rest if c.kind == "text" and not {cell.strip().lower() for cell in c.some} <= FLAG_WORDS
    ]
    wholes = [column for column in rest if column.is_whole and len(numbers) > 1]
    if times is not None:
        key = _telling_apart(key, texts + wholes, times)
    return sorted(key or [c for c in texts if _takes_turns(c, numbers)][:1], key=lambda column: column.at)


def _telling_apart(key: list[Column], candidates: list[Column], times: list[int]) -> list[Column]:
    """`key` with the columns that give each of its streams one row for each time, if there are such."""
    more: list[Column] = []
    found = _combinations(times, *(column.cells for column in key))
    for column in candidates:
        if found >= 0.9 * len(times):
            break
        cells = [other.cells for other in (*key, *more, column)]
        now = _combinations(times, *cells)
        # Each sensor reports at most of the times. A measured number does not take every value at each.
        is_grid = now >= 0.7 * found * column.distinct or names.names_an_id(column.title)
        if now >= 1.3 * found and (column.kind == "text" or is_grid or names.names_a_sensor(column.title)):
            more.append(column)
            found = now
    return key + more if found >= 0.9 * len(times) else key


def _counts_rows(column: Column, keyed: bool) -> bool:
    if not column.is_whole:
        return False
    steps = column.steps()
    if column.title and names.names_a_counter(column.title):
        return len(steps) < 2 or (column.is_monotonic() and (keyed or bool(np.all(steps != 0))))
    if not column.title and column.at == 0 and column.is_monotonic() and np.median(np.abs(steps)) == 1:
        return True
    return len(steps) >= 9 and bool(max(np.mean(steps == 1), np.mean(steps == -1)) > 0.95)


def _why_left_out(column: Column, keyed: bool, timed: bool) -> str | None:
    if column.kind == "text":
        return (
            "text; --key makes a stream of each value" if column.distinct < len(column.cells) / 2 else "text"
        )
    if column.name in RESERVED and column.name.lower() in ("key", "label"):
        return "never a field"
    is_called_time = column.name in RESERVED or names.bare(column.title) in names.TIME
    if column.kind == "time" or (is_called_time and not column.wanders()):
        return "another time"
    is_calendar = column.is_whole and vocabulary.is_part_of_a_time((column.title,))
    if is_calendar and ((timed and len(column.title) > 2) or not column.wanders()):  # NS may be a direction
        return "part of a date"
    if timed and names.may_name_a_time(column.title) and len(column.title) > 2 and column.is_monotonic():
        return "another time"
    if _counts_rows(column, keyed) or (column.is_whole and vocabulary.is_sequence((column.title,))):
        return "row numbers"
    return "an identifier" if column.is_whole and names.names_an_id(column.title) else None


def find_fields(columns: list[Column], keyed: bool, timed: bool, notes: Notes) -> list[Column]:
    """The columns of measurements. A named column that is still empty may be a sensor that starts late."""
    present = [column for column in columns if column.title or column.kind != "empty"]
    reasons = {column: _why_left_out(column, keyed, timed) for column in present}
    if any(column.title == "_value" for column in present):  # InfluxDB's export numbers its tables
        reasons |= {column: "not a measurement" for column in present if column.title in ("result", "table")}
    fields = [column for column in present if reasons[column] is None]
    if not any(column.kind == "number" for column in fields):  # then a steady climb is the measurement
        fields += [c for c in present if reasons[c] == "row numbers" and not names.names_a_counter(c.name)][
            -1:
        ]
    if left_out := [f"{column.name} ({reasons[column]})" for column in present if column not in fields]:
        notes.chose(f"left out: {listed(left_out)}")
    if not fields:
        others = f": {listed(left_out)}; --fields overrules this" if left_out else ""
        raise notes.error(f"no column holds numbers to watch{others}")
    return fields


def field_names(fields: list[Column], notes: Notes) -> list[str]:
    """The fields' names, within the limits, and such that a JSON reading can carry them."""
    if len(fields) > limits.FIELDS_PER_STREAM:
        raise notes.error(
            f"it has {len(fields):,} columns of numbers, and the limit on fields per stream is "
            f"{limits.FIELDS_PER_STREAM}; choose some with --fields"
        )
    for column in fields:
        if len(column.name.encode()) > limits.NAME_BYTES:
            raise notes.error(
                f"the name of column {column.at + 1} is past the limit on field name length, "
                f"{limits.NAME_BYTES} bytes; shorten it, or leave it out with --fields"
            )
    return [f"{column.name} (field)" if column.name in RESERVED else column.name for column in fields]
