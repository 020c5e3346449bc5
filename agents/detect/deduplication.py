"""Drops the readings and rejections that ingest sends again after a crash or a rebalance.

Ingest sends a source partition's records in order and without gaps, starting at or before the first that is
not yet stored. So one high-water mark for each source partition is enough: whatever lies at or below the last
position applied is a repeat, however the batches were cut.
"""

from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

from driftwire.schemas.log import Batch, Origin, Rejection, Rejections


@dataclass(slots=True)
class Mark:
    """How far one source partition has been applied."""

    offset: int = -1  # of the last reading's record
    ordinal: int = 0  # that reading's number within its record
    rejected: int = -1  # the offset of the last rejection
    seen: int = 0  # `Clocks.age` when anything last came from it, even a repeat


@dataclass
class Deduplicator:
    marks: dict[Origin, Mark] = field(default_factory=dict)

    def new_readings(self, batch: Batch, age: int) -> Batch:
        offsets, ordinals = batch.offsets, batch.ordinals
        edges = np.searchsorted(batch.origin_of, np.arange(len(batch.origins) + 1)).tolist()
        new = np.ones(len(offsets), np.bool_)
        for origin, start, end in zip(batch.origins, edges, edges[1:], strict=False):
            mark = self._mark(origin, age)
            offset, ordinal = mark.offset, mark.ordinal
            if offsets[start] <= offset:
                own = offsets[start:end]
                new[start:end] = (own > offset) | ((own == offset) & (ordinals[start:end] > ordinal))
            mark.offset, mark.ordinal = max(
                (offset, ordinal), (offsets.item(end - 1), ordinals.item(end - 1))
            )
        return batch if new.all() else batch.take(np.flatnonzero(new))

    def new_rejections(self, entry: Rejections, age: int) -> list[Rejection]:
        mark = self._mark(entry.origin, age)
        new = [record for record in entry.records if record.offset > mark.rejected]
        mark.rejected = max(mark.rejected, entry.records[-1].offset)
        return new

    def forget(self, before: int, watched: Container[str]) -> None:
        """Drop the marks last seen before this age.

        A topic in `watched` keeps the latest mark of each partition. Its others are of deleted topics that
        had the same name.
        """
        latest: dict[tuple[str, int], int] = {}
        for (topic, _, partition), mark in self.marks.items():
            latest[topic, partition] = max(latest.get((topic, partition), 0), mark.seen)
        self.marks = {
            origin: mark
            for origin, mark in self.marks.items()
            if mark.seen >= before
            or (origin.topic in watched and mark.seen == latest[origin.topic, origin.partition])
        }

    def _mark(self, origin: Origin, age: int) -> Mark:
        if (mark := self.marks.get(origin)) is None:
            mark = self.marks[origin] = Mark()
        mark.seen = age
        return mark
