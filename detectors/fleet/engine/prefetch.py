"""Asks for memory before it is needed. A batch with one reading for each stream misses the cache on each."""

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.engine.interface import (
    DETECTOR,
    HOOK,
    ON_BLOCK,
    ON_READING,
    PLAN,
    ROW,
    SERIES,
    field_of,
)
from driftwire.detectors.fleet.signal.blocks import READY, summary_at
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.state.layout import CACHE_LINE
from driftwire.detectors.fleet.state.records import STREAM, STREAM_BYTES
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.memory import address_of, array, array_in, prefetch, record

CHECK_BYTES, DETECTOR_BYTES = 18 * CACHE_LINE, 4 * CACHE_LINE  # the first of each, which most blocks use
FIELD_BYTES, READING_BYTES = (
    8 * CACHE_LINE,
    2 * CACHE_LINE,
)  # those of a field and a check that each reading uses


@inner
def _span(start: int, size: int) -> None:
    for address in range(start, start + size, CACHE_LINE):
        prefetch(address)


@inner
def _series(batch: Record, handle: int) -> Record:
    return array(batch.series, batch.series_count, SERIES)[handle if 0 <= handle < batch.series_count else 0]


@inner
def _row(batch: Record, handle: int) -> Record:
    return array(batch.rows, batch.row_count, ROW)[_series(batch, handle).row]


@inlined
def look_ahead(batch: Record, handles: Array) -> None:
    """Fetch a coming stream's first field, in stages: each tells where the next one lies."""
    ahead = batch.position
    if ahead + 12 >= len(handles) or handles[ahead + 2] == handles[ahead]:
        return
    prefetch(address_of(_series(batch, handles[ahead + 12])))
    _span(_row(batch, handles[ahead + 6]).stream, STREAM_BYTES + FIELD_BYTES)
    row = _row(batch, handles[ahead + 2])
    if row.plan == 0 or record(row.plan, PLAN).width == 0:
        return
    plan = record(row.plan, PLAN)
    field = field_of(plan, record(row.stream, STREAM), 0)
    position, at = field.position, address_of(field)
    prefetch(address_of(reading(field, position.count + 1)) - 1)
    for hook in array_in(plan, plan.hooks[ON_READING].at, plan.hooks[ON_READING].count, HOOK):
        _span(at + hook.offset, min(hook.size, READING_BYTES))
    if position.count + 1 - position.tested >= READY:
        _span(at, address_of(field.spike) - at)
        prefetch(address_of(summary_at(field, position.tested)))
        for count in range(position.tested - 2, position.count, 2):
            prefetch(address_of(reading(field, count)))
        for hook in array_in(plan, plan.hooks[ON_BLOCK].at, plan.hooks[ON_BLOCK].count, HOOK):
            _span(at + hook.offset, 0 if hook.pair_stride else min(hook.size, CHECK_BYTES))
        for detector in array_in(plan, plan.each.at, plan.each.count, DETECTOR):
            _span(at + detector.alarm_at, DETECTOR_BYTES)
