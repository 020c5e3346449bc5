"""`driftwire status`."""

from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import configured

if TYPE_CHECKING:
    from driftwire.schemas.config import Config


@click.command("status")
@click.option("--json", "as_json", is_flag=True, help="One incident per line, with its alerts.")
@configured(kafka=True)
def command(config: "Config", as_json: bool) -> None:
    """Show what is wrong now, worst first, and the mutes in force.

    It reads Kafka and needs no worker. It exits with 0 whatever it finds.
    """
    import asyncio

    from driftwire.pipeline.clients.status import read_board
    from driftwire.pipeline.console.status import show_board

    show_board(asyncio.run(read_board(config)), as_json)
