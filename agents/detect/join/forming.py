"""The kernels that form an asset's rows from its members' values, taken in order of time.

A row gathers values until one of its fields would be overwritten, or until no other member is due. So members
that send together share a row even where their times differ a little, and no value is left out. With `every`,
a row gathers up to the next multiple of that.

Each row has a *turn*: the event time at which it is known to be complete. Rows are used in order of turn,
which makes that order the same however the values were batched.
"""

from typing import Any

import numpy as np

from driftwire.agents.detect.join.table import ALWAYS, LAST_VALUE, NEVER, after, take_step
from driftwire.detectors.jit.compiler import inner, kernel

STANDS = 3.0  # intervals, after which a member counts as stopped; one reading may be lost, and the next late
QUICK = (
    1.5  # a member whose interval is within this factor of the shortest sets the pace, and is never repeated
)
MOST_FILLED = 1000  # rows in one pause, with `every`
AGREEING = 3  # rows or values, before another clock is believed; as in the engine
FAR_NS, FAR_STEPS = 3.6e12, 6.0  # a leap of time that is longer than both may be a wrong date
NO_LABEL = -1
USED, LATE, FRESH = range(
    3
)  # a value has been in a row; came after its row had closed; waits in the open row

ASSET = [
    ("closed", "i8"),  # the time of the last row
    ("time", "i8"),  # that of the open row, or NEVER
    ("deadline", "i8"),  # the last time that the open row takes in
    ("step", "f8"),  # the shortest interval of a member that has not stopped; 0 until one has sent twice
    ("before", "i8"),  # the time of the row before the last leap
    ("doubts", "i8"),  # rows until that leap is believed
    ("seen", "i8"),  # the partition's clock at the last value
]
ASSET_UNSAVED = [("every", "i8"), ("hold", "i8"), ("unit", "i8"), ("label", "i8"), ("late", "i8")]
CELL = [*LAST_VALUE, ("state", "i8"), ("backs", "i8")]  # backs: values in a row that are older than the last
CELL_UNSAVED = [("is_counter", "?")]
# `is_first` marks the first value of a reading, so that readings can be counted.
VALUE = np.dtype(
    [(name, "i8") for name in ("asset", "cell", "time", "rank", "label", "is_first")] + [("value", "f8")]
)
ROW = np.dtype([(name, "i8") for name in ("asset", "time", "turn", "label", "end")])


@kernel
def survey(assets: Any, edges: Any, cell_count: int, values: Any) -> Any:
    """Rank each field's values of one time. Returns, for each value, the most that it can add to the rows."""
    costs = np.zeros(len(values), np.int64)
    times, ranks = np.full(cell_count, NEVER), np.zeros(cell_count, np.int64)
    latest, is_met = np.zeros(len(assets), np.int64), np.zeros(len(assets), np.bool_)
    for at in range(len(values)):
        value = values[at]
        number, asset = value.asset, assets[value.asset]
        value.rank = ranks[value.cell] + 1 if times[value.cell] == value.time and not asset.every else 0
        times[value.cell], ranks[value.cell] = value.time, value.rank
        if value.rank or not is_met[number] or latest[number] != value.time:
            rows = 1.0
            if asset.every:
                since = latest[number] if is_met[number] else asset.closed
                rows += min(abs(float(value.time) - since) / asset.every + 2, MOST_FILLED)
            costs[at] = int(rows) * (edges[number + 1] - edges[number])
        latest[number], is_met[number] = value.time, True
    return costs


@inner
def _stands(asset: Any, cell: Any, time: int) -> bool:
    """Whether a value is repeated in the row of this time. A total is not, as its rate would seem to be 0."""
    if cell.time == NEVER or cell.time > time or cell.is_counter:
        return False
    if asset.hold:
        return bool(float(time) - cell.time <= asset.hold)
    is_slow = asset.every or cell.interval >= QUICK * asset.step
    return bool(is_slow and float(time) - cell.time <= STANDS * cell.interval)


@inner
def _emit(number: int, asset: Any, cells: Any, own: Any, time: int, turn: int, out: Any) -> bool:
    """Add the row of this time, unless it would be empty."""
    rows, out_cells, out_values, counts = out
    first = counts[1]
    for at in own:
        cell = cells[at]
        if cell.state != USED or _stands(asset, cell, time):
            out_cells[counts[1]], out_values[counts[1]], cell.state = at, cell.value, USED
            counts[1] += 1
    if counts[1] == first:
        return False
    row = rows[counts[0]]
    row.asset, row.time, row.turn, row.label, row.end = number, time, turn, asset.label, counts[1]
    counts[0] += 1
    asset.closed, asset.label = time, NO_LABEL
    return True


@inner
def _close(number: int, asset: Any, cells: Any, own: Any, turn: int, out: Any) -> None:
    if asset.time != NEVER:
        _emit(number, asset, cells, own, asset.time, min(turn, asset.deadline), out)
        asset.time, asset.doubts = NEVER, max(asset.doubts - 1, 0)


@inner
def _is_far(asset: Any, earlier: int, later: int) -> bool:
    return bool(float(later) - earlier > max(FAR_NS, FAR_STEPS * max(asset.step, float(asset.every))))


@inner
def _goes_back(asset: Any, cells: Any, group: Any) -> bool:
    """Whether the asset's time was wrong: after a wrong date, or because its clock has been set back."""
    time = group[0].time
    if asset.doubts and time > asset.before and _is_far(asset, time, asset.closed):
        return True
    backs = 0
    for value in group:
        backs = max(backs, cells[value.cell].backs + 1 if time < cells[value.cell].time else 0)
    return backs >= AGREEING


@inner
def _is_complete(asset: Any, cells: Any, own: Any, time: int, advance: float) -> bool:
    """Whether the open row has a member that sets the pace, and no other is due within half a step.

    After a pause they are due by `advance`, the time since the previous value of the member that just sent.
    """
    step = np.inf
    for at in own:
        cell = cells[at]
        if cell.steps and abs(float(time) - cell.time) <= STANDS * cell.interval:
            step = min(step, cell.interval)
    if step == np.inf:
        return False
    asset.step, has_pace = step, False
    for at in own:
        cell = cells[at]
        age, interval = float(time) - cell.time, cell.interval if cell.steps else step
        if cell.state == FRESH:
            has_pace |= cell.steps > 0 and interval < QUICK * step
        elif interval - step / 2 <= age <= STANDS * interval or (
            interval < QUICK * step and abs(age - advance) <= step / 2
        ):
            return False
    return has_pace


@inner
def _make_room(number: int, asset: Any, cells: Any, own: Any, group: Any, out: Any) -> None:
    """Close the open row if these values do not belong in it, and with `every` fill the pause before them."""
    time = group[0].time
    if asset.time != NEVER:
        closes = time > asset.deadline or _is_far(asset, time, asset.time)
        for value in group:
            cell = cells[value.cell]
            closes |= not asset.every and cell.state == FRESH and time >= cell.time
        if closes:
            _close(number, asset, cells, own, time - 1, out)
    if _goes_back(asset, cells, group):
        _close(number, asset, cells, own, time - 1, out)
        asset.closed, asset.doubts = NEVER, 0
        for at in own:
            if cells[at].time > time:
                cells[at].time, cells[at].state = NEVER, USED
    if asset.time == NEVER and _is_far(asset, asset.closed, time):
        asset.before, asset.doubts = asset.closed, AGREEING + 1
    if asset.every and asset.time == NEVER and asset.closed != NEVER:
        for _ in range(MOST_FILLED):
            due = _row_time(asset, after(asset.closed, 1.0))
            if due >= time or not _emit(number, asset, cells, own, due, time - 1, out):
                break


@inner
def _row_time(asset: Any, time: int) -> int:
    """The first multiple of `every` that is not before this time."""
    rest = -time % asset.every
    return int(time + rest if time <= ALWAYS - rest else time)


@inner
def _take(number: int, asset: Any, cells: Any, own: Any, group: Any, out: Any) -> None:
    """Take an asset's values of one time and rank."""
    _make_room(number, asset, cells, own, group, out)
    time, advance, is_taken = group[0].time, 0.0, False
    for value in group:
        cell = cells[value.cell]
        if time < cell.time:
            cell.backs, asset.late = cell.backs + 1, asset.late + value.is_first
            continue
        is_tie = time == cell.time and not asset.every
        is_late = time < asset.closed or (time == asset.closed and not is_tie)
        asset.late, is_taken = asset.late + is_late * value.is_first, is_taken or not is_late
        advance = max(advance, float(time) - cell.time if cell.time != NEVER else 0.0)
        take_step(cell, time)
        cell.value, cell.state, cell.backs = value.value, LATE if is_late else FRESH, 0
        if value.label != NO_LABEL and not is_late:
            asset.label = value.label
    if is_taken:
        if asset.every:
            asset.time = asset.deadline = max(asset.time, _row_time(asset, time))
            is_complete = time == asset.time
        else:
            asset.time = max(asset.time, time)
            is_complete = _is_complete(asset, cells, own, asset.time, advance)
            asset.deadline = after(asset.time - 1, asset.step) if asset.step else ALWAYS
        if is_complete:
            _close(number, asset, cells, own, time, out)


@kernel
def form(assets: Any, cells: Any, edges: Any, by_name: Any, values: Any, now: int, out: Any) -> None:
    """Take values in order of asset, time and rank.

    `out` has the rows, their values' cells, their values, and how many rows and values it holds.
    """
    start = 0
    while start < len(values):
        first, end = values[start], start + 1
        while end < len(values) and (values[end].asset, values[end].time, values[end].rank) == (
            first.asset,
            first.time,
            first.rank,
        ):
            end += 1
        number = first.asset
        assets[number].seen = now
        _take(
            number, assets[number], cells, by_name[edges[number] : edges[number + 1]], values[start:end], out
        )
        start = end


@kernel
def close(assets: Any, cells: Any, edges: Any, by_name: Any, numbers: Any, out: Any) -> None:
    """Close the open rows of these assets."""
    for number in numbers:
        _close(number, assets[number], cells, by_name[edges[number] : edges[number + 1]], ALWAYS, out)


@kernel
def series_of(rows: Any, out_cells: Any, asset_count: int) -> tuple[Any, Any, Any]:
    """Each row's series; the parts of these, which are an asset and then its cells; and where each ends.

    Parts are numbered with the assets first. A row with the fields of the one before has its series.
    """
    numbers, ends = np.empty(len(rows), np.int32), np.empty(len(rows), np.int64)
    parts = np.empty(len(rows) + len(out_cells), np.int64)
    count = used = start = earlier = 0
    for at in range(len(rows)):
        width = rows[at].end - start
        is_same = at > 0 and start - earlier == width
        for place in range(width if is_same else 0):
            is_same &= out_cells[start + place] == out_cells[earlier + place]
        if not is_same:
            parts[used] = rows[at].asset
            for place in range(width):
                parts[used + 1 + place] = asset_count + out_cells[start + place]
            used += width + 1
            ends[count], count = used, count + 1
        numbers[at], earlier, start = count - 1, start, rows[at].end
    return numbers, parts[:used], ends[:count]
