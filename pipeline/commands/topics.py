"""`driftwire topics`."""

from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import configured
from driftwire.pipeline.console import terminal

if TYPE_CHECKING:
    from driftwire.schemas.config import Config


@click.command("topics")
@configured(kafka=True)
def command(config: "Config") -> None:
    """Create the output and internal topics, and verify them and a transaction."""
    import asyncio

    from driftwire.agents.kafka.connection import Connection
    from driftwire.agents.kafka.topics import ensure_topics

    for topic in asyncio.run(ensure_topics(Connection(config.kafka), config, thorough=True)):
        terminal.say(
            f"{'created ' if topic.created else 'verified'}  {topic.name} ({topic.partitions} partitions)"
        )
