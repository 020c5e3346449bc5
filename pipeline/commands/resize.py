"""`driftwire resize`."""

from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import configured
from driftwire.pipeline.console import terminal

if TYPE_CHECKING:
    from driftwire.schemas.config import Config


@click.command("resize")
@click.argument("count", metavar="N", type=click.IntRange(1, 4096))
@configured(kafka=True)
def command(config: "Config", count: int) -> None:
    """With the workers stopped, move all state to N internal partitions. It is safe to run again.

    After a change to `siblings`, run it with the new config. N may then be the present count.
    """
    import asyncio

    from driftwire.agents.resize import resize

    with terminal.progress("resizing") as report:
        moved = asyncio.run(resize(config, count, report))
    done = f"{config.app} already has" if moved is None else f"moved {moved:,} streams to"
    then = "" if config.kafka.partitions == count else f"; set kafka.partitions to {count}"
    terminal.say(f"{done} {count} internal partitions{then}")
