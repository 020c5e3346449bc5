"""Asks for memory before it is needed. A large fleet's streams are not in the processor's caches."""

import numpy as np

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.engine.interface import BLOCK, PLAN, ROW, SERIES, TARGET, field_of
from driftwire.detectors.fleet.signal.blocks import READY
from driftwire.detectors.fleet.state.layout import CACHE_LINE
from driftwire.detectors.fleet.state.records import RECENT, STREAM, STREAM_BYTES, SUMMARIES, SUMMARY_SIZE
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.memory import address_of, array, array_in, prefetch, record

MOST_FIELDS = 16  # those of a wider reading would be evicted again before their turn
LONG_RUN, MOST_BYTES = 24, 256 << 10  # readings of one stream in a row; and of the next stream's state


@inlined
def _series(batch: Record, handle: int) -> Record:
    return array(batch.series, batch.series_count, SERIES)[handle if 0 <= handle < batch.series_count else 0]


@inlined
def _row(batch: Record, handle: int) -> Record:
    return array(batch.rows, batch.row_count, ROW)[_series(batch, handle).row]


@inner
def _fetch_field(plan: Record, field: Record, has_many: bool) -> None:
    position, recent = field.position, field.recent
    has_block = has_many or position.count + 1 - position.tested >= READY
    lines = plan.block_lines if has_block else plan.reading_lines
    for offset in array_in(plan, lines.at, lines.count, np.int64):
        prefetch(address_of(field) + offset)
    for count in range(position.count - BLOCK * has_block, position.count + 1 + 3 * BLOCK * has_many, BLOCK):
        prefetch(recent.values.ctypes.data + 8 * (count % RECENT))
        prefetch(recent.times.ctypes.data + 8 * (count % RECENT))
        prefetch(recent.indexes.ctypes.data + 4 * (count % RECENT))
    if has_block:
        place = (position.tested - position.start) // SUMMARY_SIZE % SUMMARIES
        prefetch(address_of(field.history.summaries[place]))
        prefetch(field.history.shapes.ctypes.data + 4 * place)


@inner
def _begin_run(batch: Record, handles: Array) -> None:
    end = batch.position + 1
    while end < len(handles) and handles[end] == handles[end - 1]:
        end += 1
    batch.run_end, batch.next_slice = end, 0
    if end - batch.position >= LONG_RUN and end < len(handles):
        row = _row(batch, handles[end])
        batch.next_at, batch.next_slice = row.stream, min(row.size, MOST_BYTES) // (end - batch.position)


@inlined
def look_ahead(batch: Record, handles: Array) -> None:
    """Fetch a coming stream's fields, in stages: each tells where the next one lies.

    A long run of one stream's readings has the time to fetch all of the next stream, a slice with each.
    """
    ahead = batch.position
    if ahead >= batch.run_end:
        _begin_run(batch, handles)
    if batch.next_slice:
        for offset in range(0, batch.next_slice, CACHE_LINE):
            prefetch(batch.next_at + offset)
        batch.next_at += batch.next_slice
        return
    if ahead + 12 >= len(handles):
        return
    if handles[ahead + 6] != handles[ahead + 5]:
        prefetch(address_of(_series(batch, handles[ahead + 12])))
        start = _row(batch, handles[ahead + 6]).stream
        for offset in range(0, STREAM_BYTES + CACHE_LINE, CACHE_LINE):
            prefetch(start + offset)
    series = _series(batch, handles[ahead + 2])
    if handles[ahead + 2] != handles[ahead + 1] and series.targets:
        row, has_many = _row(batch, handles[ahead + 2]), handles[ahead + 6] == handles[ahead + 2]
        plan, stream = record(row.plan, PLAN), record(row.stream, STREAM)
        for target in array(series.targets, min(series.watched, MOST_FIELDS), TARGET):
            _fetch_field(plan, field_of(plan, stream, target.slot), has_many)
