"""Real sensors with their times: faults added to healthy ones, and events that people labelled.

docs/quality.md gives the folder's format and the rules.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.csv

from benchmarks.quality.labelled import Score
from benchmarks.quality.running import SECOND, Values, alarms, fed, timed_findings
from driftwire.detectors.fleet import Fleet

DAY, MONTH = 86_400, 30 * 86_400
LATE_ROWS = 30  # after a labelled event, within which it still counts as found
PLACES = 24  # in each set, at which every fault is tried
MACHINES = ("fridges",)  # the sets that switch on and off


@dataclass(frozen=True)
class Recording:
    seconds: Values
    values: Values  # a row for each step of a regular grid
    step: int
    events: list[list[int]] | None
    scored_from: int


class Fault(NamedTuple):
    values: Values
    within: float  # seconds


class Outcome(NamedTuple):
    found: dict[str, float]  # by fault: the share
    monthly: float  # alarms for each sensor, with no fault added
    months: float


def load(folder: Path) -> dict[str, list[Recording]]:
    sets = defaultdict(list)
    for entry in json.loads((folder / "index.json").read_text()):
        columns = pyarrow.csv.read_csv(folder / entry["file"]).columns
        table = np.column_stack([column.to_numpy().astype(float) for column in columns])
        about = entry["step"], entry["events"], entry["scored_from"]
        sets[entry["set"]].append(Recording(table[:, 0], table[:, 1:], *about))
    return dict(sets)


def labelled_score(recordings: list[Recording], fleet: Fleet) -> Score:
    """Spikes count as well as confirmations, for and against."""
    total = Score()
    for one in recordings:
        raised = alarms(timed_findings(one.seconds, one.values, fleet), ("confirmed", "spike"))
        rows = np.searchsorted(one.seconds, [finding.time / SECOND for finding in raised])
        rows, spans = rows[rows >= one.scored_from], np.array(one.events, int).reshape(-1, 2)
        within = (spans[:, :1] <= rows) & (rows <= spans[:, 1:] + LATE_ROWS)
        scored = spans[:, 0] >= one.scored_from
        total += Score(
            int(within[scored].any(axis=1).sum()), int((~within.any(axis=0)).sum()), int(scored.sum())
        )
    return total


def _sensor_faults(before: Values, after: Values, day: int, rng: np.random.Generator) -> dict[str, Fault]:
    """Sizes are in what the daily pattern of the last two weeks leaves over. Empty if too much is missing."""
    fortnight = before[-14 * day :].reshape(14, day)
    holes = [np.isnan(part) for part in (fortnight, after, after[: 2 * day])]
    if any(part.mean() > 0.3 for part in holes) or holes[0].all(axis=0).any():
        return {}
    profile = np.nanmedian(fortnight, axis=0)
    left_over, usual = (fortnight - profile).ravel(), np.resize(profile, len(after))
    sd, noise = np.nanstd(left_over), np.nanstd(np.diff(left_over)) / np.sqrt(2)
    if not sd > 0:
        return {}
    quick = {
        "offset": after + 3 * sd * rng.choice([-1, 1]),
        "gain": 1.5 * after,
        "noise": rng.normal(after, np.sqrt(8) * noise),
        "stuck": np.where(holes[1], np.nan, before[~np.isnan(before)][-1]),
        "no cycle": after - (usual - profile.mean()),
        "on at night": after + np.clip(np.quantile(profile, 0.75) - usual, 0, None),
    }
    drift = Fault(after + np.linspace(0, 4 * sd, len(after)), 7 * DAY)
    return {name: Fault(values, 2 * DAY) for name, values in quick.items()} | {"drift": drift}


def _machine_faults(before: Values, after: Values, day: int, rng: np.random.Generator) -> dict[str, Fault]:
    idle, running = np.quantile(np.r_[before, after], [0.1, 0.9])
    is_on = after > idle / 2 + running / 2
    faults = {
        "draws more": after * (1 + 0.25 * is_on),
        "idle leak": after + 0.1 * running * ~is_on,
        "never stops": np.round(rng.normal(np.median(after[is_on]), 1, day)),
        "never starts": after[~is_on],
        "short cycles": after[::4],
        "long runs": after.repeat(np.where(is_on, 3, 1)),
    }
    return {name: Fault(values[:day], DAY / 2) for name, values in faults.items()}


class _Kind(NamedTuple):
    faults: Callable[[Values, Values, int, np.random.Generator], dict[str, Fault]]
    least_history: int  # all are days
    most_history: int
    ahead: int
    learning: int  # whose alarms are not counted


_SENSOR, _MACHINE = _Kind(_sensor_faults, 35, 56, 7, 15), _Kind(_machine_faults, 5, 14, 4, 2)


def _places(
    recordings: list[Recording], kind: _Kind, seed: int
) -> Iterator[tuple[Values, Values, Values, dict[str, Fault]]]:
    """Times, the healthy values before and after a place, and the faults to put there."""
    rng, made = np.random.default_rng(seed), 0
    long_enough = [
        r for r in recordings if len(r.values) * r.step > (kind.least_history + kind.ahead + 3) * DAY
    ]
    for one in long_enough * 1000:
        day, values = DAY // one.step, one.values[:, 0]
        at = int(rng.integers(kind.least_history * day, len(values) - kind.ahead * day))
        first, end = max(at - kind.most_history * day, 0), at + kind.ahead * day
        if faults := kind.faults(values[first:at], values[at:end], day, rng):
            yield one.seconds[first:end], values[first:at], values[at:end], faults
            if (made := made + 1) == PLACES:
                return


def injected(name: str, recordings: list[Recording], fleet: Fleet, seed: int) -> Outcome:
    """A fault is found by an alarm in time that the same sensor without it does not raise."""
    kind, hits = _MACHINE if name in MACHINES else _SENSOR, defaultdict(list)

    def raised(saved: bytes, seconds: Values, values: Values) -> set[float]:
        row = fleet.load(saved)
        found = alarms(fed(fleet, row, seconds[: len(values)], values.round(5)))
        fleet.remove(row)
        return {finding.time / SECOND for finding in found}

    for seconds, before, after, faults in _places(recordings, kind, seed):
        row, later = fleet.add(), seconds[len(before) :]
        fed(fleet, row, seconds[: len(before)], before.round(5))
        saved = fleet.save(row)
        fleet.remove(row)
        anyway = raised(saved, later, after)
        for fault, (values, within) in faults.items():
            hits[fault].append(
                any(time - later[0] <= within for time in raised(saved, later, values) - anyway)
            )
    learning = kind.learning * DAY
    count = sum(
        finding.time / SECOND > one.seconds[0] + learning
        for one in recordings
        for finding in alarms(timed_findings(one.seconds, one.values, fleet))
    )
    months = sum(np.isfinite(one.values).sum() * one.step - learning for one in recordings) / MONTH
    return Outcome({fault: float(np.mean(found)) for fault, found in hits.items()}, count / months, months)
