"""`driftwire learn`."""

from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import checked, configured, topic_name
from driftwire.pipeline.console import terminal
from driftwire.pipeline.files import FileOptions, file_options
from driftwire.schemas.errors import RunError, UsageError

if TYPE_CHECKING:
    from driftwire.schemas.config import Config

NAMED = 5  # streams, in a message


@click.command("learn")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--topic",
    metavar="T",
    callback=checked(topic_name),
    help="The source topic, or the asset, whose history this is. Default: each file's stem.",
)
@file_options
@configured(kafka=True)
def command(config: "Config", files: tuple[str, ...], topic: str | None, options: FileOptions) -> None:
    """Give streams their history, in place of what they have learned. Nobody is paged.

    Give the files oldest first. Nothing is stored unless all of them can be read.
    """
    import asyncio

    from driftwire.pipeline.clients.teaching import teach
    from driftwire.pipeline.console.file_input import read_file
    from driftwire.pipeline.console.printing import stream_of
    from driftwire.pipeline.files import file_stem
    from driftwire.pipeline.runners.compiling import compiling
    from driftwire.pipeline.runners.replay import Replay

    topics = [topic or file_stem(path) for path in files]
    sources = config.sources_of(topics)
    if unknown := [name for name in topics if name not in sources and name not in config.assets]:
        raise UsageError(f"no source or asset of the config matches {unknown[0]}; name one with --topic")
    replay = Replay(config)
    given = sources if "sources" in config.model_fields_set else {}
    batches = (
        b
        for path, own in zip(files, topics, strict=True)
        for b in read_file(path, own, options, given.get(own))
    )
    with compiling(terminal.note, "parts", "wide_methods"):
        for event in replay.run(batches):
            if event["type"] == "rejected":
                raise UsageError(f"{stream_of(event)}: {event['reason']}; nothing was stored")
    streams = replay.watch.streams
    if not streams:
        raise UsageError("the files hold no readings; nothing was stored")
    if undated := [slot for slot in streams.where() if replay.span(slot) is None]:
        name = "/".join(filter(None, streams.identity(undated[0])))
        raise UsageError(f"the readings of {name} have no dates, so they are no history; see --time")
    if late := replay.watch.counts["late"]:
        terminal.note(
            f"warning: {late:,} readings are out of order, and may teach nothing; give the files oldest first"
        )
    for trouble in list(streams.troubles.values())[:NAMED]:
        if trouble.alert:
            name, what = stream_of(trouble.alert), trouble.alert["summary"]
            terminal.note(f"warning: {name} ends within a change, which is taken for normal: {what}")
    answers = asyncio.run(teach(config, replay.watch))
    count = len(streams)
    if answers is None:
        terminal.say(
            f"stored the history of {count:,} streams; no worker has applied all of it yet, but they will"
        )
    elif refused := [event for event in answers if event["type"] == "rejected"]:
        why = f"{stream_of(refused[0])}: {refused[0]['reason']}"
        raise RunError(f"{len(refused):,} of {count:,} streams were refused; {why}")
    elif len(answers) < count:
        raise RunError(
            f"the workers took {len(answers):,} of {count:,} streams; do they run with this config?"
        )
    else:
        terminal.say(f"streams that have learned their history: {count:,}")
