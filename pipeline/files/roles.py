"""Gives each column of a table its role. The survey chooses, as it does for records."""

from typing import NamedTuple

import numpy as np

from driftwire.pipeline.files.dates import NO_TIME
from driftwire.pipeline.files.notes import listed
from driftwire.pipeline.files.quality import Flag, find_flags
from driftwire.pipeline.files.sample import Column, Sample
from driftwire.pipeline.files.timing import Timing
from driftwire.schemas.formats.mapping import RESERVED
from driftwire.schemas.survey import choose_fields, vocabulary
from driftwire.schemas.survey.choose_key import choose_key, divided
from driftwire.schemas.survey.choose_time import turns_back
from driftwire.schemas.survey.series import Streams, count


class Roles(NamedTuple):
    timing: Timing
    key: list[Column]
    fields: list[Column]
    label: list[Column]
    flags: list[Flag]
    suspects: list[Column]  # constant, and so perhaps the key of a file that is sorted by sensor


def _key(columns: list[Column], fields: list[Column], streams: Streams, is_timed: bool) -> list[Column]:
    """The columns that are called a sensor's, even if it is the only one, and those that divide them."""
    size, key = len(streams.codes), [column for column in columns if column.is_called("key")][:1]
    if key:
        return key
    is_long = any(field.is_called("value|reading") for field in fields)
    for column in sorted(columns, key=lambda column: column.is_called("id|name")):
        is_thing = column.is_called(vocabulary.THING_COLUMN) and 10 * column.distinct <= size
        is_id = is_long or is_thing or vocabulary.is_identifier(column.trail)
        is_id &= column.is_whole and fields != [column]
        is_plain = column.is_called("id|name") and 2 * column.distinct <= size and not column.wanders
        is_named = is_plain or column.is_called(vocabulary.SENSOR_COLUMN)
        is_named &= is_id or column.kind == "text"
        if is_named and (not key or count(divided([*key, column], size)) > count(divided(key, size))):
            key.append(column)
    free = [c for c in columns if c not in key and c.kind != "time" and 2 <= c.distinct <= size / 2]
    fields = [field for field in fields if field not in key]
    more = choose_key(free, fields, streams.split(divided(key, size)), np.arange(size), is_timed)
    return [column for column in columns if column in key or column in more]


def _why_left_out(column: Column) -> str | None:
    if column.kind == "text":
        return "text" if 2 * column.distinct >= len(column.cells) else "text; --key makes a stream of each"
    if column.path in RESERVED and column.is_called("key|label"):
        return "never a field"
    is_called_time = column.path in RESERVED or vocabulary.is_plain_time(column.trail)
    if column.kind == "time" or (is_called_time and not column.wanders):
        return "another time"
    is_counter = column.is_called(vocabulary.COUNTER_COLUMN) if column.title else column.at == 0
    counts = column.distinct > min(9, len(column.cells) - 1) and turns_back(column.numbers) < 0.05
    is_table = column.title == "table"  # InfluxDB numbers its tables
    return "row numbers" if column.is_whole and ((is_counter and counts) or is_table) else None


def _fields(columns: list[Column], streams: Streams, sample: Sample) -> list[Column]:
    """The columns of measurements. A named column that is still empty may be a sensor that starts late."""
    present = [column for column in columns if column.title or column.kind != "empty"]
    reasons = {column: reason for column in present if (reason := _why_left_out(column))}
    judged = choose_fields.left_out([c for c in present if c.is_numeric and c not in reasons], streams)
    reasons |= {column: judged[column] for column in present if judged.get(column) in choose_fields.CERTAIN}
    if left_out := listed([f"{column.path} ({reasons[column]})" for column in present if column in reasons]):
        sample.notes.chose(f"left out: {left_out}")
    if len(reasons) == len(present):
        raise sample.error(f"no column holds numbers to watch{left_out and ': '}{left_out}; see --fields")
    return [column for column in present if column not in reasons]


def choose_roles(sample: Sample) -> Roles:
    options, say = sample.options, sample.notes.chose
    key, fields, label = map(sample.named, ("key", "fields", "label"))
    if options.label is None:
        label = [c for c in sample.columns if c.title.lower() == "label" and c not in key + fields]
    free = [column for column in sample.columns if column not in key + fields + label]
    timing = Timing(sample, free)
    times = timing.sampled
    free = [column for column in free if column not in timing.columns]
    # Repeated headers and footers would blur what the rows of data show.
    rows = np.any([np.zeros(len(sample.block.lines)), *(~np.isnan(c.numbers) for c in free + fields)], 0)
    is_timed = np.full(len(rows), True) if times is None else times != NO_TIME
    rows = rows & is_timed if (rows & is_timed).any() else is_timed
    if len(at := np.flatnonzero(rows)) < len(rows):
        own = {column: column.within(at.tolist()) for column in sample.columns}
        sample = sample._replace(columns=[*own.values()])
        free, key, fields = ([own[column] for column in some] for some in (free, key, fields))
    streams = Streams(np.zeros(len(at), np.int64), (at if times is None else times[at]).astype(np.float64))
    numbers = fields or [c for c in free if c.is_numeric and not vocabulary.is_identifier(c.trail)]
    flags = find_flags(sample, free, numbers)
    free = [column for column in free if all(column is not flag.column for flag in flags if flag.is_sure)]
    if options.key is None:
        key = _key(free, [c for c in numbers if c in free + fields], streams, times is not None)
    paths, streams = [column.path for column in key], streams.split(divided(key, len(at)))
    say(f"key: {' + '.join(paths) or 'none, so one stream (--key, --stream)'}")
    sample.notes.key_columns = paths
    fields = fields or _fields([column for column in free if column not in key], streams, sample)
    for field in fields[:5] if options.key is None and not label else ():
        if streams.ties_in_a_row() and streams.has_stacked_levels(field.numbers):
            raise sample.error(
                f"{field.path} has several levels at each time, as if of several sensors; name the column "
                "that tells them apart with --key, or give --key '' for one stream"
            )
    if label:
        say(f"label: {' + '.join(column.path for column in label)}")
    suspects = [c for c in free if c not in key and c.distinct == 1 and (c.kind == "text" or c.is_whole)]
    return Roles(timing, key, fields, label, flags, suspects if options.key is None else [])
