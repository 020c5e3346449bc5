"""Faust's consumer, kept to membership of the group. The agents fetch and commit by their own positions."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import InvalidSessionTimeoutError
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread, Consumer

from driftwire.agents.kafka.connection import REQUEST_TIMEOUT_SECONDS
from driftwire.schemas.errors import RunError

T = TypeVar("T")


class _Thread(AIOKafkaConsumerThread):  # type: ignore[misc]
    """Heartbeats come from this thread, so no amount of detection can stall them."""

    def _create_consumer(self, loop: Any) -> AIOKafkaConsumer:
        conf = self.app.conf
        return AIOKafkaConsumer(
            **self.app.connection.options(
                group_id=conf.id,
                partition_assignment_strategy=[self.app.assignor],
                enable_auto_commit=False,
                isolation_level="read_committed",
                session_timeout_ms=round(conf.broker_session_timeout * 1000),
                rebalance_timeout_ms=(REQUEST_TIMEOUT_SECONDS - 5) * 1000,
                heartbeat_interval_ms=1000,
                max_poll_interval_ms=2**31 - 1,
                consumer_timeout_ms=2**31 - 1,  # or its idle fetcher would walk all partitions every 200 ms
            )
        )

    async def on_partitions_assigned(self, assigned: Any, generation_id: int = 0) -> None:
        consumer = self._ensure_consumer()
        for partition in consumer.assignment():
            consumer.seek(partition, 0)  # or aiokafka would look each position up
            consumer.pause(partition)
        await super().on_partitions_assigned(assigned, generation_id)


class GroupMember(Consumer):  # type: ignore[misc]
    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def _drain_messages(self, fetcher: Any) -> None:
        await fetcher.wait_until_stopped()

    async def perform_seek(self) -> None:
        pass

    async def verify_all_partitions_active(self) -> None:
        pass

    def member(self) -> tuple[int, str]:
        """The group's generation, and our id in it."""
        coordinator = self._thread._ensure_consumer()._coordinator
        return coordinator.generation, coordinator.member_id

    async def rebalance(self) -> None:
        async def rejoin(consumer: AIOKafkaConsumer) -> None:
            consumer._coordinator.request_rejoin()

        await self._call(rejoin)

    async def check(self) -> None:
        """Raise what the coordinator has refused. aiokafka keeps that for a poll, and we make none."""

        async def errors(consumer: AIOKafkaConsumer) -> None:
            if consumer._coordinator:
                consumer._coordinator.check_errors()

        if crash := self.app.crash_reason or self.crash_reason:
            raise RuntimeError("the Faust app crashed") from crash
        try:
            if self._thread._consumer is not None:
                await self._call(errors)
        except InvalidSessionTimeoutError:
            raise RunError(
                "Kafka refuses kafka.session_timeout; choose one between the brokers' "
                "group.min.session.timeout.ms and group.max.session.timeout.ms"
            ) from None

    async def leave(self) -> None:
        """Leave the group, so that the others need not wait for the session to time out."""
        if self._thread._consumer is not None:
            await self._call(lambda consumer: consumer._coordinator.close())

    async def _call(self, work: Callable[[AIOKafkaConsumer], Awaitable[T]]) -> T:
        async def run() -> T:
            return await work(self._thread._ensure_consumer())

        async with asyncio.timeout(REQUEST_TIMEOUT_SECONDS):
            return await asyncio.wrap_future(
                asyncio.run_coroutine_threadsafe(run(), self._thread.thread_loop)
            )
