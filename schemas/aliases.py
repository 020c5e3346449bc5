"""Fields that go by a number, whose name was sent earlier in another record, as in Sparkplug.

That record may lie in another source partition, or be long deleted, so a decoder cannot look it up. It
passes both on as readings with marked field names. These meet in the stream's internal partition, where
`Aliases` puts the names in. Its memory is saved with the partition, so it is exact through restarts.
"""

import functools
import re
from dataclasses import dataclass, field, replace

from driftwire.schemas.names import Names, series_name, split_series
from driftwire.schemas.readings import Reading, Readings

UNWATCHED = -1  # in place of a width: the alias is not a number to watch
HELD_MS = 30_000  # for which a reading waits for names that another source partition may still bring
HELD_VALUES = 100_000  # per internal partition
MOST_NAMES = 1_000_000  # per internal partition
NO_NAME = "no birth message has named its aliases; have the edge node send a rebirth"

_MARKED = re.compile(r"\0(?:alias (\d{1,20})|name (\d{1,20}) (.*))", re.DOTALL)
_mark = functools.lru_cache(maxsize=1 << 14)(_MARKED.fullmatch)


@functools.lru_cache(maxsize=1 << 14)
def use(alias: int) -> str:
    """The name of a field that has only its alias."""
    return f"\0alias {alias}"


def definition(alias: int, name: str) -> str:
    """The name of a field that defines an alias. Its value is `UNWATCHED`, or the bits for `signed`."""
    return f"\0name {alias} {name}"


def signed(value: float, bits: int) -> float:
    """A signed integer of this width, from the unsigned one in which it travels. 0 bits leave it alone."""
    if not bits or not 0 <= value < 2**32:
        return value
    return (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def has_aliases(readings: Readings) -> bool:
    return not readings.series.data.all() and b"\xff\0" in readings.series.data.tobytes()


@dataclass
class Meaning:
    since: int  # event time
    name: str
    bits: int


@dataclass
class Held:
    due: int  # on the partition's clock, in milliseconds
    key: str
    time: int
    values: dict[str, float]
    label: str | None


@dataclass
class StreamAliases:
    seen: int = 0  # on the partition's clock
    # By alias: its latest meaning, after the one before it, which late readings may still need.
    meanings: dict[str, list[Meaning]] = field(default_factory=dict)
    held: list[Held] = field(default_factory=list)


Rows = list[tuple[str, Reading]]  # each reading with its topic


@dataclass
class Aliases:
    streams: dict[str, StreamAliases] = field(default_factory=dict)  # by topic, a blank, and key

    def renamed(self, readings: Readings, now: int) -> Readings | None:
        """What `resolve` gives, where only the series' names change, as is usual; or else None."""
        names, earliest = [], readings.times.min()
        for topic, key, fields in map(split_series, readings.series):
            stream, named = self.streams.get(f"{topic} {key}"), list(fields)
            for number, mark in enumerate(map(_mark, fields)):
                if mark:
                    known = stream.meanings.get(mark[1]) if stream else None
                    if (
                        not stream
                        or not known
                        or known[-1].bits
                        or (known[1:] and earliest < known[-1].since)
                    ):
                        return None
                    named[number], stream.seen = known[-1].name, now
            if len(set(named)) < len(named):
                return None
            names.append(series_name(topic, key, named))
        return replace(readings, series=Names.of(names))

    def resolve(self, readings: Readings, now: int) -> Rows:
        """The readings whose names are now known, earlier ones included. The others are held."""
        ready: Rows = []
        room = MOST_NAMES - sum(len(stream.meanings) for stream in self.streams.values())
        for topic, reading in readings.rows():
            marks = [mark for name in reading.values if (mark := _mark(name))]
            if not marks:
                ready.append((topic, reading))
                continue
            stream = self.streams.setdefault(f"{topic} {reading.key}", StreamAliases())
            stream.seen = now
            if defined := [mark for mark in marks if mark[2]]:
                for mark in defined:
                    room -= mark[2] not in stream.meanings
                    if room >= 0 or mark[2] in stream.meanings:
                        bits = reading.values[mark[0]]
                        bits = int(bits) if bits in (0, 8, 16, 32) else UNWATCHED
                        _define(stream, mark[2], Meaning(reading.time, mark[3], bits))
                waiting, stream.held = stream.held, []
            else:
                waiting = [Held(now + HELD_MS, *reading)]
            for held in waiting:
                if (values := _named(stream, held)) is None:
                    stream.held.append(held)
                elif values:
                    ready.append((topic, Reading(held.key, held.time, values, held.label)))
        return ready

    def give_up(self, now: int) -> Rows:
        """Drop the readings that have waited too long, and those for which there is no room."""
        dropped: Rows = []
        room = HELD_VALUES
        for name, stream in list(self.streams.items()):
            if stream.held:
                kept = []
                for held in stream.held:
                    if held.due > now and len(held.values) <= room:
                        kept.append(held)
                        room -= len(held.values)
                    else:
                        values = {name.lstrip("\0"): value for name, value in held.values.items()}
                        dropped.append((name.partition(" ")[0], Reading(held.key, held.time, values)))
                stream.held = kept
            if not stream.held and not stream.meanings:
                del self.streams[name]
        return dropped

    def forget(self, before: int) -> None:
        self.streams = {name: one for name, one in self.streams.items() if one.seen >= before or one.held}


def _define(stream: StreamAliases, alias: str, meaning: Meaning) -> None:
    known = stream.meanings.setdefault(alias, [])
    if not known or (known[-1].name, known[-1].bits) != (meaning.name, meaning.bits):
        known[:] = [*known[-1:], meaning]


def _named(stream: StreamAliases, held: Held) -> dict[str, float] | None:
    """The values by their names. None while an alias is unknown."""
    values = {}
    for name, value in held.values.items():
        if not (mark := _mark(name)):
            values[name] = value
            continue
        if not (known := stream.meanings.get(mark[1])):
            return None
        meaning = known[0] if known[0].since <= held.time < known[-1].since else known[-1]
        if meaning.bits != UNWATCHED:
            values[meaning.name] = signed(value, meaning.bits) if meaning.bits else value
    return values
