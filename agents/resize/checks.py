"""What must hold before a resize changes anything."""

import asyncio
import time
from collections.abc import Callable

import orjson
from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient

from driftwire.agents.delivery.changelog import MANIFEST, Manifest
from driftwire.agents.kafka.connection import Connection
from driftwire.agents.kafka.fetcher import FETCH_BYTES, Fetcher
from driftwire.agents.kafka.protocol import metadata
from driftwire.agents.kafka.topics import existing
from driftwire.agents.routing import Routing, routing_of
from driftwire.schemas.config import Config
from driftwire.schemas.errors import RunError

_DELETE = 1 << 6  # among a topic's authorized operations
_DELETION_DISABLED = 73


async def present_count(admin: AIOKafkaAdminClient, config: Config) -> int:
    topic = (await existing(admin, [config.log_topic])).get(config.log_topic)
    if topic is None:
        raise RunError(f"the app {config.app} has never run on this cluster: just set kafka.partitions")
    if topic.id == metadata.NO_ID:
        raise RunError(
            "resizing needs topic ids: set the brokers' inter.broker.protocol.version to 2.8 or later"
        )
    return topic.partitions


async def present_routing(admin: AIOKafkaAdminClient, connection: Connection, config: Config) -> Routing:
    """Every manifest of a changelog has the same, so the first will do. With no state, it is the config's."""
    if await existing(admin, [config.changelog_topic]):
        async with Fetcher(connection, FETCH_BYTES) as fetcher:
            async for key, value in fetcher.scan(TopicPartition(config.changelog_topic, 0)):
                if key == MANIFEST:
                    return Manifest.read(orjson.loads(value)).routing
    return routing_of(config.rules)


async def refuse_unless_deletable(admin: AIOKafkaAdminClient, config: Config) -> None:
    """Otherwise the resize topic would stay, and keep the workers from starting."""
    client, names = admin._client, [config.log_topic, config.changelog_topic]
    for topic in await metadata.ask(client, names, client.get_random_node(), operations=True):
        if topic.operations >= 0 and not topic.operations & _DELETE:
            raise RunError(f"Kafka denied access: resizing needs Delete on {config.app}.internal.*")
    # No such topic exists, but a broker that deletes none says so first.
    ((_, code),) = (await admin.delete_topics([f"{config.resize_topic}-check"])).topic_error_codes
    if code == _DELETION_DISABLED:
        raise RunError("resizing replaces two topics, so the brokers need delete.topic.enable=true")


async def refuse_while_workers_run(
    admin: AIOKafkaAdminClient, config: Config, report: Callable[[str], None]
) -> None:
    """A worker that was killed is a member until its session times out."""
    deadline = time.monotonic() + config.kafka.session_timeout + 2
    while True:
        (response,) = await admin.describe_consumer_groups([config.app])
        code, *_, members = response.groups[0][:6]
        if code and (not errors.for_code(code).retriable or time.monotonic() > deadline):
            raise errors.for_code(code)(config.app)
        if not code and not members:
            return
        if time.monotonic() > deadline:
            hosts = ", ".join(sorted({member[2].lstrip("/") for member in members}))
            raise RunError(f"workers of {config.app} are running on {hosts}; stop them all first")
        report("waiting for the workers to leave")
        await asyncio.sleep(0.2)
