"""Runs a situation, and judges whether its healthy stream was quiet and its fault was told."""

import numpy as np

from benchmarks.quality.running import SECOND, alarms, timed_findings
from benchmarks.quality.signals import START, Case
from benchmarks.quality.situations import SITUATIONS
from driftwire.detectors.fleet import Finding, Fleet

MOST_WHILE_LEARNING = 4  # alarms


def outcomes(name: str, runs: int, seed: int) -> tuple[int, int]:
    """In how many runs the healthy stream was quiet, and in how many the fault was told."""
    cases = [
        SITUATIONS[name](np.random.default_rng([seed, number, *name.encode()])) for number in range(runs)
    ]
    fleet = Fleet(cases[0].settings)
    quiet, told = zip(*(judge(case, fleet) for case in cases), strict=True)
    return sum(quiet), sum(told)


def run(case: Case, faulty: bool, fleet: Fleet | None = None) -> list[Finding]:
    values = case.healthy.copy()
    if faulty:
        later = case.times >= case.begins - case.lead
        values[later] = case.faulty[later]
    return timed_findings(START + case.times, values, fleet or Fleet(case.settings))


def judge(case: Case, fleet: Fleet | None = None) -> tuple[bool, bool]:
    """Whether the healthy stream is quiet once it has learned, and whether the fault is told in time."""
    false = [finding.time / SECOND - START for finding in alarms(run(case, False, fleet))]
    timely = [
        f for f in alarms(run(case, True, fleet)) if 0 <= f.time / SECOND - START - case.begins <= case.within
    ]
    is_told = any(
        case.told.items() <= vars(changed).items() for finding in timely for changed in finding.fields
    )
    return len(false) <= MOST_WHILE_LEARNING and all(time < case.learning for time in false), is_told
