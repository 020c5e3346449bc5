"""Runs the studies, and prints a Markdown table. Run it on a machine that is doing nothing else."""

import tempfile
from pathlib import Path

import click

from benchmarks.speed.studies import STUDIES
from driftwire.pipeline.local.broker import LocalKafka
from tests.harness.cluster import App

FULL_JIT = ["-XX:TieredStopAtLevel=4"]  # as on a real broker; the local one gives it up to start sooner


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(STUDIES)))
def main(names):
    with (
        LocalKafka(settings={"log.segment.delete.delay.ms": "0"}, java_options=FULL_JIT) as kafka,
        tempfile.TemporaryDirectory() as folder,
    ):
        kafka.wait_until_ready()
        print("| Measure | Result |\n|---|---|")
        for name in names or STUDIES:
            for what, figure in STUDIES[name](lambda: App(kafka.address, Path(tempfile.mkdtemp(dir=folder)))):
                print(f"| {what} | {figure} |", flush=True)


main()
