"""How far the workers have got, by the offsets that they commit."""

import asyncio
from collections.abc import Mapping

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient

from driftwire.agents.kafka.cluster import LATEST, Cluster
from driftwire.agents.kafka.connection import Connection


async def ends_of(connection: Connection, topic: str) -> dict[TopicPartition, int]:
    """The offset after the last in each partition of a topic."""
    async with Cluster(connection) as cluster:
        count = (await cluster.describe([topic]))[topic].partitions
        partitions = [TopicPartition(topic, number) for number in range(count)]
        while len(ends := await cluster.offsets(partitions, LATEST)) < count:
            await asyncio.sleep(0.1)
        return ends


async def wait_until_past(admin: AIOKafkaAdminClient, app: str, ends: Mapping[TopicPartition, int]) -> None:
    """Workers commit an offset of the internal topic only after the events that come before it."""
    while True:
        try:
            committed = await admin.list_consumer_group_offsets(app)
        except errors.KafkaError as error:
            if not error.retriable:
                raise
        else:
            if all(end <= (committed[p].offset if p in committed else 0) for p, end in ends.items()):
                return
        await asyncio.sleep(0.2)
