"""What is wrong now, from the alerts topic. It is whole even while a worker is away."""

from collections.abc import AsyncGenerator, Callable
from typing import Any

from driftwire.agents.kafka.connection import Connection
from driftwire.pipeline.alerts.board import Board, topics_of
from driftwire.pipeline.clients.following import following
from driftwire.pipeline.web.on_demand import OnDemand
from driftwire.schemas.config import Config


class OpenAlerts(OnDemand):
    what = "Alerts"

    def __init__(self, config: Config, connection: Connection, started: Callable[[], object]) -> None:
        super().__init__(started)
        self._connection, self._topics, self._board = connection, topics_of(config), Board()

    async def overview(self) -> dict[str, Any] | None:
        """None until all is read, as part of the alerts would pass for all."""
        return self._board.overview() if await self.load() else None

    async def _reads(self) -> AsyncGenerator[None]:
        try:
            async with following(self._connection, self._topics, from_start=True) as follower:
                while True:
                    self._board.take(await follower.committed())
                    yield
        finally:
            self._board = Board()
