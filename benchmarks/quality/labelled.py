"""Scores alarms on a folder of labelled files. docs/quality.md gives the folder's format and the rule."""

import csv
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.quality.running import DEFAULT, Values, timed_findings
from driftwire.detectors.fleet import Fleet, Settings

Alarms = Callable[["Series"], Iterable[int]]  # the rows at which something raises an alarm


class Recovery(int):
    """The row of a return to normal. It can be a hit, as some sets label those, and is never false."""


@dataclass(frozen=True)
class Series:
    set: str
    file: str
    seconds: Values
    values: Values
    warmup: int
    tolerance: int
    changes: list[int]


@dataclass(frozen=True)
class Score:
    hits: int = 0
    false: int = 0
    changes: int = 0

    def __add__(self, other: "Score") -> "Score":
        return Score(self.hits + other.hits, self.false + other.false, self.changes + other.changes)

    @property
    def f1(self) -> float:
        return 2 * self.hits / (self.hits + self.false + self.changes) if self.hits else 0.0


def _read(path: Path, fields: list[str] | None) -> tuple[Values, Values]:
    """Each row's time in seconds, and its values. Rows are a second apart unless they begin with a date."""
    lines = path.read_text().splitlines()
    delimiter = next((mark for mark in ";,\t" if mark in lines[0]), None)
    if fields is None:
        values = np.loadtxt(lines, delimiter=delimiter, ndmin=2)
        return np.arange(float(len(values))), values
    rows = list(csv.DictReader(lines, delimiter=delimiter or ","))
    firsts = [next(iter(row.values())) for row in rows]
    is_dated = re.match(r"\d{4}-\d\d-\d\d", firsts[0])
    seconds = np.array(firsts, "datetime64[ms]").astype(float) / 1000 if is_dated else np.arange(len(rows))
    return seconds, np.array([[float(row[field]) for field in fields] for row in rows])


def load(folder: Path) -> list[Series]:
    return [
        Series(
            item["set"],
            item["file"],
            *_read(folder / item["file"], item["fields"]),
            item["warmup"],
            item["tolerance"],
            item["changes"],
        )
        for item in json.loads((folder / "labels.json").read_text())
    ]


def score(series: Series, alarms: Iterable[int]) -> Score:
    """The first alarm within the tolerance after a change is a hit. Any other after the warm-up is false."""
    unused = sorted(row for row in set(alarms) if row >= series.warmup)
    hits = 0
    for change in series.changes:
        hit = next((row for row in unused if change <= row <= change + series.tolerance), None)
        if hit is not None:
            unused.remove(hit)
            hits += 1
    return Score(hits, sum(not isinstance(row, Recovery) for row in unused), len(series.changes))


def by_set(folder: list[Series], alarms: Alarms) -> dict[str, Score]:
    scores: dict[str, Score] = defaultdict(Score)
    for series in folder:
        scores[series.set] += score(series, alarms(series))
    return dict(scores)


def mean_f1(scores: dict[str, Score]) -> float:
    return sum(score.f1 for score in scores.values()) / len(scores)


def profile(settings: Settings = DEFAULT) -> Alarms:
    def alarms(series: Series) -> Iterable[int]:
        for found in timed_findings(series.seconds, series.values, Fleet(settings)):
            if found.type == "confirmed":
                yield Recovery(found.index) if found.recovers else found.index

    return alarms


def timer(every: int) -> Alarms:
    return lambda series: range(every, len(series.values), every)


def river(name: str) -> Alarms:
    """One of River's detectors at its defaults on each field, standardised by its first 100 rows."""
    from river import drift

    def alarms(series: Series) -> Iterable[int]:
        for column in series.values.T:
            detector = getattr(drift, name)()
            for row, value in enumerate(
                ((column - column[:100].mean()) / (column[:100].std() or 1)).tolist()
            ):
                detector.update(value)
                if detector.drift_detected:
                    yield row

    return alarms
