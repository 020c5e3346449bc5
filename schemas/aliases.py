"""What a decoder cannot know from one record: Sparkplug's aliases, datatypes, births and deaths.

The record that says so may lie in another source partition, or be long deleted. So the decoder passes it on
as a *note*: a reading with marked field names. Notes and readings meet in the stream's internal partition,
where `Aliases` puts the names in. Its memory is saved with the partition, so it is exact through restarts.
"""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import NamedTuple

from driftwire.schemas.readings import Reading, Readings

UNWATCHED = -1  # in place of a width: the alias is not a number to watch
HELD_MS = 30_000  # for which a reading waits for names that another source partition may still bring
HELD_VALUES = 100_000  # per internal partition
MOST_NAMES = 1_000_000  # per internal partition
NO_NAME = "no birth message has named its aliases; have the edge node send a rebirth"

# The first field of each other note. It defines an impossible alias, so earlier releases pass over it.
_NOTE = f"\0name {10**20 - 1} "
BIRTH, DEATH = _NOTE + "birth", _NOTE + "death"  # of the note's stream
NULL = _NOTE + "null"  # the note's other fields have no value any more
HISTORICAL = _NOTE + "historical"  # how many readings were left out as such
EVERYWHERE = _NOTE + "node "  # these go to every internal partition, as the node's devices may be in any
NODE_BIRTH, NODE_DEATH = EVERYWHERE + "birth", EVERYWHERE + "death"  # the value is its bdSeq
NO_SESSION = -1  # in place of that

_MARKED = re.compile(r"\0(?:alias (\d{1,20})|name (\d{1,20}) (.*))", re.DOTALL)
_mark = functools.lru_cache(maxsize=1 << 14)(_MARKED.fullmatch)


@functools.lru_cache(maxsize=1 << 14)
def use(alias: int) -> str:
    """The name of a field that has only its alias."""
    return f"\0alias {alias}"


@functools.lru_cache(maxsize=1 << 14)
def alias_of(address: str) -> int:
    """An alias for what is addressed by text. It is above Sparkplug's own, which have 64 bits."""
    return 2**64 + int.from_bytes(blake2b(address.encode(errors="surrogateescape"), digest_size=8).digest())


def is_note(fields: Sequence[str]) -> bool:
    return fields[0].startswith("\0name ") and bool(_mark(fields[0]))


def definition(alias: int, name: str) -> str:
    """The name of a field that defines an alias. Its value is `UNWATCHED`, or the bits for `signed`."""
    return f"\0name {alias} {name}"


def signed(value: float, bits: int) -> float:
    """A signed integer of this width, from the unsigned one in which it travels. 0 bits leave it alone.

    With 64 bits it is the other way round, as those are read as signed.
    """
    if bits == 64:
        return value + 2.0**64 if value < 0 else value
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


class Naming(NamedTuple):
    """What a series' fields stand for, from one time to another."""

    names: list[str | None]  # None for one that is left out
    bits: list[int]  # for `signed`
    since: int
    until: int


Rows = list[tuple[str, Reading]]  # each reading with its topic


@dataclass
class Aliases:
    streams: dict[str, StreamAliases] = field(default_factory=dict)  # by topic, a blank, and key

    @functools.cached_property
    def _count(self) -> int:
        return sum(len(stream.meanings) for stream in self.streams.values())

    @functools.cached_property
    def _may_hold(self) -> bool:
        """Spares `give_up` a look at every stream for every batch."""
        return True

    def naming(self, topic: str, key: str, fields: Sequence[str], time: int) -> Naming | None:
        """None while an alias is unknown. A field that has its name may get a datatype from a birth."""
        meanings = stream.meanings if (stream := self.streams.get(f"{topic} {key}")) else {}
        names: list[str | None] = []
        bits, since, until = [], -(2**63), 2**63 - 1
        for name in fields:
            mark = _mark(name)
            known = meanings.get(mark[1] if mark else str(alias_of(name))) if meanings else None
            if not known:
                if mark:
                    return None
                known = [Meaning(0, name, 0)]
            meaning = known[-1]
            if len(known) > 1:
                first, last = known[0].since, meaning.since
                if first <= time < last:
                    meaning, since, until = known[0], max(since, first), min(until, last - 1)
                elif time >= last:
                    since = max(since, last)
                else:
                    until = min(until, first - 1, last - 1)
            names.append(None if meaning.bits == UNWATCHED else meaning.name)
            bits.append(max(meaning.bits, 0))
        if len(lasts := {name: at for at, name in enumerate(names)}) < len(names):
            names = [name if lasts[name] == at else None for at, name in enumerate(names)]
        return Naming(names, bits, since, until)

    def define(self, topic: str, note: Reading, now: int) -> list[Reading]:
        """Returns the readings that were held, and whose aliases are now known."""
        stream = self._stream(topic, note.key, now)
        for name, bits in note.values.items():
            if (mark := _mark(name)) and mark[2] and (mark[2] in stream.meanings or self._count < MOST_NAMES):
                self._count += mark[2] not in stream.meanings
                meaning = Meaning(note.time, mark[3], int(bits) if bits in (0, 8, 16, 32, 64) else UNWATCHED)
                known = stream.meanings.setdefault(mark[2], [])
                if not known or (known[-1].name, known[-1].bits) != (meaning.name, meaning.bits):
                    known[:] = [*known[-1:], meaning]
        waiting, stream.held, ready = stream.held, [], []
        for held in waiting:
            if self.naming(topic, held.key, list(held.values), held.time):
                ready.append(Reading(held.key, held.time, held.values, held.label))
            else:
                stream.held.append(held)
        return ready

    def hold(self, topic: str, reading: Reading, now: int) -> None:
        self._stream(topic, reading.key, now).held.append(Held(now + HELD_MS, *reading))

    def touch(self, topic: str, key: str, now: int) -> None:
        """The stream is still sending."""
        if stream := self.streams.get(f"{topic} {key}"):
            stream.seen = now

    def resolve(self, readings: Readings, now: int) -> Rows:
        """For a sample: the readings as they were sent, with their names. Those with none yet are held."""
        named: Rows = []
        for topic, sent in readings.rows():
            if next(iter(sent.values)).startswith(_NOTE):
                continue
            for reading in self.define(topic, sent, now) if is_note(list(sent.values)) else [sent]:
                if not (naming := self.naming(topic, reading.key, list(reading.values), reading.time)):
                    self.hold(topic, reading, now)
                    continue
                triples = zip(naming.names, reading.values.values(), naming.bits, strict=True)
                if values := {name: signed(value, bits) for name, value, bits in triples if name is not None}:
                    named.append((topic, reading._replace(values=values)))
        return named

    def give_up(self, now: int) -> Rows:
        """Drop the readings that have waited too long, and those for which there is no room."""
        dropped: Rows = []
        room = HELD_VALUES
        for name, stream in list(self.streams.items()) if self._may_hold else ():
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
        self._may_hold = room < HELD_VALUES
        return dropped

    def forget(self, before: int) -> None:
        self.streams = {name: one for name, one in self.streams.items() if one.seen >= before or one.held}
        self.__dict__.pop("_count", None)

    def _stream(self, topic: str, key: str, now: int) -> StreamAliases:
        stream = self.streams.setdefault(f"{topic} {key}", StreamAliases())
        stream.seen, self._may_hold = now, True
        return stream
