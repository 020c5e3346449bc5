"""`driftwire demo`."""

from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import configured
from driftwire.pipeline.files import FileOptions, file_options

if TYPE_CHECKING:
    from driftwire.schemas.config import Config


@click.command("demo")
@click.argument("file", required=False)
@click.option("--watch", is_flag=True, help="Keep running, with the dashboard, until Ctrl-C.")
@file_options
@configured(kafka=True)
def command(config: "Config", file: str | None, watch: bool, options: FileOptions) -> None:
    """Start a local Kafka and a worker, feed them FILE or a simulated fleet, and show the events."""
    from driftwire.pipeline.demo.run import demo

    demo(config, file, options, bool(click.get_current_context().params["broker"]), watch)
