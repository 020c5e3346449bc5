"""Reads what is wrong now from Kafka."""

import asyncio

from driftwire.agents.kafka.connection import Connection
from driftwire.pipeline.alerts.board import Board, topics_of
from driftwire.pipeline.clients.following import following
from driftwire.schemas.config import Config
from driftwire.schemas.errors import RunError

READ_TIMEOUT_SECONDS = 120


async def read_board(config: Config) -> Board:
    board, topics = Board(), topics_of(config)
    async with following(Connection(config.kafka), topics, from_start=True) as follower:
        if topics[0] not in follower.topics:  # saying that nothing is wrong would be a guess
            raise RunError(
                f"{topics[0]} does not exist: no worker of this release has run the app {config.app} here"
            )
        try:
            async with asyncio.timeout(READ_TIMEOUT_SECONDS):
                board.take(await follower.committed())
        except TimeoutError:
            raise RunError(f"Kafka did not give all of {topics[0]} within {READ_TIMEOUT_SECONDS} s") from None
    return board
