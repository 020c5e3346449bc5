"""One round of ingest, off the event loop: from what was fetched to entries for the internal topic."""

from collections import defaultdict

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


def ingest_round(step: Ingest, work: Work) -> tuple[dict[int, list[bytes]], list[int | str]]:
    """The entries; and for each fetch within the budget, the offset after it or why it is unreadable."""
    outcomes: list[int | str] = []
    groups: dict[tuple[int, int], dict[int, Batches]] = defaultdict(dict)  # by their numbers in `work`
    oversized, budget = [], UNPACKED_BYTES
    for number, (fetched, position) in enumerate(work):
        if budget <= 0:
            break
        try:
            batches = unpack_batches(fetched.data, fetched.position, fetched.aborted, budget)
            budget -= batches.size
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
    return packed, outcomes


def _rejection(batch: Oversized) -> log.Rejection:
    """One dead letter for the whole batch, at its last offset."""
    time = time_of(batch.timestamp)
    return log.rejection_of(batch.last, time, "", str(batch), bytes(batch.packed))
