"""Faults added to real machines: to a field whose drivers are known, and to one of a group of siblings.

docs/quality.md gives the folder's format and the rules.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pyarrow.csv

from benchmarks.quality.field import DAY, MONTH, PLACES
from benchmarks.quality.running import SECOND, Values, alarms, sibling_findings, timed_findings
from driftwire.detectors.fleet import Fleet, Settings

Way = Literal["drivers", "undeclared", "siblings"]
HISTORY, MOST_HISTORY, STEP, DRIFT = 35, 56, 3, 14  # days


@dataclass(frozen=True)
class Machine:
    seconds: Values
    values: Values  # the target and then its drivers, or a column for each sibling
    step: int
    is_amount: bool  # zero means none


class Outcome(NamedTuple):
    found: dict[str, float]  # by fault: the share
    monthly: float
    blamed_for_shared: float
    blamed_for_others: float


def load(folder: Path) -> dict[tuple[str, str], list[Machine]]:
    """By trial and set."""
    sets = defaultdict(list)
    for entry in json.loads((folder / "index.json").read_text()):
        columns = pyarrow.csv.read_csv(folder / entry["file"]).columns
        table = np.column_stack([column.to_numpy().astype(float) for column in columns])
        machine = Machine(table[:, 0], table[:, 1:], entry["step"], entry["amount"])
        sets[entry["trial"], entry["set"]].append(machine)
    return dict(sets)


def _unexplained_sd(target: Values, inputs: Values) -> float:
    """About a sum of broken lines, one of each input."""
    rows = ~np.isnan(target + inputs.sum(axis=1))
    knots = np.quantile(inputs[rows], np.arange(5) / 5, axis=0)
    terms = np.maximum(inputs[rows, None, :], knots).reshape(rows.sum(), -1)
    terms = np.c_[terms, np.ones(len(terms))]
    return float((target[rows] - terms @ np.linalg.lstsq(terms, target[rows])[0]).std())


def _places(
    machines: list[Machine], way: Way, seed: int
) -> Iterator[tuple[Machine, int, slice, int, dict[str, Values]]]:
    """A machine, its target, the rows in use, the first faulty one, and the rows from there by fault."""
    rng, made = np.random.default_rng(seed), 0
    for one in machines * 2000:
        day, target = DAY // one.step, int(rng.integers(one.values.shape[1])) if way == "siblings" else 0
        at = int(rng.integers(HISTORY * day, len(one.values) - DRIFT * day))
        rows = slice(max(at - int(rng.integers(HISTORY * day, MOST_HISTORY * day)), 0), at + DRIFT * day)
        before, after = one.values[rows.start : at], one.values[at : rows.stop]
        idle = np.nanquantile(one.values[:, target], 0.99) / 50 if one.is_amount else -np.inf
        parts = before, after, after[: STEP * day]
        needed = [target] if way == "siblings" else slice(None)
        if any(
            np.isnan(p[:, needed]).any(axis=1).mean() > 0.3 or (p[:, target] > idle).mean() < 0.25
            for p in parts
        ):
            continue
        others = np.ma.masked_invalid(np.delete(before, target, axis=1))
        inputs = (np.ma.median(others, axis=1)[:, None] if way == "siblings" else others).filled(np.nan)
        sd = _unexplained_sd(np.where(before[:, target] > idle, before[:, target], np.nan), inputs)
        own, floor = after[:, target], 0 if one.is_amount else -np.inf
        targets = {f"loses {loss}%": own * (100 - loss) / 100 for loss in (10, 20, 30, 100)}
        for name, shift in ("offset", 3 * sd), ("drift", np.linspace(0, 4 * sd, len(own))):
            targets[name] = np.where(own > idle, (own + rng.choice([-1, 1]) * shift).clip(floor), own)
        faults = {name: after.copy() for name in targets}
        for name, values in targets.items():
            faults[name][:, target] = values
        if way == "siblings":
            shift = 2 * rng.choice([-1, 1]) * np.nanstd(inputs)
            faults["shared"] = 0.7 * after if one.is_amount else after + shift
        yield (
            one,
            target,
            rows,
            at,
            {n: v[: (DRIFT if n == "drift" else STEP) * day] for n, v in faults.items()},
        )
        if (made := made + 1) == PLACES:
            return


def injected(machines: list[Machine], way: Way, seed: int) -> Outcome:
    """A fault is found by an alarm in time that the same machine without it does not raise."""
    drivers = tuple(f"f{column:03}" for column in range(1, machines[0].values.shape[1]))
    fleet = Fleet(Settings(drivers=drivers if way == "drivers" else (), siblings=way == "siblings"))

    def raised(seconds: Values, values: Values, since: float) -> list[set[float]]:
        """The times of each stream's alarms."""
        readings = seconds[: len(values)], values.round(5), fleet
        streams = sibling_findings(*readings) if way == "siblings" else [timed_findings(*readings)]
        return [{f.time / SECOND for f in alarms(found) if f.time / SECOND >= since} for found in streams]

    hits, blame = defaultdict(list), defaultdict(list)
    for one, target, rows, at, faults in _places(machines, way, seed):
        seconds, since = one.seconds[rows], one.seconds[at]
        anyway = raised(seconds, one.values[rows], since)
        for fault, values in faults.items():
            now, end = (
                raised(seconds, np.r_[one.values[rows.start : at], values], since),
                since + len(values) * one.step,
            )
            healthy = [unit for unit in range(len(now)) if unit != target or fault == "shared"]
            blame[fault == "shared"].append(
                any(now[u] and min(anyway[u], default=end) >= end for u in healthy)
            )
            if fault != "shared":
                hits[fault].append(bool(now[target] - anyway[target]))
    count = months = 0.0
    for one in machines:
        streams = raised(one.seconds, one.values, one.seconds[0] + HISTORY * DAY)
        count += sum(map(len, streams))
        months += (
            np.isfinite(one.values[HISTORY * DAY // one.step :, : len(streams)]).sum() * one.step / MONTH
        )
    found = {fault: float(np.mean(own)) for fault, own in hits.items()}
    return Outcome(found, count / months, *(float(np.mean(blame[shared] or [0])) for shared in (True, False)))
