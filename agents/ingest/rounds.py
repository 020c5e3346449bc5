"""One round of ingest, off the event loop: from what was fetched to entries for the internal topic."""

from collections import defaultdict
from collections.abc import Container
from typing import NamedTuple

from aiokafka import TopicPartition

from driftwire.agents import metrics
from driftwire.agents.ingest.positions import SourcePosition
from driftwire.agents.ingest.step import Ingest, time_of
from driftwire.agents.kafka.fetcher import Fetched
from driftwire.agents.kafka.protocol.record_batches import (
    Batches,
    Oversized,
    Unreadable,
    read_together,
    unpack_batches,
)
from driftwire.schemas import log
from driftwire.schemas.formats import Unavailable

UNPACKED_BYTES = 16 << 20  # per round
# A source's fetches below this size are decoded as one. With a topic for each sensor, a fetch holds a record
# or two, and calling the kernels for each would cost ten times what they do.
SMALL_BYTES = 4096

Work = list[tuple[Fetched, SourcePosition]]


class Allowance(NamedTuple):
    """How much of the work one round may take."""

    live: int = 0  # so many fetches come first, and need no room
    room: int = UNPACKED_BYTES  # for the others
    joined: Container[TopicPartition] = ()  # these advance in step, so each takes no more than its `share`
    share: int = UNPACKED_BYTES


class Round(NamedTuple):
    entries: dict[int, list[bytes]]
    outcomes: list[int | str]  # for each fetch that was taken: the offset after it, or why it is unreadable
    size: int  # the bytes that were unpacked


def ingest_round(step: Ingest, work: Work, allowance: Allowance) -> Round:
    outcomes: list[int | str] = []
    groups: dict[tuple[int, int], dict[int, Batches]] = defaultdict(dict)  # by their numbers in `work`
    oversized, budget, size = [], UNPACKED_BYTES, 0
    for number, (fetched, position) in enumerate(work):
        if number == allowance.live:
            budget = min(budget, allowance.room)
        if budget <= 0:
            break
        try:
            own = min(budget, allowance.share) if fetched.partition in allowance.joined else budget
            batches = unpack_batches(fetched.data, fetched.position, fetched.aborted, own)
            budget, size = budget - batches.size, size + batches.size
            groups[id(position.source), -1 if batches.size < SMALL_BYTES else number][number] = batches
            outcomes.append(batches.following)
        except Oversized as batch:
            budget = 0
            oversized.append(log.Rejections(position.origin, [_rejection(batch)]))
            outcomes.append(batch.last + 1)
        except Unreadable as error:
            outcomes.append(str(error))
    decoded = []
    away: dict[int, str] = {}  # the sources whose schema registry did not answer
    for (source, _), group in groups.items():
        records, ends = read_together(list(group.values()))
        positions = [work[number][1] for number in group]
        counts = [(position.origin, count) for position, (count, _) in zip(positions, ends, strict=True)]
        try:
            if source not in away:
                decoded.append(step.decode(counts, positions[0].source, records))
        except Unavailable as error:
            metrics.RETRIES.labels("ingest").inc()
            away[source] = str(error)
        for number, (_, end) in zip(group, ends, strict=True):
            outcomes[number] = away.get(source) or (str(end) if isinstance(end, Unreadable) else end)
    packed = step.pack(decoded)
    for entry in oversized:
        packed.setdefault(step.partition_for(entry.origin), []).append(log.pack(entry))
    return Round(packed, outcomes, size)


def _rejection(batch: Oversized) -> log.Rejection:
    """One dead letter for the whole batch, at its last offset."""
    time = time_of(batch.timestamp)
    return log.rejection_of(batch.last, time, "", str(batch), bytes(batch.packed))
