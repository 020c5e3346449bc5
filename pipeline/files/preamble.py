"""The start and the sampling interval that an instrument states above a table with no time in it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from driftwire.pipeline.files import names
from driftwire.pipeline.files.dates import NO_TIME, DateColumn
from driftwire.pipeline.files.notes import Notes
from driftwire.pipeline.files.numbers import written
from driftwire.schemas.errors import UsageError
from driftwire.schemas.times import DAY, SECOND

_SETTING = re.compile(r"[#%/\s]*([^\t:=]+?)\s*[\t:=]+\s*([^\t]+)")
_INTERVAL = re.compile(
    r"(?P<seconds>delta[xt]|dt)|(?:sampl(?:e|ing)|log(?:ging)?|scan|time)?(?:interval|period|step)"
)
_RATE = re.compile(r"(?:sampl(?:e|ing)|scan)(?:rate|frequency)")
_HERTZ = {"hz": 1, "khz": 1000}


class Beat(NamedTuple):
    start: int = 0
    interval: int = SECOND


def _interval(name: str, text: str) -> float | None:
    if not (number := written(text)) or not 0 < (size := min(number.values.values())) < 1e12:
        return None
    unit = number.unit.lower() or names.words(name)[-1]
    if _RATE.fullmatch(names.bare(name)):
        return SECOND / size / _HERTZ[unit] if unit in _HERTZ and not number.is_ambiguous else None
    if not (match := _INTERVAL.fullmatch(names.bare(name))):
        return None
    return size * (names.time_unit(unit) or (SECOND if match["seconds"] else 0))


def beat_in(preamble: Sequence[str], date_order: str | None) -> Beat | None:
    """`preamble` has its cells joined with tabs. Of a setting that is there twice, the later counts."""
    settings = [(match[1], match[2].strip()) for line in preamble if (match := _SETTING.match(line))]
    intervals = [step for name, text in settings if names.words(name) and (step := _interval(name, text))]
    if not intervals or not 1 <= intervals[-1] <= 31 * DAY:
        return None
    by_name = {names.bare(name).removeprefix("start"): text for name, text in settings}
    both = f"{by_name.get('date')} {by_name.get('time')}"
    for text in (both, *(by_name.get(name, "") for name in ("", "time", "date", "t0"))):
        with suppress(UsageError):  # such as an ambiguous date
            start = DateColumn(True, date_order, lambda: iter(()), Notes("")).read([text], [0])[0]
            if start != NO_TIME:
                return Beat(int(start), round(intervals[-1]))
    return Beat(0, round(intervals[-1]))
