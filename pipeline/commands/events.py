"""`driftwire events`."""

from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import configured
from driftwire.pipeline.commands.filters import filtered
from driftwire.pipeline.console import terminal
from driftwire.schemas.errors import RunError

if TYPE_CHECKING:
    from driftwire.pipeline.clients.selection import Selection
    from driftwire.schemas.events import Event


@click.command("events")
@click.option("--json", "as_json", is_flag=True, help="One event per line, exactly as on the topics.")
@click.option("--csv", "as_csv", is_flag=True, help="A table for a spreadsheet.")
@configured(kafka=True)
@filtered
def command(selection: "Selection", as_json: bool, as_csv: bool) -> None:
    """List past events, oldest first. KEY is a stream's name, or a glob."""
    import asyncio

    from driftwire.agents.kafka.connection import Connection
    from driftwire.pipeline.clients.following import by_time, following
    from driftwire.pipeline.console.printing import Printer, write_csv

    if as_json and as_csv:
        raise click.UsageError("give --json or --csv, not both")
    config = selection.config

    async def read() -> "list[Event]":
        async with following(Connection(config.kafka), selection.outputs, True, selection) as follower:
            if selection.outputs and not follower.topics:
                raise RunError(f"the app {config.app} has no event topics on this cluster")
            with terminal.progress("reading"):
                return by_time(await follower.committed())

    events = asyncio.run(read())
    if as_csv:
        write_csv(events)
    else:
        Printer(as_json).show(events)
    terminal.note(f"events: {len(events):,}")
