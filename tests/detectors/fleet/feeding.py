"""Helpers that feed a fleet and check what any run of findings must obey."""

import math
import re

import numpy as np

from benchmarks.quality.running import DEFAULT, SECOND
from driftwire.detectors.fleet import Fleet

LETTERS = {"warning": "w", "cleared": "x", "confirmed": "c", "reconfigured": "r"}


def levels(*segments, seed=0):
    """Gaussian readings, from segments of (count, mean) or (count, mean, sd)."""
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.normal(mean, *sd or [1], size=count) for count, mean, *sd in segments])


def confirmed(findings):
    return [finding for finding in findings if finding.type == "confirmed"]


def story(findings):
    """One letter for each finding of an episode."""
    return "".join(LETTERS.get(finding.type, "") for finding in findings)


def assert_orderly(findings):
    """Episodes follow one another, each finding names its own, and every number is finite."""
    assert re.fullmatch("(wx|wcr)*(w|wc)?", story(findings))
    episode = None
    for finding in findings:
        episode = finding.index if finding.type == "warning" else episode
        assert finding.type not in LETTERS or finding.episode.first == episode
        shares = [field.contribution for field in finding.fields]
        assert shares == sorted(shares, reverse=True)
        assert not shares or math.isclose(sum(shares), 1)
        numbers = [number for field in finding.fields for number in (field.before, field.after)]
        assert all(number is None or (type(number) is float and math.isfinite(number)) for number in numbers)


class Sensor:
    """One stream of a fleet. Its reading n is dated n seconds unless told otherwise."""

    def __init__(self, settings=DEFAULT, fleet=None, row=None):
        self.fleet = fleet or Fleet(settings)
        self.row = self.fleet.add() if row is None else row
        self.handles = {}

    def handle(self, fields):
        if fields not in self.handles:
            self.handles[fields] = self.fleet.series(self.row, fields)
        return self.handles[fields]

    def send(self, times=None, labels=None, **columns):
        """Send the columns row by row. NaN leaves that field out of the reading, as the decoders do."""
        table = np.column_stack(list(columns.values())).astype(float)
        present = ~np.isnan(table)
        patterns, pattern_of = np.unique(present, axis=0, return_inverse=True)
        names = np.array(list(columns))
        handles = np.array([self.handle(tuple(names[pattern].tolist())) for pattern in patterns], np.int32)
        if times is None:
            times = (self.status().readings + np.arange(len(table))) * SECOND
        return self.fleet.process(handles[pattern_of], times, table[present], labels)

    def status(self):
        return self.fleet.status(self.row)

    def saved(self):
        return self.fleet.save(self.row)

    def adopted(self, settings):
        fleet = Fleet(settings)
        row, findings = fleet.adopt(self.fleet, self.row)
        return Sensor(fleet=fleet, row=row), findings
