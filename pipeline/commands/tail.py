"""`driftwire tail`."""

from contextlib import suppress
from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import configured
from driftwire.pipeline.console import terminal

if TYPE_CHECKING:
    from driftwire.schemas.config import Config


@click.command("tail")
@click.option("--json", "as_json", is_flag=True, help="One event per line, exactly as on the topics.")
@click.option("--from-start", is_flag=True, help="Begin with the oldest event that Kafka holds.")
@configured(kafka=True)
def command(config: "Config", as_json: bool, from_start: bool) -> None:
    """Follow the event topics until Ctrl-C."""
    import asyncio

    from driftwire.agents.kafka.connection import Connection
    from driftwire.pipeline.clients.following import following
    from driftwire.pipeline.console.printing import Printer

    async def tail() -> None:
        printer = Printer(as_json)
        async with following(Connection(config.kafka), config.output_topics.values(), from_start) as follower:
            terminal.note(f"following the events of the app {config.app}")
            while True:
                printer.show(await follower.next())

    with suppress(KeyboardInterrupt):
        asyncio.run(tail())
