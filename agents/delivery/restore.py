"""Brings a partition's RocksDB up to date with its changelog, and loads the state from it.

Faust's own recovery stops every partition at each rebalance and waits for a last record, which never comes
where the changelog ends in a transaction marker. This reads one partition up to an offset instead.
"""

import logging

from aiokafka import TopicPartition, errors

from driftwire.agents.delivery import changelog
from driftwire.agents.delivery.context import ChangelogRecord, Context, Damaged, Store, StoreFailed
from driftwire.agents.kafka.fetcher import FETCH_BYTES, Fetched, Fetcher
from driftwire.agents.kafka.protocol.record_batches import read_batches
from driftwire.schemas.errors import RunError

log = logging.getLogger(__name__)

_COPY_OF = b"copy-of"  # in RocksDB only: the id of the changelog topic


async def restore(
    context: Context, store: Store, number: int, changelog_id: str, hint: int
) -> changelog.Restored | None:
    """Call this only once earlier owners are fenced. `hint` is an offset before which nothing is needed."""
    partition = TopicPartition(context.config.changelog_topic, number)
    async with Fetcher(context.connection, FETCH_BYTES) as fetcher:
        first, end = await fetcher.span(partition)
        try:
            start = await context.on_disk(_resume_from, store, changelog_id, end)
            skip = max(first, start) < hint < end
            await _copy(context, fetcher, store, partition, hint if skip else max(first, start), end)
            if (stored := await context.on_disk(changelog.load, store)) or not skip:
                return stored
        except Damaged as error:
            log.warning(
                "the local state of partition %d is unusable (%s); restoring it from Kafka", number, error
            )
        try:
            await context.on_disk(_start_copy, store, changelog_id)
            await _copy(context, fetcher, store, partition, first, end)
            return await context.on_disk(changelog.load, store)
        except StoreFailed as error:
            raise RunError(
                f"cannot keep partition {number} in the data directory: {error}. Nothing is lost, as Kafka "
                "holds the state. Free space on that disk or mend it, or choose another --data-dir (for "
                "`resize`, TMPDIR)."
            ) from None
        except Damaged as error:
            raise RunError(
                f"cannot restore partition {number} from {partition.topic}: {error}. If the topic has lost "
                "records, start afresh under another `app` name."
            ) from None


def _resume_from(store: Store, changelog_id: str, end: int) -> int:
    offset = store.offset()
    if offset is not None and offset < end and store.get(_COPY_OF) == changelog_id.encode():
        return offset + 1
    _start_copy(store, changelog_id)
    return 0


def _start_copy(store: Store, changelog_id: str) -> None:
    store.wipe()
    store.apply([ChangelogRecord(-1, _COPY_OF, changelog_id.encode())])


async def _copy(
    context: Context, fetcher: Fetcher, store: Store, partition: TopicPartition, position: int, end: int
) -> None:
    while position < end:
        for fetched in await fetcher.fetch({partition: position}, 0.1):
            if fetched.end is None:
                raise errors.OffsetOutOfRangeError(partition)
            if fetched.position == position:
                position = await context.on_disk(_apply, store, fetched)


def _apply(store: Store, fetched: Fetched) -> int:
    records, following = read_batches(fetched.data, fetched.position, fetched.aborted, 8 * FETCH_BYTES)
    changes = []
    for position, offset in enumerate(records.offsets.tolist()):
        key, value = records.record(position)[:2]
        changes.append(ChangelogRecord(offset, key or b"", value or None))
    store.apply(changes)
    return following
