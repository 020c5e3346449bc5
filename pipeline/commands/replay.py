"""`driftwire replay`."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

from driftwire.pipeline.commands.common import checked, configured
from driftwire.pipeline.console import terminal
from driftwire.pipeline.files import FileOptions, file_options

if TYPE_CHECKING:
    from driftwire.detectors.core.method import Method
    from driftwire.schemas.config import Config


def _detector(text: str) -> "Method":
    from driftwire.pipeline.runners.replay import parse_detector

    return parse_detector(text)


@click.command("replay")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="One event per line, exactly as on the topics.")
@click.option(
    "--topic", metavar="T", help="Treat the rows as coming from this topic. Default: the file's stem."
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
@configured()
def command(
    config: "Config",
    files: tuple[str, ...],
    as_json: bool,
    topic: str | None,
    profile: str | None,
    detector: "Method | None",
    report: Path | None,
    options: FileOptions,
) -> None:
    """Run files through the pipeline's own code, with no broker. `-` is standard input."""
    from driftwire.pipeline.console.file_input import read_file
    from driftwire.pipeline.console.printing import Printer
    from driftwire.pipeline.files import file_stem
    from driftwire.pipeline.report.document import document
    from driftwire.pipeline.report.output import claimed
    from driftwire.pipeline.report.recorder import Recorder
    from driftwire.pipeline.runners.replay import Replay

    replay, printer = Replay(config, profile, detector), Printer(as_json)
    stems = [file_stem(path) for path in files]
    recorder = Recorder(replay.watch) if report else None
    replay.watch.listener = recorder.add if recorder else None
    with claimed(report) if report else nullcontext() as write:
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
            for readings in read_file(path, own_topic, options, sources.get(own_topic)):
                printer.show(replay.process(readings))
        for events in replay.end():
            printer.show(events)
        if config.assets and not replay.watch.asset_tags:
            terminal.note(
                "warning: no reading fits an asset's `from`; a file's topic is its stem, or --topic"
            )
        if write and recorder:
            write(document(recorder, files, detector.type if detector else None))
            terminal.note(f"wrote {report}")
    terminal.note(
        f"streams: {len(replay.watch.streams):,}; confirmed changes: {printer.counts['confirmed']:,}"
    )
