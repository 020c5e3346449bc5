"""Checks that the cluster can serve a group and a transaction, and names the setting where it cannot.

aiokafka would wait for a coordinator for ever, and a new cluster has none until it can make their topics.
"""

import asyncio
import uuid
from contextlib import suppress
from typing import NamedTuple

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.client import CoordinationType

from driftwire.agents.kafka.connection import DENIED, TRANSIENT, Connection, abandon
from driftwire.agents.kafka.protocol.metadata import describe
from driftwire.schemas.config import Config
from driftwire.schemas.errors import RunError

TRANSACTION_TIMEOUT_SECONDS = 60  # after that the broker aborts it anyway
CHECK_TIMEOUT_SECONDS = 40


class _Coordinator(NamedTuple):
    kind: int
    serves: str
    topic: str
    setting: str


_COORDINATORS = (
    _Coordinator(CoordinationType.GROUP, "groups", "__consumer_offsets", "offsets.topic.replication.factor"),
    _Coordinator(
        CoordinationType.TRANSACTION,
        "transactions",
        "__transaction_state",
        "transaction.state.log.replication.factor",
    ),
)


async def check_transactions(
    admin: AIOKafkaAdminClient, connection: Connection, config: Config, write: bool
) -> None:
    """With `write`, a record is sent to the changelog and aborted."""
    name = f"{config.app}-check-{uuid.uuid4().hex[:8]}"
    for coordinator in _COORDINATORS:
        await _find(admin, coordinator, config.app if coordinator.kind == CoordinationType.GROUP else name)
    suspect = "transaction.state.log.min.isr"
    try:
        async with asyncio.timeout(CHECK_TIMEOUT_SECONDS):
            producer = await connection.producer(
                transactional_id=name, transaction_timeout_ms=TRANSACTION_TIMEOUT_SECONDS * 1000
            )
            try:
                suspect = f"the min.insync.replicas of {config.changelog_topic}"
                if write:
                    await producer.begin_transaction()
                    await producer.send_and_wait(config.changelog_topic, None, b"check", 0)
                    await producer.abort_transaction()
            finally:
                await abandon(producer)
    except TimeoutError:
        raise RunError(
            f"a transaction got no answer in {CHECK_TIMEOUT_SECONDS} s; check that enough brokers are up for "
            f"{suspect}"
        ) from None
    except errors.InvalidTransactionTimeout:
        raise RunError(
            f"the brokers' transaction.max.timeout.ms must be at least {TRANSACTION_TIMEOUT_SECONDS * 1000}"
        ) from None


async def _find(admin: AIOKafkaAdminClient, coordinator: _Coordinator, key: str) -> None:
    brokers = len(admin._client.cluster.brokers())
    with suppress(TimeoutError):
        async with asyncio.timeout(CHECK_TIMEOUT_SECONDS):
            while True:
                try:
                    await admin._client.coordinator_lookup(coordinator.kind, key)
                    return
                except DENIED as error:
                    raise type(error)(key) from None
                except TRANSIENT:
                    if (replicas := await _replicas_wanted(admin, coordinator)) > brokers:
                        raise RunError(
                            f"Kafka cannot serve {coordinator.serves}: it has {coordinator.setting}="
                            f"{replicas}, but {brokers} running; set that to {brokers} on the brokers"
                        ) from None
                await asyncio.sleep(0.1)
    raise RunError(
        f"Kafka has no coordinator for {coordinator.serves} after {CHECK_TIMEOUT_SECONDS} s; check that the "
        f"brokers' {coordinator.setting} is no more than the {brokers} running"
    )


async def _replicas_wanted(admin: AIOKafkaAdminClient, coordinator: _Coordinator) -> int:
    """For the coordinator's topic, if that is yet to be made and we may ask; otherwise 0."""
    with suppress(*TRANSIENT):
        if not await describe(admin._client, [coordinator.topic]):
            broker = str(admin._client.get_random_node())
            asked = ConfigResource(ConfigResourceType.BROKER, broker, {coordinator.setting: None})
            (response,) = await admin.describe_configs([asked])
            return max((int(value) for _, value, *_ in response.resources[0][-1]), default=0)
    return 0
