"""The long chaos run: python -m benchmarks.chaos. Exits 1 unless the events equal those of replay."""

import random
import sys
import tempfile
from pathlib import Path

import click

from pipeline.local.broker import LocalKafka
from tests.harness.chaos import FAULTS, Chaos
from tests.harness.cluster import App


@click.command(help=__doc__)
@click.option("--seed", default=1)
@click.option("--faults", default=51, show_default=True)
@click.option("--readings", default=1_000_000, show_default=True, help="At least this many.")
@click.option(
    "--sabotage",
    type=click.Choice(["events-first", "progress-first"]),
    help="Break the commit order, to see the run fail.",
)
def main(seed, faults, readings, sabotage):
    kinds = ["crash_at:committed"] if sabotage else FAULTS
    chosen = [kinds[number % len(kinds)] for number in range(faults)]
    random.Random(seed).shuffle(chosen)
    with (
        LocalKafka(settings={"log.cleaner.backoff.ms": "500"}) as kafka,
        tempfile.TemporaryDirectory() as folder,
    ):
        kafka.wait_until_ready()
        with App(kafka.address, Path(folder)) as app:
            chaos = Chaos(app, kafka, seed, rate=1500, sabotage=sabotage or "")
            outcome, expected = chaos.run(chosen, readings, lambda line: click.echo(line, err=True))
    print(f"{faults} faults, {len(chaos.sent):,} readings, {expected:,} events expected:", outcome)
    sys.exit(any(outcome.values()))


main()
