"""The series of `hourly.py`: what each is of, the rule by which it is tested, and its words."""

import math

import numpy as np

from driftwire.detectors.fleet.checks.words import numbers, slopes
from driftwire.detectors.fleet.engine.interface import CEILING, FLOOR, HIGH, LOW, MEAN, MOVE, ROUGHNESS
from driftwire.detectors.fleet.findings import Kind
from driftwire.detectors.fleet.series import IS_SLOW, Told, series
from driftwire.detectors.fleet.statistics.peaks import RULE

_WHEN = "at this time of day"


def _declare(name: str, summary: int, kind: Kind, template: str) -> tuple[int, int]:
    def words(told: Told) -> str:
        if told.is_return:
            return f"{told.name} is as usual again"
        if told.kind == "trend":
            usual, now, unit = slopes(told.before, told.after)
            return f"{told.name} changes by {now} per {unit}, and usually by {usual} {_WHEN}"
        usual, now = numbers(told.before, told.after)
        return template.format(name=told.name, usual=usual, now=now)

    is_daily = summary >= FLOOR
    number = series(
        name,
        "days" if is_daily else "calendar",
        kind,
        against="past" if is_daily else "calendar",
        flags=IS_SLOW,
        words=words,
        is_value=kind == "level",
        summary=summary,
    )
    return number, summary


_LEVEL = f"{{name}} is {{now}}, and is usually {{usual}} {_WHEN}"
_TABLE = [
    (_declare("hourly mean", MEAN, "level", _LEVEL), (6, 24, (2, 2), (3, 3), 0)),
    (_declare("weekday's mean", MEAN, "level", _LEVEL.replace("day", "week")), (6, 24, (2, 2), (3, 3), 0)),
    (_declare("hourly pace", MOVE, "spread", f"the noise of {_LEVEL}"), (6, 24, (6, 6), (3, 3), 0)),
    (
        _declare("daily pattern", MEAN, "shape", "{name} has lost its daily pattern"),
        (1, 2, (0.6, math.inf), (2, 2), 1),
    ),
    (_declare("slow hourly mean", MEAN, "level", _LEVEL), (24, 2, (0.75, 0.75), (1.5, 1.5), 0)),
    (
        _declare(
            "hourly low", LOW, "level", f"{{name}} goes down to {{now}}, and usually to {{usual}} {_WHEN}"
        ),
        (36, 5, (0.4, 0.4), (2, 2), 0),
    ),
    (
        _declare(
            "hourly high", HIGH, "level", f"{{name}} goes up to {{now}}, and usually to {{usual}} {_WHEN}"
        ),
        (36, 5, (0.4, 0.4), (2, 2), 0),
    ),
    (
        _declare("floor", FLOOR, "level", "the lowest {name} in a day is {now}, and is usually {usual}"),
        (6, 16, (3.4, 4.2), (1.5, 3), 1),
    ),
    (
        _declare("ceiling", CEILING, "level", "the highest {name} in a day is {now}, and is usually {usual}"),
        (6, 16, (4.2, 3.4), (3, 1.5), 1),
    ),
    (
        _declare("roughness", ROUGHNESS, "spread", f"the noise of {_LEVEL}"),
        (12, 1.5, (0.8, 0.8), (3, 1.5), 1),
    ),
]
BY_DAY, BY_WEEK, BY_PACE, PATTERN, SLOW_MEAN, ROUGH = 0, 1, 2, 3, 4, 9  # their places in the table
NUMBERS, SUMMARIES = (np.array(column) for column in zip(*(declared for declared, _ in _TABLE), strict=True))
RULES = np.array([rule for _, rule in _TABLE], RULE)
HOURLY_MEAN = int(NUMBERS[BY_DAY])
