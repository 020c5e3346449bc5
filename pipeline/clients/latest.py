"""Reads the latest records of a topic, with no group."""

import asyncio

from aiokafka import TopicPartition

from driftwire.agents.kafka.connection import DENIED, Connection, denied
from driftwire.agents.kafka.fetcher import EARLIEST, FETCH_BYTES, LATEST, Fetcher
from driftwire.agents.kafka.protocol.record_batches import read_batches
from driftwire.schemas.errors import RunError, UsageError
from driftwire.schemas.formats import Record

TIMEOUT_SECONDS = 60
MOST_BYTES = 16 << 20
MOST_PARTITIONS = 200


async def _read(fetcher: Fetcher, topic: str, most: int) -> list[tuple[int, Record]]:
    if not (known := (await fetcher.describe([topic])).get(topic)):
        raise UsageError(f"there is no topic {topic}")
    partitions = [TopicPartition(topic, number) for number in range(known.partitions)]
    firsts = await fetcher.offsets(partitions, EARLIEST)
    ends = await fetcher.offsets(firsts, LATEST, stable=True)
    used = [partition for partition, end in ends.items() if end > firsts[partition]][:MOST_PARTITIONS]
    positions = {p: max(firsts[p], ends[p] - most // len(used) - 1) for p in used}
    found: dict[TopicPartition, list[Record]] = {partition: [] for partition in sorted(used)}
    room = dict.fromkeys(used, MOST_BYTES // max(len(used), 1))
    while positions:
        for fetched in await fetcher.fetch(positions, 0.1):
            if fetched.position != positions.get(partition := fetched.partition):
                continue
            records, positions[partition] = read_batches(
                fetched.data, fetched.position, fetched.aborted, FETCH_BYTES
            )
            for at in range(int(records.offsets.searchsorted(ends[partition]))):
                if room[partition] > 0 and (record := records.record(at)).value:
                    found[partition].append(record)
                    room[partition] -= len(record.value)
            if fetched.end is None or positions[partition] >= ends[partition] or room[partition] <= 0:
                del positions[partition]
    placed = [(partition.partition, record) for partition, some in found.items() for record in some]
    return sorted(placed, key=lambda pair: pair[1].timestamp)


async def latest_records(
    connection: Connection, topic: str, most: int
) -> tuple[list[tuple[int, Record]], list[str]]:
    """About `most`, shared among the partitions, by their timestamps and each with its partition.

    Also the names of all topics.
    """
    await connection.verify()
    try:
        async with Fetcher(connection, 1 << 20) as fetcher, asyncio.timeout(TIMEOUT_SECONDS):
            return await _read(fetcher, topic, most), list(await fetcher.describe(None))
    except DENIED as error:
        raise denied(error) from None
    except TimeoutError:
        raise RunError(f"Kafka did not give the records of {topic} within {TIMEOUT_SECONDS} s") from None
