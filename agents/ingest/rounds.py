"""One round of ingest, off the event loop: from what was fetched to entries for the internal topic."""

import threading
import time
from collections import defaultdict
from collections.abc import Container
from typing import NamedTuple

from aiokafka import TopicPartition

from driftwire.agents import metrics
from driftwire.agents.ingest.positions import SourcePosition
from driftwire.agents.ingest.step import Decoded, Ingest, time_of
from driftwire.agents.kafka.fetcher import Fetched
from driftwire.agents.kafka.protocol.compression import Buffer
from driftwire.agents.kafka.protocol.record_batches import (
    Batches,
    Oversized,
    Unreadable,
    read_together,
    unpack_batches,
)
from driftwire.schemas import log
from driftwire.schemas.formats import Unavailable
from driftwire.schemas.formats.budget import Turn, size_of

UNPACKED_BYTES = 16 << 20  # per round
ROUND_SECONDS = 0.25  # then decoding stops after the record at hand, so that other partitions get their turn
# A source's fetches below this size are decoded as one, as calling the kernels costs more than their work.
SMALL_BYTES = 128 << 10

Work = list[tuple[Fetched, SourcePosition]]


class Allowance(NamedTuple):
    """How much of the work one round may take."""

    live: int = 0  # so many fetches come first, and need no room
    room: int = UNPACKED_BYTES  # for the others
    joined: Container[TopicPartition] = ()  # these advance in step, so each takes no more than its `share`
    share: int = UNPACKED_BYTES


class Round(NamedTuple):
    entries: dict[int, list[bytes]]
    # For each fetch that there was room for: the offset to go on from, or why it is unreadable; or None if
    # the round ended before its turn.
    outcomes: list[int | str | None]
    size: int  # the bytes of the records, or of their readings where those are more
    new_series: int  # the work of making them, in the same unit
    cut: list[int]  # the fetch during which the round ended, if there is one


class _Memory(threading.local):
    """Each round of a thread unpacks into the same buffer, unless a large batch has made it grow."""

    buffer = Buffer()

    def emptied(self) -> Buffer:
        if len(self.buffer.data) != (size := 2 * UNPACKED_BYTES):
            self.buffer = Buffer(size)
        self.buffer.used = 0
        return self.buffer


_MEMORY = _Memory()


def ingest_round(step: Ingest, work: Work, allowance: Allowance) -> Round:
    outcomes: list[int | str | None] = []
    groups: dict[tuple[int, int], dict[int, Batches]] = defaultdict(dict)  # by their numbers in `work`
    oversized, budget, buffer = [], UNPACKED_BYTES, _MEMORY.emptied()
    epochs: dict[log.Origin, int] = {}
    for number, (fetched, position) in enumerate(work):
        if number == allowance.live:
            budget = min(budget, allowance.room)
        if budget <= 0:
            break
        try:
            own = min(budget, allowance.share) if fetched.partition in allowance.joined else budget
            batches = unpack_batches(
                fetched.data, fetched.position, fetched.aborted, own, buffer, one_epoch=True
            )
            epochs[position.origin] = batches.epoch
            budget -= batches.size
            groups[id(position.source), -1 if batches.size < SMALL_BYTES else number][number] = batches
            outcomes.append(batches.following)
        except Oversized as batch:
            budget = 0
            oversized.append(log.Rejections(position.origin, [_rejection(batch)]))
            outcomes.append(batch.last + 1)
        except Unreadable as error:
            outcomes.append(str(error))
    decoded: list[Decoded] = []
    cut, size, turn = [], 0, Turn(time.monotonic() + ROUND_SECONDS)
    step.pacer.begin(allowance.room)
    away: dict[int, str] = {}  # the sources whose schema registry did not answer
    for (source, _), group in groups.items():
        if source in away or (decoded and turn.is_over):
            for number in group:
                outcomes[number] = away.get(source)
            continue
        records, ends = read_together(buffer, list(group.values()))
        positions = [work[number][1] for number in group]
        counts = [(position.origin, count) for position, (count, _) in zip(positions, ends, strict=True)]
        start = done = 0
        try:
            decoded.append(step.decode(counts, positions[0].source, records, turn))
            done, unpacked = decoded[-1].done, sum(batches.size for batches in group.values())
            size += max(unpacked * done // max(len(records), 1), size_of(decoded[-1].batch.readings))
        except Unavailable as error:
            metrics.RETRIES.labels("ingest").inc()
            away[source] = str(error)
        for number, (count, end) in zip(group, ends, strict=True):
            if source in away or start + count <= done:
                outcomes[number] = away.get(source) or (str(end) if isinstance(end, Unreadable) else end)
            elif start <= done:
                outcomes[number] = records.offsets.item(done)
                cut.append(number)
            else:
                outcomes[number] = None
            start += count
    packed = step.pack(decoded, epochs)
    for entry in oversized:
        packed.setdefault(step.partition_for(entry.origin), []).append(log.pack(entry))
    return Round(packed, outcomes, size, step.pacer.spent, cut)


def _rejection(batch: Oversized) -> log.Rejection:
    """One dead letter for the whole batch, at its last offset."""
    return log.rejection_of(batch.last, time_of(batch.timestamp), "", str(batch), bytes(batch.packed))
