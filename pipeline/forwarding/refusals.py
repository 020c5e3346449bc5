"""Keeps the events that a receiver refused, as dead letters."""

import asyncio
import logging

from aiokafka import AIOKafkaProducer, ConsumerRecord

from driftwire.agents.detect.events import rejected_event
from driftwire.agents.kafka.connection import DENIED, REQUEST_TIMEOUT_SECONDS, TRANSIENT, Connection, abandon
from driftwire.schemas import events as wire
from driftwire.schemas.config import Config
from driftwire.schemas.events import Event
from driftwire.schemas.log import Origin, rejection_of

log = logging.getLogger(__name__)


class Refusals:
    def __init__(self, config: Config, connection: Connection, group: str) -> None:
        self._app, self._topic = config.app, config.output_topics["dead-letters"]
        self._connection, self._group = connection, group
        self._producer: AIOKafkaProducer | None = None

    async def keep(self, record: ConsumerRecord, event: Event, why: str) -> None:
        """Returns once Kafka has the letter. A dead letter is not made one again: that would never end."""
        if event["type"] != "rejected":
            reason = f"not forwarded by {self._group}: {why}"
            origin = Origin(record.topic, f"{self._group} {event['id']}", record.partition)
            kept = rejection_of(record.offset, record.timestamp * 10**6, event["key"], reason, record.value)
            await self._publish(rejected_event(origin, kept))
        log.error(
            "not delivered: %s %s, as %s; it is kept in %s", event["type"], event["id"], why, self._topic
        )

    async def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            await abandon(producer)

    async def _publish(self, letter: Event) -> None:
        value, key, headers = wire.encode(letter), letter["key"].encode(), wire.headers(letter, self._app)
        while True:
            try:
                async with asyncio.timeout(REQUEST_TIMEOUT_SECONDS):
                    self._producer = self._producer or await self._connection.producer()
                    await self._producer.send_and_wait(self._topic, value, key, headers=headers)
                return
            except DENIED:
                raise
            except TRANSIENT as error:
                log.warning("cannot write to %s (%s); trying again", self._topic, type(error).__name__)
                await self.close()
                await asyncio.sleep(1)
