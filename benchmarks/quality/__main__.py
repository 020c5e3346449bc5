"""Prints the tables of docs/quality.md, as Markdown."""

import argparse
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.quality import labelled
from benchmarks.quality.ablation import DEFAULT_TYPES, Without
from benchmarks.quality.changes import CHANGES, early_step, trial
from benchmarks.quality.healthy import HEALTHY, LENGTH, per_million
from detectors.fleet import Settings

Table = Iterator[list[str]]  # the header, and then the rows
STREAMS, RUNS, OLD_RUNS = 200, 300, 30
TIMERS = (60, 120, 240, 480)
ABLATED = ("1σ step", "halved spread", "two modes", "skew", "dependence, uncorrelated", "ramp, 1σ per 2,000")


def _number(value: float, form: str = ",.0f") -> str:
    return format(value, form) if math.isfinite(value) else "–"


def scores(folder: list[labelled.Series]) -> Table:
    sets = list(dict.fromkeys(series.set for series in folder))
    yield ["F1 (hits of changes, false)", *sets, "Mean"]
    timer = max(TIMERS, key=lambda every: labelled.mean_f1(labelled.by_set(folder, labelled.timer(every))))
    rivals = {
        "driftwire, default profile": labelled.profile(),
        "River ADWIN": labelled.river("ADWIN"),
        "River PageHinkley": labelled.river("PageHinkley"),
        f"a timer, every {timer} rows": labelled.timer(timer),
    }
    for name, alarms in rivals.items():
        found = labelled.by_set(folder, alarms)
        cells = [f"{s.f1:.2f} ({s.hits} of {s.changes}, {s.false})" for s in found.values()]
        yield [name, *cells, f"{labelled.mean_f1(found):.2f}"]


def healthy(seed: int) -> Table:
    yield [f"Per million, in {STREAMS} streams of {LENGTH:,}", "Confirmations", "Warnings"]
    cases = [(kind, kind, Settings()) for kind in HEALTHY]
    for every in 10_000, 100_000:
        cases.append((f"white noise, `false_alarm_every: {every}`", "white noise", Settings(every)))
    for name, kind, settings in cases:
        confirmed, warnings = per_million(kind, STREAMS, seed, settings)
        yield [name, f"{confirmed:.1f}", f"{warnings:.0f}"]


def delays(seed: int) -> Table:
    yield ["Change", "Found", "Delay", "Right `kind`", "`change_index` off by", "Delay at age 1,000,000"]
    for name in CHANGES:
        young, old = trial(name, RUNS, seed), trial(name, OLD_RUNS, seed, age=1_000_000)
        shares = _number(young.found, ".0%"), _number(young.right_kind, ".0%")
        yield [
            name,
            shares[0],
            _number(young.delay),
            shares[1],
            _number(young.index_error),
            _number(old.delay),
        ]


def arming(seed: int) -> Table:
    ages = 80, 160, 400, 1000, 2500
    yield ["Found within 300 readings", *(f"At reading {age:,}" for age in ages)]
    for size in 10, 4, 2, 1:
        yield [f"{size}σ step", *(f"{early_step(size, age, RUNS, seed):.0%}" for age in ages)]


def ablation(folder: list[labelled.Series], seed: int) -> Table:
    yield ["Left out", "Mean F1", *ABLATED]
    cases = {"nothing": (), **{f"`{name}`": (name,) for name in DEFAULT_TYPES}, "all five": DEFAULT_TYPES}
    for name, types in cases.items():
        settings = Without(types=types)
        f1 = labelled.mean_f1(labelled.by_set(folder, labelled.profile(settings))) if folder else math.nan
        outcomes = [trial(change, RUNS, seed, settings=settings) for change in ABLATED]
        cells = [f"{outcome.found:.0%}, {_number(outcome.delay)}" for outcome in outcomes]
        yield [name, _number(f1, ".3f"), *cells]


def show(title: str, table: Iterable[list[str]]) -> None:
    print(f"\n## {title}\n")
    for number, row in enumerate(table):
        print(f"| {' | '.join(row)} |", flush=True)
        if number == 0:
            print("|---" * len(row) + "|")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quality", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="labelled files, with their labels.json")
    parser.add_argument(
        "--only", choices=["scores", "healthy", "delays", "arming", "ablation"], help="one table"
    )
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    if given.only == "scores" and not given.folder:
        parser.error("the scores need a folder")
    try:
        folder = labelled.load(given.folder) if given.folder else []
    except (OSError, ValueError, KeyError) as error:
        parser.error(f"cannot read the labelled files in {given.folder}: {error!r}")
    tables = {
        "scores": ("Labelled telemetry", scores(folder)),
        "healthy": ("Healthy streams", healthy(given.seed)),
        "delays": ("Known changes", delays(given.seed)),
        "arming": ("Young streams", arming(given.seed)),
        "ablation": ("What each detector adds", ablation(folder, given.seed)),
    }
    for name, (title, table) in tables.items():
        if given.only in (None, name) and (folder or name != "scores"):
            show(title, table)


if __name__ == "__main__":
    main()
