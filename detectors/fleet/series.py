"""A series is something about a field that is tested: its level, its noise, the length of its runs.

Evidence and the ledger name one by a number, which is stored. It follows from the name, so that adding a
series changes no other.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from driftwire.detectors.fleet.findings import Against, Kind

# The low bits of a series' number.
IS_RULE = 1  # it is no statistic: it needs no detector's alarm, and is never routine
IS_SLOW = 2  # it is measured against a prediction, so it keeps showing a change that is already known
IS_SCORE = 4  # it is a windowed detector's distance from its own reference
IS_OF_RUNS = 8  # it has one sample for each run in a mode
IS_RELATED = 16  # it is measured against drivers, siblings or other fields
OWN_PAST = "own_past"  # the name, among a finding's detectors, of the multiscale test


class Told(NamedTuple):
    """A change, for its series' words."""

    name: str  # of the field
    kind: Kind
    before: float
    after: float
    detail: int
    is_return: bool
    fields: tuple[str, ...]  # the stream's, by slot
    drivers: tuple[str, ...]


@dataclass(frozen=True)
class Series:
    name: str
    detector: str  # as events name it
    kind: Kind
    against: Against
    shown: Callable[[float], float]  # a sample, in the units of an event's `before` and `after`
    words: Callable[[Told], str] | None  # its own summary
    is_value: bool  # its samples are levels of the field
    summary: int | None  # the hourly summary that it is of, if its prediction varies by the hour


SERIES: dict[int, Series] = {}


def series(
    name: str,
    detector: str,
    kind: Kind,
    *,
    against: Against = "past",
    flags: int = 0,
    shown: Callable[[float], float] = float,
    words: Callable[[Told], str] | None = None,
    is_value: bool = False,
    summary: int | None = None,
) -> int:
    """Declare a series, and give its number."""
    number = zlib.crc32(name.encode()) << 8 | flags
    SERIES[number] = Series(name, detector, kind, against, shown, words, is_value, summary)
    return number


SD_PER_ROOT = 1.1  # of white noise, over the square of its mean sample of `NOISE`

# These describe any field, whichever check saw it change.
VALUE = series("value", OWN_PAST, "level", is_value=True)
NOISE = series("noise", OWN_PAST, "spread", shown=lambda root: SD_PER_ROOT * root * root)
ERRORS = series("errors", "spc", "shape", words=lambda _told: "the classifier's error rate rose")
