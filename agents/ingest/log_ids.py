"""Tells a partition's log from another with the same name and offsets.

A log's id is its topic's. Where a cluster keeps no topic ids, the offset and timestamp of the first record
that we saw are added. Each truncation that ingest finds adds its offset, as the offsets from there on are
used again. One that it cannot find is left to `detect/deduplication.py`.
"""

import re
from collections.abc import Collection

from aiokafka import TopicPartition

from driftwire.agents.kafka.cluster import Cluster
from driftwire.agents.kafka.protocol.metadata import NO_ID

UNKNOWN = f"{NO_ID}:"  # no topic id, and no record yet


async def log_ids(
    cluster: Cluster, partitions: Collection[TopicPartition], broker: int | None = None
) -> dict[TopicPartition, str]:
    """Of those that exist, as `broker` or any knows them."""
    topics = await cluster.describe(sorted({partition.topic for partition in partitions}), broker)
    present = [p for p in partitions if p.topic in topics and p.partition < topics[p.topic].partitions]
    ids = {p: topics[p.topic].id for p in present if topics[p.topic].id != NO_ID}
    if len(ids) < len(present):
        for partition, (offset, timestamp) in (await cluster.search(set(present) - ids.keys(), 0)).items():
            ids[partition] = f"{UNKNOWN}{offset}@{timestamp}" if offset >= 0 else UNKNOWN
    return ids


def is_same_log(earlier: str, now: str) -> bool:
    """Retention moves a log's first record on. Only in another log is it further back, or different."""
    if earlier == now or earlier[: len(NO_ID)] != now[: len(NO_ID)]:
        return earlier == now
    then, first = (re.search(r":(\d+)@\d+", log_id) for log_id in (earlier, now))
    return not (then and first) or int(first[1]) > int(then[1]) or first[0] == then[0]


def in_metadata(metadata: str) -> str:
    """The id that was committed with an offset. confluent-kafka adds bytes to one that it copies."""
    found = re.match(r"[0-9a-f]{32}(:(\d+@\d+)?)?(\+\d+)*", metadata)
    return found[0] if found else metadata


def after_truncation(log_id: str, offset: int) -> str:
    return f"{log_id}+{offset}"
