"""Asks the brokers about topics, leaders and offsets. One that fails holds up no other."""

import asyncio
import random
import time
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, Self

from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient

from driftwire.agents.kafka.causes import refusals
from driftwire.agents.kafka.connection import TRANSIENT, Connection
from driftwire.agents.kafka.protocol import metadata
from driftwire.agents.kafka.protocol.metadata import Described, TopicInfo
from driftwire.agents.kafka.protocol.offsets import LIST_OFFSETS, by_partition, by_topic
from driftwire.agents.kafka.troubles import Troubles, reason_for

EARLIEST, LATEST = -2, -1
SHUN_SECONDS = 60  # for which a broker that did not answer is asked last


class Leader(NamedTuple):
    broker: int
    epoch: int
    topic_id: str


class Cluster:
    """With `foreign`, the topics are other people's, so one that we may not read is only rested."""

    def __init__(self, connection: Connection, foreign: bool = False) -> None:
        self.client = AIOKafkaClient(**connection.options())
        self.troubles = Troubles()
        self.reachable = True
        self._foreign = foreign
        self._failed_at: dict[int, float] = {}

    async def start(self) -> None:
        await self.client.bootstrap()

    async def close(self) -> None:
        await self.client.close()

    async def __aenter__(self) -> Self:
        try:
            await self.start()
        except BaseException:
            await self.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def describe(self, topics: list[str] | None, broker: int | None = None) -> dict[str, TopicInfo]:
        """Those of these topics that exist (None: all that we may see), as `broker` or any knows them."""
        return {found.name: found.topic for found in await self._ask(topics, broker) if not found.error}

    async def denied(self, topics: list[str]) -> set[str]:
        """Those of these foreign topics that we may not describe. Kafka does not say whether they exist."""
        code = errors.TopicAuthorizationFailedError.errno
        return {found.name for found in await self._ask(topics) if found.error == code}

    async def leaders(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, Leader]:
        """Of those that have one."""
        wanted, found = set(partitions), {}
        answers = await self._ask(sorted({partition.topic for partition in wanted}))
        for answer in answers:
            for number, broker, epoch in answer.leaders:
                if broker >= 0 and (partition := TopicPartition(answer.name, number)) in wanted:
                    found[partition] = Leader(broker, epoch, answer.topic.id)
        codes = {answer.name: answer.error for answer in answers}
        for partition in wanted - found.keys():
            self.refused(partition, codes.get(partition.topic) or errors.LeaderNotAvailableError.errno)
        return found

    async def offsets(
        self, partitions: Iterable[TopicPartition], which: int, stable: bool = False
    ) -> dict[TopicPartition, int]:
        """The EARLIEST or LATEST offset of each partition whose leader answers."""
        return {p: offset for p, (offset, _) in (await self.search(partitions, which, stable)).items()}

    async def search(
        self, partitions: Iterable[TopicPartition], timestamp: int, stable: bool = False
    ) -> dict[TopicPartition, tuple[int, int]]:
        """The offset and timestamp of each partition's first record from this time on; -1 if it has none."""
        asked, found = defaultdict(list), {}
        for partition, leader in (await self.leaders(partitions)).items():
            asked[leader.broker].append((partition, (leader.epoch, timestamp)))

        async def ask(broker: int) -> None:
            request = LIST_OFFSETS.request(-1, int(stable), by_topic(asked[broker]))
            try:
                _, topics = LIST_OFFSETS.read(await self.client.send(broker, request))
            except TRANSIENT as error:
                self.unanswered(broker, [partition for partition, _ in asked[broker]], error)
                if not self._foreign:
                    raise
                return
            for partition, (_, code, stamp, offset, _) in by_partition(topics):
                if code:
                    self.refused(partition, code)
                else:
                    found[partition] = offset, stamp

        await asyncio.gather(*map(ask, asked))
        return found

    async def span(self, partition: TopicPartition) -> tuple[int, int]:
        """A partition's first offset and the one after its last."""
        first, end = await self.offsets([partition], EARLIEST), await self.offsets([partition], LATEST)
        if not first or not end:
            raise errors.LeaderNotAvailableError(partition)
        return first[partition], end[partition]

    def refused(self, partition: TopicPartition, code: int) -> None:
        """A broker has answered for this partition with an error."""
        denied = code == errors.TopicAuthorizationFailedError.errno
        if denied and not self._foreign:
            raise errors.TopicAuthorizationFailedError(partition.topic)
        self.troubles.report(partition, reason_for(code), lasting=denied)

    def unanswered(self, broker: int, partitions: Iterable[TopicPartition], error: BaseException) -> None:
        self._failed_at[broker] = time.monotonic()
        reason = f"broker {broker} does not answer ({refusals() or type(error).__name__})"
        for partition in partitions:
            self.troubles.report(partition, reason)

    async def _ask(self, topics: list[str] | None, broker: int | None = None) -> list[Described]:
        """Raises only if no broker answers, or not the one that is named."""
        brokers = [known.nodeId for known in self.client.cluster.brokers()] if broker is None else [broker]
        random.shuffle(brokers)
        lately = time.monotonic() - SHUN_SECONDS
        brokers.sort(key=lambda number: max(self._failed_at.get(number, lately), lately))
        failure: BaseException = errors.NodeNotReadyError()
        for number in brokers:
            try:
                answers = await metadata.ask(self.client, topics, number)
            except TRANSIENT as error:
                self._failed_at[number], failure = time.monotonic(), error
                continue
            self.reachable = True
            for answer in answers:
                if answer.error == errors.TopicAuthorizationFailedError.errno and not self._foreign:
                    raise errors.TopicAuthorizationFailedError(answer.name)
            return answers
        if broker is None:
            self.reachable = False
            self.troubles.keep(())  # it is not the partitions' fault
        raise failure
