"""`driftwire send`."""

from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import checked, configured, topic_name
from driftwire.pipeline.console import terminal
from driftwire.pipeline.files import FileOptions, file_options
from driftwire.schemas.errors import UsageError

if TYPE_CHECKING:
    from driftwire.schemas.config import Config


@click.command("send")
@click.argument("file")
@click.option(
    "--topic", metavar="T", required=True, callback=checked(topic_name), help="It is created if need be."
)
@file_options
@configured(kafka=True)
def command(config: "Config", file: str, topic: str, options: FileOptions) -> None:
    """Produce a file's rows as JSON readings. `-` is standard input."""
    import asyncio

    from driftwire.pipeline.clients.sending import send
    from driftwire.pipeline.console.file_input import read_file

    if topic in config.own_topics | config.internal_topics:
        raise UsageError(f"{topic} is one of this app's own topics")
    source = config.sources_of([topic]).get(topic)
    if source is None:
        terminal.note(f"warning: no source in the config matches {topic}, so its workers will not read this")
    elif source.reading_settings().keys() - {"time_unit", "time_zone"}:
        raise UsageError(
            f"send writes plain JSON readings, but the source of {topic} has another format or paths of "
            "its own; choose another --topic"
        )
    # Not closed, as that would wait for a thread that may be reading a silent pipe.
    count = asyncio.Runner().run(send(config, topic, read_file(file, topic, options)))
    terminal.say(f"sent {count:,} readings to {topic}")
