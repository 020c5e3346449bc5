"""What a column's name says about it."""

import re
import unicodedata

from driftwire.schemas.survey import vocabulary
from driftwire.schemas.times import DAY, SECOND, UNITS

TIME = (
    *("time", "timestamp", "ts", "datetime", "date", "timestamps", "eventtime", "zeitstempel", "zeit"),
    *("datum", "horodatage", "fecha", "时间", "日時", "время"),
)
TIME_PARTS = {
    **dict.fromkeys(("hour", "hr", "hh", "stunde"), 3600 * SECOND),
    **dict.fromkeys(("minute",), 60 * SECOND),
    **dict.fromkeys(("second", "sec"), SECOND),
    **dict.fromkeys(("millisecond", "millitm", "msec", "ms"), UNITS["ms"]),
}
DATE_PARTS = {
    **dict.fromkeys(("year", "yr", "yy", "yyyy", "jahr"), "year"),
    **dict.fromkeys(("month", "mo", "mon", "mm", "monat"), "month"),
    **dict.fromkeys(("day", "dy", "dd", "doy", "dayofyear", "yday", "jday", "julianday"), "day"),
}
_SENSOR = re.compile(
    r"(?:(?P<thing>sensor|device|tag|host|machine|asset|station|node|equipment|instrument|logger|turbine)"
    r"|meter|probe|series|stream|signal|channel|point|item|entity|instance"
    r"|metric|measurement|field|parameter|variable)"
    r"(?P<suffix>id|name|key|no|nr|number|code)?"
)
_MAYBE_TIME = re.compile(
    r".*(time|epoch|elapsed|zeit|unix).*|date.*|.*(?<!up)date|t|s|xvalue|ms|secs?|seconds|millis|(cre|upd)ated(at)?"
)
_COUNTER = re.compile(
    r"|id|i|n|no|nr|num|number|idx|index|row(id|no|num|number)?|line|record|rec|seq|sequence|sample|scan"
    r"|unnamed\d*|indexlevel\d+|entryid|offset"
)
_UNIT_NAMES = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), SECOND),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), UNITS["ms"]),
    **dict.fromkeys(("us", "μs", "micros", "microseconds"), UNITS["us"]),
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1),
    **dict.fromkeys(("min", "mins", "minutes"), 60 * SECOND),
    **dict.fromkeys(("h", "hr", "hrs", "hours"), 3600 * SECOND),
    **dict.fromkeys(("d", "days"), DAY),
}


def tidy(text: str) -> str:
    """A name, key or label without the differences that nobody can see."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\0", "").split())


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).lower())


def bare(name: str) -> str:
    """A name without case, punctuation, a zone or a remark in brackets: `Time_Stamp (UTC)` is `timestamp`."""
    unbracketed = re.sub(r"(?<=.)[(\[].*", "", unicodedata.normalize("NFKC", name))
    return "".join(word for word in words(unbracketed) if word not in ("utc", "gmt"))


def names_a_sensor(name: str) -> bool:
    return bool(_SENSOR.fullmatch(bare(name)))


def names_a_thing(name: str) -> bool:
    """Whether the name is of a thing that has readings, as `device` is and `signal` need not be."""
    sensor = _SENSOR.fullmatch(bare(name))
    return bool(sensor and sensor["thing"])


def names_an_id(name: str) -> bool:
    """Whether numbers in this column identify something and do not measure it."""
    sensor = _SENSOR.fullmatch(bare(name))
    return bool(sensor and sensor["suffix"]) or vocabulary.is_identifier((name,))


def may_name_a_time(name: str) -> bool:
    return bool(_MAYBE_TIME.fullmatch(bare(name)))


def names_a_counter(name: str) -> bool:
    return bool(_COUNTER.fullmatch(bare(name)))


def is_familiar(name: str) -> bool:
    """Whether a cell is a word that headers usually have."""
    return bare(name) in (*TIME, "key", "value") or names_a_sensor(name)


def time_unit(name: str) -> int | None:
    """The nanoseconds in the unit that a name such as `Time (ms)` gives."""
    return next((_UNIT_NAMES[word] for word in words(name)[-1:] if word in _UNIT_NAMES), None)
