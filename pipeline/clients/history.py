"""Finds a stream's confirmations, and the excerpt of readings that was published with one of them."""

from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from typing import NamedTuple

import orjson
from aiokafka import TopicPartition, errors
from aiokafka.partitioner import murmur2

from driftwire.agents.kafka.connection import Connection
from driftwire.agents.kafka.coordinators import TRANSACTION_TIMEOUT_SECONDS
from driftwire.agents.kafka.fetcher import EARLIEST, FETCH_BYTES, LATEST, Fetcher
from driftwire.agents.kafka.protocol.record_batches import read_batches
from driftwire.pipeline.clients.following import containing
from driftwire.pipeline.clients.validation import checked_event
from driftwire.schemas.config import Config
from driftwire.schemas.events import EpisodeEvent
from driftwire.schemas.excerpts import Excerpt, excerpt_key, read_excerpt

_TOGETHER_MS = TRANSACTION_TIMEOUT_SECONDS * 1000  # the records of one transaction are stamped within this


class Change(NamedTuple):
    event: EpisodeEvent
    published: int  # its record's timestamp, in milliseconds


async def changes_of(connection: Connection, config: Config, topic: str, key: str) -> list[Change]:
    """All the stream's confirmations that Kafka still keeps, in the order in which they were published."""
    changes = []
    async with Fetcher(connection, FETCH_BYTES) as fetcher:
        async for stamp, value in _records(fetcher, config.output_topics["confirmations"], key.encode()):
            with suppress(ValueError):  # anybody can write to a topic
                event = checked_event(orjson.loads(value))
                if event["type"] == "confirmed" and (event["topic"], event["key"]) == (topic, key):
                    changes.append(Change(event, stamp))
    return changes


async def find_excerpt(
    connection: Connection, config: Config, topic: str, key: str, event_id: str, published: int
) -> Excerpt | None:
    """None for a confirmation of the first two releases, or one that was published late after an upgrade."""
    span = max(published - _TOGETHER_MS, 0), published + _TOGETHER_MS
    async with (
        Fetcher(connection, FETCH_BYTES) as fetcher,
        aclosing(_records(fetcher, config.excerpts_topic, excerpt_key(topic, key), span)) as records,
    ):
        async for _, value in records:
            with suppress(ValueError):
                if (excerpt := read_excerpt(value))["id"] == event_id:
                    return excerpt
    return None


async def _records(
    fetcher: Fetcher, topic: str, key: bytes, span: tuple[int, int] | None = None
) -> AsyncGenerator[tuple[int, bytes]]:
    """The timestamps and values of the committed records with this key, from its partition."""
    for described in (await fetcher.describe([topic])).values():
        partition = TopicPartition(topic, (murmur2(key) & 0x7FFFFFFF) % described.partitions)
        end = await _offset(fetcher, partition, LATEST)
        position = await _offset(fetcher, partition, span[0] if span else EARLIEST)
        if span and (after := await _offset(fetcher, partition, span[1])) >= 0:
            end = min(end, after)
        while 0 <= position < end:
            for fetched in await fetcher.fetch({partition: position}, 0.1):
                if fetched.end is None:  # retention has overtaken us
                    position = max(position + 1, await _offset(fetcher, partition, EARLIEST))
                elif fetched.position == position:
                    records, position = read_batches(fetched.data, position, fetched.aborted, FETCH_BYTES)
                    for number in containing(records, key):
                        if ((record := records.record(number)).key or b"") == key:
                            yield records.timestamps.item(number), record.value


async def _offset(fetcher: Fetcher, partition: TopicPartition, time: int) -> int:
    """-1 where no record is that late."""
    found = await fetcher.offsets([partition], time, stable=True)
    if partition not in found:
        raise errors.LeaderNotAvailableError(partition)
    return found[partition]
