"""The Faust app: its table, and the two agents."""

from collections.abc import AsyncIterable, Callable
from pathlib import Path
from typing import Any

import faust
from faust.app.base import BootStrategy

from driftwire.agents.delivery.base_agent import BaseAgent
from driftwire.agents.kafka.connection import Connection
from driftwire.agents.kafka.fetcher import Fetched
from driftwire.agents.runtime.assignor import Assignor
from driftwire.agents.runtime.consumer import GroupMember
from driftwire.agents.runtime.store import Options, TableStore
from driftwire.schemas.config import Config


class _Boot(BootStrategy):  # type: ignore[misc]
    enable_kafka_producer = False  # its sends would bypass our transactions
    enable_web = False


class _Fetches(faust.Topic):  # type: ignore[misc]
    """A topic whose stream yields whole fetches.

    An agent asks for the next one when it is done with the last. Nothing waits in Faust's queues, which it
    empties at each rebalance.
    """

    fetching: BaseAgent

    def _clone(self, **options: Any) -> Any:
        clone = super()._clone(**options)
        clone.fetching = self.fetching
        return clone

    async def __anext__(self) -> list[Fetched]:
        return await self.fetching.fetch()


class App(faust.App):  # type: ignore[misc]
    BootStrategy = _Boot

    def __init__(self, config: Config, connection: Connection, data_dir: Path, url: str) -> None:
        super().__init__(
            config.app,
            broker=[f"kafka://{broker}" for broker in config.kafka.brokers],
            broker_session_timeout=config.kafka.session_timeout,
            canonical_url=url,
            datadir=data_dir,
            store="rocksdb://",
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            key_serializer="raw",
            value_serializer="raw",
            PartitionAssignor=lambda app, **_: Assignor(app, config),
        )
        self.connection = connection
        changelog = self.topic(config.changelog_topic, acks=False)
        self.detector_state = self.Table("state", changelog_topic=changelog, key_type=bytes, value_type=bytes)
        self.detector_state.data.rocksdb_options = Options()

    def store(self, number: int) -> TableStore:
        return TableStore(self.detector_state, number)

    def add_agent(self, agent: BaseAgent, topics: list[str], fail: Callable[[BaseException], None]) -> None:
        """Run `agent` as a Faust agent. It is not restarted after an error: the worker stops."""

        async def consume(stream: AsyncIterable[list[Fetched]]) -> None:
            try:
                async for fetches in stream:
                    await agent.consume(fetches)
            except Exception as error:
                fail(error)

        channel = _Fetches(self, topics=topics, acks=False)
        channel.fetching = agent
        self.agent(channel, name=agent.stage)(consume)

    def _new_consumer(self) -> GroupMember:
        return GroupMember(
            self.transport,
            callback=self.topics.on_message,
            on_partitions_revoked=self._on_partitions_revoked,
            on_partitions_assigned=self._on_partitions_assigned,
            beacon=self.beacon,
            loop=self.loop,
        )
