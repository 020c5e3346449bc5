"""`driftwire worker`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import checked, configured

if TYPE_CHECKING:
    from driftwire.schemas.config import Config


def _address(text: str) -> tuple[str, int]:
    from driftwire.schemas.config import address

    return address(text)


@click.command("worker")
@click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    default="driftwire-data",
    envvar="DRIFTWIRE_DATA_DIR",
    help="Where RocksDB keeps its copy of the state. Default: ./driftwire-data.",
)
@click.option(
    "--http",
    metavar="HOST:PORT",
    callback=checked(_address),
    envvar="DRIFTWIRE_HTTP",
    help="Default: the first free port on 127.0.0.1 from 8480 up. Beyond loopback, the dashboard needs "
    "a token in DRIFTWIRE_HTTP_TOKEN.",
)
@configured(kafka=True, service=True)
def command(config: "Config", data_dir: Path, http: tuple[str, int] | None) -> None:
    """Run the pipeline. Start more workers to scale."""
    from contextlib import suppress

    import uvloop

    from driftwire.pipeline.runners.service import serve

    with suppress(KeyboardInterrupt):  # before it had joined, so there is nothing to hand over
        uvloop.new_event_loop().run_until_complete(serve(config, data_dir, http))
