"""`driftwire tail`."""

from contextlib import suppress
from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import configured
from driftwire.pipeline.commands.filters import filtered
from driftwire.pipeline.console import terminal

if TYPE_CHECKING:
    from driftwire.pipeline.clients.selection import Selection


@click.command("tail")
@click.option("--json", "as_json", is_flag=True, help="One event per line, exactly as on the topics.")
@click.option("--from-start", is_flag=True, help="Begin with the oldest event that Kafka holds.")
@configured(kafka=True)
@filtered
def command(selection: "Selection", as_json: bool, from_start: bool) -> None:
    """Follow the event topics until Ctrl-C. KEY is a stream's name, or a glob."""
    import asyncio

    from driftwire.agents.kafka.connection import Connection
    from driftwire.pipeline.clients.following import following
    from driftwire.pipeline.console.printing import Printer

    async def tail() -> None:
        printer, config, has_past = (
            Printer(as_json),
            selection.config,
            from_start or selection.since is not None,
        )
        async with following(Connection(config.kafka), selection.outputs, has_past, selection) as follower:
            terminal.note(f"following the events of the app {config.app}")
            while True:
                printer.show(await follower.next())

    with suppress(KeyboardInterrupt):
        asyncio.run(tail())
