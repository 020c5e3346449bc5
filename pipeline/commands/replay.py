"""`driftwire replay`."""

from collections import Counter
from contextlib import aclosing, nullcontext
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import checked, configured
from driftwire.pipeline.commands.filters import since_option, until_option
from driftwire.pipeline.console import terminal
from driftwire.pipeline.files import FileOptions, file_options

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from driftwire.detectors.core.method import Method
    from driftwire.pipeline.report.recorder import Recorder
    from driftwire.pipeline.runners.replay import Replay
    from driftwire.schemas.config import Config
    from driftwire.schemas.events import Event


def _detector(text: str) -> "Method":
    from driftwire.pipeline.runners.replay import parse_detector

    return parse_detector(text)


@click.command("replay")
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option(
    "--kafka", "from_kafka", is_flag=True, help="Read the config's source topics. Nothing is written."
)
@since_option
@until_option
@click.option("--json", "as_json", is_flag=True, help="One event per line, exactly as on the topics.")
@click.option(
    "--topic", metavar="T", help="The rows' topic. Default: the file's stem. With --kafka, only these."
)
@click.option("--profile", metavar="NAME", help="Default: the topic's.")
@click.option(
    "--detector",
    metavar="TYPE[:param=value,...]",
    callback=checked(_detector),
    help="Run this one method bare, as its paper has it: the same as a profile with `bare`.",
)
@click.option(
    "--report",
    metavar="OUT.html",
    type=click.Path(path_type=Path, readable=False),
    help="Also write one self-contained page, with each stream's charts and episodes.",
)
@file_options
@configured(kafka=True)
def command(
    config: "Config",
    files: tuple[str, ...],
    from_kafka: bool,
    since: int | None,
    until: int | None,
    as_json: bool,
    topic: str | None,
    profile: str | None,
    detector: "Method | None",
    report: Path | None,
    options: FileOptions,
) -> None:
    """Run files, or what the source topics hold, through the pipeline's own code. `-` is standard input."""
    from driftwire.pipeline.alerts.cost import Cost
    from driftwire.pipeline.console.printing import Printer
    from driftwire.pipeline.report.document import document
    from driftwire.pipeline.report.output import claimed
    from driftwire.pipeline.report.recorder import Recorder
    from driftwire.pipeline.runners.compiling import compiling
    from driftwire.pipeline.runners.replay import Replay

    if bool(files) == from_kafka:
        raise click.UsageError("give files, or --kafka" + ", not both" * from_kafka)
    if from_kafka and options != FileOptions():
        raise click.UsageError(
            "--kafka reads records as the config's sources say, so it takes no flag for files"
        )
    if since is not None and until is not None and since >= until:
        raise click.UsageError("--since must be before --until")
    replay, printer, cost = Replay(config, profile, detector), Printer(as_json), Cost()
    if (since, until) != (None, None):
        replay.watch.span = -(2**63) if since is None else since, 2**63 - 1 if until is None else until
    recorder = Recorder(replay.watch) if report else None
    replay.watch.listener = recorder.add if recorder else None
    confirmed = Counter[str]()

    def show(events: "list[Event]") -> None:
        printer.show(events)
        cost.add(events)
        confirmed.update(
            "recoveries" if e.get("recovers") else "changes" for e in events if e["type"] == "confirmed"
        )

    with (
        compiling(terminal.note, "parts", "wide_methods"),
        claimed(report) if report else nullcontext() as write,
    ):
        if from_kafka:
            _read_topics(config, topic or "*", replay, show)
        for events in chain(_read_files(config, files, topic, options, replay, recorder), replay.end()):
            show(events)
        if config.assets and not replay.watch.asset_tags:
            hint = "; a file's topic is its stem, or --topic" * bool(files)
            terminal.note(f"warning: no reading fits an asset's `from`{hint}")
        if write and recorder:
            names = files or sorted(replay.watch.streams.topics)
            write(document(recorder, names, detector.type if detector else None, config))
            terminal.note(f"wrote {report}")
    streams, late = replay.watch.streams, replay.watch.counts["late"]
    if late:
        terminal.note(f"late readings: {late:,}")
    back = f", and {confirmed['recoveries']:,} back to normal" if confirmed["recoveries"] else ""
    terminal.note(f"streams: {len(streams):,}; confirmed changes: {confirmed['changes']:,}{back}")
    for line in cost.lines(max((replay.span(slot) or 0 for slot in streams.where()), default=0)):
        terminal.note(line)


def _read_files(
    config: "Config",
    files: tuple[str, ...],
    topic: str | None,
    options: FileOptions,
    replay: "Replay",
    recorder: "Recorder | None",
) -> "Iterator[list[Event]]":
    from driftwire.pipeline.console.file_input import read_file
    from driftwire.pipeline.files import file_stem

    stems = [file_stem(path) for path in files]
    for path, stem in zip(files, stems, strict=True):
        # Files of one name in different folders are different sensors.
        own_topic = topic or (stem if stems.count(stem) == 1 else path)
        if len(config.profiles) > 1 and not any(a.reads(own_topic) for a in config.assets.values()):
            terminal.note(
                f"{path}: profile: {replay.watch.rules.profile_for(own_topic)} (--profile, --topic)"
            )
        own_topic = own_topic.encode(errors="replace").decode()
        # The built-in source is not the user's word on how to read a file.
        sources = config.sources_of([own_topic]) if "sources" in config.model_fields_set else {}
        finished = partial(recorder.add_file, path, own_topic, options.time_zone) if recorder else None
        yield from map(replay.process, read_file(path, own_topic, options, sources.get(own_topic), finished))


def _read_topics(
    config: "Config", glob: str, replay: "Replay", show: "Callable[[list[Event]], None]"
) -> None:
    import asyncio

    from driftwire.pipeline.clients.backlog import backlog

    async def read() -> None:
        with terminal.progress("reading Kafka") as progress:
            async with aclosing(backlog(config, glob, progress)) as entries:
                async for entry in entries:
                    show(replay.apply(entry))

    asyncio.run(read())
