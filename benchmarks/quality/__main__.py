"""Prints the tables of docs/quality.md, as Markdown."""

import argparse
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.quality import context, field, judging, labelled, situations
from benchmarks.quality.ablation import DEFAULT_PARTS, DEFAULT_TYPES, Without, without_part
from benchmarks.quality.changes import CHANGES, early_step, short_steps, trial
from benchmarks.quality.healthy import HEALTHY, LENGTH, per_million
from benchmarks.quality.running import DEFAULT
from driftwire.detectors.fleet import Fleet, Settings

Table = Iterator[list[str]]  # the header, and then the rows
Sets = dict[str, list[field.Recording]]
STREAMS, RUNS, OLD_RUNS, RETURNS = 200, 300, 30, 3000
SITUATION_RUNS = 20
TIMERS = (60, 120, 240, 480)
ABLATED = ("1σ step", "halved spread", "two modes", "skew", "dependence, uncorrelated", "ramp, 1σ per 2,000")


def _number(value: float, form: str = ",.0f") -> str:
    return format(value, form) if math.isfinite(value) else "–"


def _injected(sets: Sets, seed: int, settings: Settings = DEFAULT) -> dict[str, field.Outcome]:
    fleet = Fleet(settings)
    return {n: field.injected(n, found, fleet, seed) for n, found in sets.items() if found[0].events is None}


def _pooled(outcomes: dict[str, field.Outcome], machines: bool) -> list[str]:
    """The share found and the rate of alarms. Each set weighs the same."""
    own = [outcome for name, outcome in outcomes.items() if (name in field.MACHINES) == machines]
    if not own:
        return ["–", "–"]
    found = np.mean([np.mean(list(outcome.found.values())) for outcome in own])
    monthly = np.mean([outcome.monthly for outcome in own])
    return [f"{found:.0%}", f"{monthly:.2f}"]


def _event_scores(sets: Sets) -> dict[str, labelled.Score]:
    fleet = Fleet(Settings())
    return {n: field.labelled_score(found, fleet) for n, found in sets.items() if found[0].events is not None}


def _passing(seed: int, runs: int = SITUATION_RUNS) -> dict[str, tuple[int, int]]:
    return {name: judging.outcomes(name, runs, seed) for name in situations.SITUATIONS}


def injected(sets: Sets, seed: int) -> Table:
    yield ["Set", "Sensor-months", "Faults found", "Alarms a sensor a month", "By fault"]
    outcomes = _injected(sets, seed)
    for name, (found, monthly, months) in outcomes.items():
        by_fault = ", ".join(f"{fault} {share:.0%}" for fault, share in found.items())
        yield [name, f"{months:,.0f}", f"{np.mean(list(found.values())):.0%}", f"{monthly:.2f}", by_fault]
    yield ["all sensors", "", *_pooled(outcomes, machines=False), ""]


def machines(sets: dict[tuple[str, str], list[context.Machine]], seed: int) -> Table:
    yield ["Judged by", "Faults found", "Alarms a stream a month", "By set: found, alarms"]
    ways: dict[context.Way, str] = {"drivers": "relations", "undeclared": "relations", "siblings": "siblings"}
    for way, trial_name in ways.items():
        outcomes = {
            name: context.injected(own, way, seed) for (t, name), own in sets.items() if t == trial_name
        }
        rows = {name: (np.mean(list(own.found.values())), *own[1:]) for name, own in outcomes.items()}
        found, monthly, shared, others = np.mean(list(rows.values()), axis=0)
        details = "; ".join(f"{name} {row[0]:.0%}, {row[1]:.2f}" for name, row in rows.items())
        blame = f". A healthy sibling is blamed for {shared:.0%} of shared changes and {others:.1%} of faults"
        yield [way, f"{found:.0%}", f"{monthly:.2f}", details + blame * (way == "siblings")]


def budget(sets: Sets, seed: int) -> Table:
    yield ["`false_alarm_every`", "Sensors: found", "alarms", "Fridges: found", "alarms"]
    for every in 10**5, 10**6, 10**7, 10**8:
        outcomes = _injected(sets, seed, Settings(every))
        yield [f"{every:,}", *_pooled(outcomes, machines=False), *_pooled(outcomes, machines=True)]


def recoveries(seed: int) -> Table:
    yield [f"Of {RETURNS:,} steps", "Opened an alert", "Left it open", "Ended it early"]
    for size in 4, 1.5:
        yield [f"{size}σ", *map("{:,}".format, short_steps(size, RETURNS, seed))]


def events(sets: Sets) -> Table:
    found = _event_scores(sets)
    yield ["F1 (hits of events, false)", *found, "Mean"]
    cells = [f"{s.f1:.2f} ({s.hits} of {s.changes}, {s.false})" for s in found.values()]
    yield ["driftwire, default profile", *cells, f"{labelled.mean_f1(found):.2f}" if found else "–"]


def everyday(seed: int) -> Table:
    yield [f"Of {SITUATION_RUNS} runs", "Quiet", "Told in time"]
    yield from ([name, *map(str, counts)] for name, counts in _passing(seed).items())


def checks(sets: Sets, seed: int) -> Table:
    yield ["Left out", "Situations", "Sensors: found", "alarms", "Fridges: found", "alarms", "Events: F1"]
    for name in None, *DEFAULT_PARTS:
        with without_part(name):
            passing = sum(min(counts) >= 3 for counts in _passing(seed, 4).values())  # of 4 runs, to be quick
            outcomes, found = _injected(sets, seed), _event_scores(sets)
        f1 = f"{labelled.mean_f1(found):.2f}" if found else "–"
        pooled = *_pooled(outcomes, machines=False), *_pooled(outcomes, machines=True)
        yield [f"`{name}`" if name else "nothing", str(passing), *pooled, f1]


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
    yield [f"Per million, in {STREAMS} streams of {LENGTH:,}", "Confirmations", "Warnings", "Spikes"]
    cases = [(kind, kind, Settings()) for kind in HEALTHY]
    for every in 10_000, 100_000:
        cases.append((f"white noise, `false_alarm_every: {every}`", "white noise", Settings(every)))
    for name, kind, settings in cases:
        rates = per_million(kind, STREAMS, seed, settings)
        yield [name, f"{rates.confirmed:.1f}", f"{rates.warning:.0f}", f"{rates.spike:.1f}"]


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
    parser.add_argument("folder", nargs="?", type=Path, help="labelled changes, with their labels.json")
    parser.add_argument("--field", type=Path, help="sensors with their times, and their index.json")
    parser.add_argument("--context", type=Path, help="machines and siblings, and their index.json")
    parser.add_argument("--only", help="the name of one table")
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    try:
        folder = labelled.load(given.folder) if given.folder else []
        sets = field.load(given.field) if given.field else {}
        related = context.load(given.context) if given.context else {}
    except (OSError, ValueError, KeyError) as error:
        parser.error(f"cannot read the data: {error!r}")
    tables = {
        "injected": sets and ("Faults added to real sensors", injected(sets, given.seed)),
        "machines": related and ("Faults added to real machines", machines(related, given.seed)),
        "budget": sets and ("The budget of false alarms", budget(sets, given.seed)),
        "events": sets and ("Labelled events", events(sets)),
        "scores": folder and ("Labelled changes", scores(folder)),
        "situations": ("Situations", everyday(given.seed)),
        "healthy": ("Healthy streams", healthy(given.seed)),
        "delays": ("Known changes", delays(given.seed)),
        "recoveries": ("Recoveries", recoveries(given.seed)),
        "arming": ("Young streams", arming(given.seed)),
        "checks": ("What each predictor and check adds", checks(sets, given.seed)),
        "ablation": ("What each detector adds", ablation(folder, given.seed)),
    }
    if given.only and not tables.get(given.only):
        possible = ", ".join(name for name, table in tables.items() if table)
        parser.error(f"with the folders given, --only takes one of: {possible}")
    for name, table in tables.items():
        if table and given.only in (None, name):
            show(*table)


if __name__ == "__main__":
    main()
