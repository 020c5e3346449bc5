"""A consumer group's committed offsets. A topic that is gone or forbidden holds up no other's."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup, CoordinationType

from driftwire.agents.kafka.connection import DENIED, REQUEST_TIMEOUT_SECONDS, TRANSIENT, denied
from driftwire.agents.kafka.protocol.offsets import OFFSET_COMMIT, OFFSET_FETCH, Api, by_partition, by_topic

log = logging.getLogger(__name__)

COMMIT_TIMEOUT_SECONDS = 5
PARTITIONS_PER_COMMIT = 1000  # the broker stores a request as one batch, of 1 MB at most
_OF_ONE_TOPIC = errors.UnknownTopicOrPartitionError.errno, errors.TopicAuthorizationFailedError.errno


class Committed(NamedTuple):
    offset: int
    metadata: str = ""
    epoch: int = -1  # the leader's, under which the partition was read up to `offset`


Offsets = dict[TopicPartition, Committed]


class GroupOffsets:
    """`member` gives our generation and member id. Without it, the group must have no members."""

    def __init__(
        self, client: AIOKafkaClient, group: str, member: Callable[[], tuple[int, str]] = lambda: (-1, "")
    ) -> None:
        self._client, self._group, self._member = client, group, member
        self._coordinator: int | None = None

    async def committed(self, partitions: Iterable[TopicPartition]) -> Offsets:
        """Of those that have an offset."""
        asked = by_topic((partition, ()) for partition in partitions)
        async with asyncio.timeout(REQUEST_TIMEOUT_SECONDS):
            while asked:
                try:
                    _, topics, code = await self._send(OFFSET_FETCH, self._group, asked)
                    rows = dict(by_partition(topics))
                    self._check([code, *(row[-1] for row in rows.values())])
                except errors.KafkaError as error:
                    if not error.retriable:
                        raise
                    await asyncio.sleep(0.1)
                else:
                    return {
                        partition: Committed(offset, metadata or "", epoch)
                        for partition, (_, offset, epoch, metadata, _) in rows.items()
                        if offset >= 0
                    }
        return {}

    async def commit(self, offsets: Offsets) -> bool:
        """False if the group is rebalancing, or out of reach."""
        rows = [(partition, (at.offset, at.epoch, at.metadata)) for partition, at in offsets.items()]
        member = self._member()
        try:
            for start in range(0, len(rows), PARTITIONS_PER_COMMIT):
                some = by_topic(rows[start : start + PARTITIONS_PER_COMMIT])
                async with asyncio.timeout(COMMIT_TIMEOUT_SECONDS):
                    _, topics = await self._send(OFFSET_COMMIT, self._group, *member, some)
                self._check(code for _, (_, code) in by_partition(topics))
        except DENIED as error:
            raise denied(error) from None
        except TRANSIENT as error:
            log.debug("offsets were not committed: %r", error)
            return False
        return True

    async def _send(self, api: Api, *fields: Any) -> Any:
        try:
            if (coordinator := self._coordinator) is None:
                coordinator = await self._client.coordinator_lookup(CoordinationType.GROUP, self._group)
            response = await self._client.send(
                coordinator, api.request(*fields), group=ConnectionGroup.COORDINATION
            )
        except errors.GroupAuthorizationFailedError:
            raise errors.GroupAuthorizationFailedError(self._group) from None
        except BaseException:
            self._coordinator = None
            raise
        self._coordinator = coordinator
        return api.read(response)

    def _check(self, codes: Iterable[int]) -> None:
        for code in codes:
            if code and code not in _OF_ONE_TOPIC:
                self._coordinator = None
                raise errors.for_code(code)(self._group)
