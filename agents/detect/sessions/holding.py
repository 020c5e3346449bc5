"""The kernels that make rows from the readings of a stream that reports by exception.

A row has the last value of every field. A pause is filled with rows at the stream's usual pace, since a value
that is sent once could never be confirmed as a change.
"""

from typing import Any

import numpy as np

from driftwire.agents.detect.join.table import NEVER, after
from driftwire.detectors.jit.compiler import inner, kernel
from driftwire.schemas.limits import FIELDS_PER_STREAM

LEAST_STEPS, STEP_MEMORY = 8, 64  # intervals between readings, before their mean is the pace; and in the mean
MOST_FILLED = 1000  # rows in one pause
MOST_FILLED_VALUES = MOST_FILLED * FIELDS_PER_STREAM  # in all the pauses of one record
LEEWAY = 1.5  # steps; a row is filled in only this long before the next reading, so jitter fills nothing
FAR_NS = 7 * 86400e9  # a longer pause may be a wrong date, and is not filled
AGREEING = 3  # older readings in a row, before their clock is believed; as in the engine
# A move of this many times a field's mean move is a jump. Normal noise makes one in 15,000 moves.
JUMP, MOVE_MEMORY = 5.0, 16
WARY = 8  # readings for which a jump is remembered, as a value may take a few to settle
MOST_REPEATS = 32  # held values in rows for each value that was sent, so that wide streams stay cheap

STREAM = [
    ("time", "i8"),  # of the last reading
    ("row", "i8"),  # the time of the last row
    ("interval", "f8"),
    ("steps", "i8"),
    ("filled", "i8"),  # rows since the last reading
    ("offset", "i8"),  # of the last reading's record
    ("spent", "i8"),  # values that were filled in since that record began
    ("backs", "i8"),  # late readings in a row
    ("news", "i8"),  # values that were sent since the last whole row
    ("wary", "i8"),
    ("born", "i8"),
    ("died", "i8"),
    ("quiet", "i8"),  # milliseconds for which its topic was read to the end since the last reading, or -1
    ("idle", "i8"),  # milliseconds of sweeps since then
]
# `name` is that of its rows' series. Bindings made under another `version` are out of date.
STREAM_UNSAVED = [
    (name, "i8") for name in ("holds", "every", "topic", "first", "width", "room", "name", "version")
]
CELL = np.dtype([("time", "i8"), ("value", "f8"), ("move", "f8")])
ROW = np.dtype([(name, "i8") for name in ("name", "time", "reading")])
FILLED = -1  # in place of a reading's position

# The words of a binding, which says what to do with a series' values between two times. Then each value has
# two: its place among its stream's cells or `SKIPPED`, and the bits of its signed integer.
NUMBER, VERSION, SINCE, UNTIL, NAME, KEPT, SENT, VALUES = range(8)
SKIPPED = NO_NAME = -1


@inner
def _signed(value: float, bits: int) -> float:
    """As `aliases.signed`."""
    if bits == 64:
        return value + 2.0**64 if value < 0 else value
    if bits == 0 or not 0 <= value < 2.0**32:
        return value
    return float((np.int64(value) + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1))


@inner
def _add_row(name: int, time: int, reading: int, rows: Any, counts: Any) -> None:
    row = rows[counts[0]]
    row.name, row.time, row.reading = name, time, reading
    counts[0] += 1


@inner
def _add_whole(stream: Any, cells: Any, reading: int, rows: Any, out: Any, counts: Any) -> None:
    first, at = stream.first, counts[1]
    for place in range(stream.width):
        out[at + place] = cells[first + place].value
    counts[1], stream.news = at + stream.width, 0
    _add_row(stream.name, stream.row, reading, rows, counts)


@inner
def _is_broken(stream: Any, until: int) -> bool:
    """Whether a session has ended or begun in a pause, which is then neither filled nor counted."""
    return bool(stream.time <= stream.died < until or stream.time < stream.born <= until)


@inner
def _fill(stream: Any, cells: Any, until: int, rows: Any, out: Any, counts: Any) -> bool:
    """Add the rows of a pause that lasts until this time. False if there is no room for all."""
    step = float(stream.every) if stream.every else stream.interval if stream.steps >= LEAST_STEPS else 0.0
    if step < 1 or not stream.width or _is_broken(stream, until) or float(until) - stream.time > FAR_NS:
        return True
    leeway = 0.5 if stream.every else LEEWAY
    while stream.filled < MOST_FILLED and float(until) - stream.row >= (1 + leeway) * step:
        if stream.spent >= MOST_FILLED_VALUES:
            break
        if counts[0] == len(rows) or counts[1] + stream.width > len(out):
            return False
        stream.row, stream.filled = after(stream.row, step), stream.filled + 1
        stream.spent += stream.width
        _add_whole(stream, cells, FILLED, rows, out, counts)
    return True


@kernel
def fill(streams: Any, number: int, cells: Any, until: int, rows: Any, out: Any, counts: Any) -> bool:
    return _fill(streams[number], cells, until, rows, out, counts)


@inner
def _is_late(stream: Any, cells: Any, words: Any, at: int, time: int) -> bool:
    """Fields are scanned apart, so a reading that is the latest of its own fields is news."""
    if time >= stream.time:
        return False
    is_late = not stream.holds
    for word in range(at + VALUES, at + VALUES + 2 * words[at + SENT] * stream.holds, 2):
        is_late |= words[word] != SKIPPED and time < cells[stream.first + words[word]].time
    stream.backs = stream.backs + 1 if is_late else 0
    if stream.backs < AGREEING:
        return bool(is_late)
    stream.time = stream.row = time
    for place in range(stream.width):
        cells[stream.first + place].time = min(cells[stream.first + place].time, time)
    return False


@inner
def _advance(stream: Any, time: int) -> None:
    if time > stream.time and stream.time != NEVER and not _is_broken(stream, time):
        step = float(time) - stream.time
        step = min(step, MOST_FILLED * stream.interval) if stream.steps >= LEAST_STEPS else step
        stream.steps = min(stream.steps + 1, STEP_MEMORY)
        stream.interval += (step - stream.interval) / stream.steps
    stream.time, stream.row = max(time, stream.time), max(time, stream.row)
    stream.filled, stream.backs, stream.wary = 0, 0, max(stream.wary - 1, 0)


@inner
def _hold(stream: Any, cell: Any, time: int, value: float) -> None:
    if time >= cell.time:
        move = min(abs(value - cell.value), 1e300) if cell.time != NEVER else 0.0
        if move > JUMP * cell.move:
            stream.wary = WARY
        if move:
            cell.move += (move - cell.move) / MOVE_MEMORY if cell.move else move
        cell.time, cell.value = time, value


@kernel
def take(
    streams: Any,
    cells: Any,
    words: Any,
    codes: Any,
    series_of: Any,
    times: Any,
    offsets: Any,
    edges: Any,
    values: Any,
    start: int,
    rows: Any,
    out: Any,
    counts: Any,
) -> tuple[int, bool]:
    """Take readings from `start` on, up to one that has no binding, or else no room, which it says."""
    for reading in range(start, len(times)):
        at, time = codes[series_of[reading]], times[reading]
        if at < 0 or not words[at + SINCE] <= time <= words[at + UNTIL]:
            return reading, False
        if not words[at + KEPT]:
            continue
        stream = streams[words[at + NUMBER]]
        if words[at + VERSION] != stream.version or (words[at + NAME] == NO_NAME and time < stream.time):
            return reading, False
        if offsets[reading] != stream.offset or offsets[reading] < 0:
            stream.offset, stream.spent = offsets[reading], 0
        if not _fill(stream, cells, time, rows, out, counts):
            return reading, True
        if counts[0] == len(rows) or counts[1] + max(stream.width, words[at + KEPT]) > len(out):
            return reading, True
        stream.quiet, stream.idle = -1, 0
        is_late, end = _is_late(stream, cells, words, at, time), counts[1]
        if not is_late:
            _advance(stream, time)
        for sent in range(words[at + SENT]):
            place = words[at + VALUES + 2 * sent]
            if place != SKIPPED:
                out[end] = _signed(values[edges[reading] + sent], words[at + VALUES + 2 * sent + 1])
                if stream.holds:
                    _hold(stream, cells[stream.first + place], time, out[end])
                end += 1
        stream.news += words[at + KEPT]
        if stream.holds and not is_late and stream.news * MOST_REPEATS >= stream.width:
            _add_whole(stream, cells, reading, rows, out, counts)
        else:
            counts[1] = end
            _add_row(
                words[at + NAME], stream.row if stream.holds and not is_late else time, reading, rows, counts
            )
    return len(times), False
