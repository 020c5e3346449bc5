"""Sessions: what a stream's earlier records say about its later ones. They stand before the join.

Fields get their names and types from births (`schemas/aliases.py`). A stream that reports by exception has
its last values held (`holding.py`). A death makes a stream silent until it sends again (`nodes.py`).

One kernel does this for every reading. It stops where Python must bind a new series, or take a note.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from driftwire.agents import notices
from driftwire.agents.detect.admission import Refused
from driftwire.agents.detect.events import rejected_event
from driftwire.agents.detect.join import Keeps
from driftwire.agents.detect.join.table import ALWAYS, NEVER, SavedTable, Stream
from driftwire.agents.detect.reporting import Reporter
from driftwire.agents.detect.sessions import holding
from driftwire.agents.detect.sessions.last_values import MOST_CACHED_BYTES, LastValues, node_of
from driftwire.agents.detect.sessions.nodes import SKEW_NS, Node
from driftwire.agents.detect.sessions.rows import Rows
from driftwire.agents.detect.watch import Watch
from driftwire.agents.routing import GRACE_SECONDS, scope_name
from driftwire.schemas import aliases as marks
from driftwire.schemas.aliases import NO_NAME, Aliases
from driftwire.schemas.assets import member_of
from driftwire.schemas.directory import UNKNOWN
from driftwire.schemas.events import Event
from driftwire.schemas.log import Origin, rejection_of
from driftwire.schemas.names import PART, series_name, split_series
from driftwire.schemas.readings import Reading, Readings

# While a stream is quiet, its rows are filled in this long after their time. MQTT notices a lost node within
# 90 s at the usual keep-alive, and until then its values must not look stuck. A jump waits less.
PATIENCE_MS, WARY_PATIENCE_MS = 120_000, 1000
UNWATCHED_MS = 120_000  # after which a stream that the watch does not have is forgotten
UNUSED_NODE_MS = 3_600_000  # the same for a node that has no stream in this partition
FIXED_MIXES = 2  # of fields: those of a birth, and of its data

Deliver = Callable[[Readings], list[Event]]


@dataclass
class SavedSessions:
    values: SavedTable = field(default_factory=SavedTable)
    nodes: list[tuple[Stream, Node]] = field(default_factory=list)


class Sessions:
    def __init__(
        self,
        watch: Watch,
        aliases: Aliases,
        saved: Iterable[SavedSessions] = (),
        keeps: Keeps = lambda *_: True,
    ) -> None:
        """Under the watch's present rules, with the saved state of the streams that `keeps` chooses."""
        self._watch, self._aliases = watch, aliases
        self._table, self._nodes = LastValues(watch.rules), dict[Stream, Node]()
        for one in saved:
            self._table.load(one.values, keeps)
            self._nodes |= {name: replace(node) for name, node in one.nodes}
        self._rows = Rows(self._table)
        watch.is_dead_at = (
            self._table.is_dead_at
        )  # no cycle, so a partition that is given up is freed at once

    @property
    def is_used(self) -> bool:
        return bool(self._table.streams or self._nodes)

    def topics_in(self, readings: Readings, topics: Iterable[str] | None = None) -> set[str]:
        """Those of the readings' topics whose readings must come here."""
        rules, found = self._watch.rules, set()
        if rules.by_exception or self._table.topics:
            topics = (
                {n.partition(PART)[0].decode() for n in readings.series} if topics is None else set(topics)
            )
            found = {t for t in topics if t in self._table.topics or rules.by_exception_for(t) is not None}
            if found == topics:
                return found
        if marks.has_aliases(readings):
            found |= {name.partition(PART)[0].decode() for name in readings.series if PART + b"\0" in name}
        return found

    def process(self, readings: Readings, deliver: Deliver) -> list[Event]:
        """`deliver` is given the rows, some at a time, and returns their events."""
        self._rows.deliver = deliver
        self._take(readings)
        return self._rows.finish() + self.nameless()

    def topic_clocks(self) -> list[int]:
        """For how long each of its topics has been read to the end, in milliseconds."""
        clocks = self._watch.clocks.topics
        return [clocks[topic].watched if topic in clocks else 0 for topic in self._table.topics]

    def tick(self, before: list[int]) -> list[Event]:
        """`before` is what `topic_clocks` gave before the tick was taken."""
        table, watch, records = self._table, self._watch, self._table.records
        if not len(records):
            return self.nameless()
        more = np.subtract(self.topic_clocks(), before)[records["topic"]]
        grace = np.array([self._grace_ms(topic) for topic in table.topics])[records["topic"]]
        records["quiet"] = np.where(records["quiet"] < 0, np.sign(more) - 1, records["quiet"] + more)
        is_dead = self._are_dead()
        filled = records["quiet"] - grace - np.where(records["wary"] > 0, WARY_PATIENCE_MS, PATIENCE_MS)
        is_due = (filled > 0) & (records["filled"] < holding.MOST_FILLED) & (records["width"] > 0) & ~is_dead
        self._rows.deliver = self._watch_unheard
        for number in self._in_order(is_due & (more > 0)):
            if (slot := self._slot(number)) is not None and not watch.streams.slots["silent"].item(slot):
                self._rows.fill(
                    number, min(records["time"].item(number) + filled.item(number) * 10**6, ALWAYS)
                )
        self._silence(self._in_order(is_dead & (more > 0)))
        return self._rows.finish() + self.nameless()

    def has_died(self, topic: str, key: str) -> bool:
        """Ever. Such a stream may be silent under a profile that has no `silent_after`."""
        return self._table.is_dead_at(topic, key, NEVER + 1)

    def nameless(self) -> list[Event]:
        """Dead letters for the readings that can wait for their names no longer."""
        watch, letters = self._watch, []
        for topic, reading in self._aliases.give_up(watch.clocks.age):
            watch.refusals += 1
            record = rejection_of(-1, reading.time, reading.key, NO_NAME, reading.as_json())
            letters.append(rejected_event(Origin(topic, "", -1), record, watch.refusals))
        for topic in {letter["topic"] for letter in letters}:
            text = f"readings are being rejected: {NO_NAME}"
            notices.post("rejected", topic, text, "aliases", notices.REJECTED_SECONDS)
        return letters

    def swept(self, milliseconds: int) -> "Sessions":
        """So much time has passed. Without the streams and nodes that are no longer needed."""
        table, rules, records = self._table, self._watch.rules, self._table.records
        for number in np.flatnonzero(records["idle"] == 0).tolist():
            self._aliases.touch(*table.streams[number], self._watch.clocks.age)
        records["idle"] += milliseconds
        gone = set()
        for number in np.flatnonzero(records["idle"] > UNWATCHED_MS).tolist():
            if self._slot(number) is None:
                member = member_of(rules.assets, *table.streams[number])
                lasts = rules.profiles[rules.profile_for(member.asset)].expire_after if member else 0
                gone |= {table.streams[number]} if records["idle"][number] > lasts * 1000 else set()
        for name, node in self._nodes.items():
            node.idle = 0 if name in table.of_node else node.idle + milliseconds
        self._nodes = {name: node for name, node in self._nodes.items() if node.idle < UNUSED_NODE_MS}
        return self.renewed(lambda *stream: stream not in gone) if gone else self

    def renewed(self, keeps: Keeps = lambda *_: True) -> "Sessions":
        """The same state under the watch's present rules."""
        return Sessions(self._watch, self._aliases, [self.save()], keeps)

    def save(self) -> SavedSessions:
        return SavedSessions(self._table.save(), list(self._nodes.items()))

    def size(self) -> int:
        """About how many bytes `save` gives."""
        return self._table.size() + 150 * len(self._nodes)

    def _take(self, readings: Readings, is_batch: bool = True) -> None:
        table, rows, edges = self._table, self._rows, readings.value_edges()
        rows.begin(readings)
        codes, bindings, position = table.bindings.find(readings.series), table.bindings, 0
        if is_batch:
            table.combine(readings.series, codes)
        while (position := rows.take(codes, edges, position)) < len(readings):
            if table.cached > MOST_CACHED_BYTES:
                rows.flush()
                table.forget_bindings()
            if table.bindings is not bindings:
                codes[:], bindings = UNKNOWN, table.bindings
            number = readings.series_of.item(position)
            (series,) = readings.series.pick(np.array([number]))
            topic, key, fields = split_series(series)
            time = readings.times.item(position)
            try:
                if not marks.is_note(fields) and (naming := self._aliases.naming(topic, key, fields, time)):
                    codes[number] = self._bind(series, (topic, key), naming, time)
                    self._bind_singly((topic, key), fields, time)
                    continue
                values = dict(
                    zip(fields, readings.values[edges[position] :][: len(fields)].tolist(), strict=True)
                )
                if ready := self._note(topic, Reading(key, time, values)):
                    self._take(Readings.of(topic, ready), is_batch=False)
                    rows.begin(readings)
                    if table.bindings is not bindings:
                        codes[:], bindings = UNKNOWN, table.bindings
            except Refused as refusal:
                rows.flush()  # so that dead letters are numbered in order
                rows.events += self._watch.dead_letters(
                    readings, np.array([position]), {number: str(refusal)}
                )
            position += 1

    def _bind(self, series: bytes, stream: Stream, naming: marks.Naming, time: int) -> int:
        table, number = self._table, self._number(stream)
        if table.records["holds"].item(number):
            places = table.places(number)
            if new := [name for name in naming.names if name is not None and name not in places]:
                self._rows.fill(number, time)
                table.widen(number, new)
        return table.bind(series, number, naming)

    def _bind_singly(self, stream: Stream, fields: tuple[str, ...], time: int) -> None:
        """Once a stream has shown that its mix varies, so that `combine` can bind further mixes."""
        table, number = self._table, self._table.numbers[stream]
        if table.mixes[number] > FIXED_MIXES and table.records["holds"].item(number):
            for name in fields:
                if not table.is_bound(series := series_name(*stream, [name]), number) and (
                    naming := self._aliases.naming(*stream, [name], time)
                ):
                    table.bind(series, number, naming)

    def _number(self, stream: Stream) -> int:
        if (number := self._table.numbers.get(stream)) is None:
            number = self._table.add(stream)
            if node := self._nodes.get(node_of(*stream)):
                self._table.records["died"][number] = node.died
        return number

    def _note(self, topic: str, reading: Reading) -> list[Reading]:
        """Take what is no row. Returns the readings that have been waiting for it."""
        (first, value), stream, time = next(iter(reading.values.items())), (topic, reading.key), reading.time
        if first in (marks.NODE_BIRTH, marks.NODE_DEATH):
            self._note_node(stream, first == marks.NODE_BIRTH, int(value), time)
        elif first == marks.HISTORICAL:
            self._watch.counts["late"] += max(int(value), 0)
            text = "values that are marked `is_historical` are counted as late, and are not judged"
            notices.post("doubt", topic, text, "historical", notices.REJECTED_SECONDS)
        elif first in (marks.BIRTH, marks.DEATH, marks.NULL):
            with suppress(Refused):  # its readings will be dead letters
                self._note_stream(self._number(stream), first, reading)
        elif marks.is_note(tuple(reading.values)):
            if (number := self._table.numbers.get(stream)) is not None:
                self._table.records["version"][number] += 1
            return self._aliases.define(topic, reading, self._watch.clocks.age)
        else:
            self._aliases.hold(topic, reading, self._watch.clocks.age)
        return []

    def _note_stream(self, number: int, note: str, reading: Reading) -> None:
        table, time = self._table, reading.time
        record = table.records[number]
        if note == marks.DEATH:
            self._die([number], [time])
        elif note == marks.BIRTH:  # it has every field, so one that it lacks is gone
            record["born"], record["died"] = time, record["died"] - (record["died"] == time)
            table.let_go(number, table.own_cells(number)["time"] < time)
        else:
            namings = (self._aliases.naming(*table.streams[number], (name,), time) for name in reading.values)
            names = {naming.names[0] for naming in namings if naming}
            if not names.isdisjoint(places := table.places(number)):
                self._rows.fill(number, time)
                is_named = np.array([name in names for name in places])
                table.let_go(number, is_named & (table.own_cells(number)["time"] <= time))

    def _note_node(self, name: Stream, is_birth: bool, session: int, time: int) -> None:
        if name not in self._nodes and len(self._nodes) >= self._watch.rules.limits.streams_per_partition:
            return
        node, records = self._nodes.setdefault(name, Node()), self._table.records
        numbers = sorted(self._table.of_node.get(name, ()), key=self._table.streams.__getitem__)
        if is_birth:
            before = node.died
            node.is_born(session, time)
            if node.died >= time:
                self._die(numbers, [node.died] * len(numbers))
            elif before >= time:  # its clock is behind the one that dated its death
                ended = [n for n in numbers if records["died"][n] >= before]
                records["died"][ended] = time - 1
        elif node.dies(session, time):
            lasts = np.maximum(records["time"][numbers], records["born"][numbers]).tolist()
            self._die(numbers, [last if time < last <= time + SKEW_NS else time for last in lasts])

    def _die(self, numbers: list[int], times: list[int]) -> None:
        records, dead = self._table.records, []
        for number, time in zip(numbers, times, strict=True):
            record = records[number]
            record["died"] = max(record["died"], time)
            if time >= max(record["time"], record["born"]):
                if record["wary"]:  # as would have been done by now, had this not been a backlog
                    self._rows.fill(number, time)
                dead.append(number)
        self._silence(dead)

    def _silence(self, numbers: list[int]) -> None:
        """As `silent_after` would: a mute delays it, and so does maintenance."""
        if numbers:
            self._rows.flush()
        for number in numbers:
            streams, slot = self._watch.streams, self._slot(number)
            if slot is None or streams.slots["silence_alerted"].item(slot):
                continue
            reporter, (group, row) = Reporter(self._watch, slot), streams.home(slot)
            quiet = max(self._table.records["quiet"].item(number), 1)
            is_due = not reporter.muted and group.fleet.silence_counted(row, quiet * 10**6)
            if is_due and not streams.slots["silent"].item(slot):
                self._rows.events += reporter.silent()
            if streams.slots["silent"].item(slot):
                self._rows.events += reporter.still_silent(quiet)

    def _watch_unheard(self, rows: Readings) -> list[Event]:
        """Rows that no reading brought about keep no stream from falling silent, or from expiring."""
        streams, members = self._watch.streams, ["seen", "heard", "repeated"]
        slots = [streams.by_name[PART.join(name.split(PART, 2)[:2])] for name in rows.series]
        before = [streams.slots[member][slots] for member in members]
        events = self._watch.process(rows)
        for member, column in zip(members, before, strict=True):
            streams.slots[member][slots] = column
        return events

    def _are_dead(self) -> np.typing.NDArray[np.bool_]:
        records = self._table.records
        last = np.maximum(records["time"], records["born"])
        is_dead: np.typing.NDArray[np.bool_] = (records["died"] >= last) & (records["died"] != NEVER)
        return is_dead

    def _in_order(self, mask: np.typing.NDArray[np.bool_]) -> list[int]:
        return sorted(np.flatnonzero(mask).tolist(), key=self._table.streams.__getitem__)

    def _slot(self, number: int) -> int | None:
        streams = self._watch.streams
        return streams.by_name.get(streams.name_of(*self._table.streams[number]))

    def _grace_ms(self, topic: str) -> int:
        """For how long a reading may wait between here and the watch."""
        rules = self._watch.rules
        return rules.grace_ms(topic) or (round(GRACE_SECONDS * 1000) if scope_name(rules, topic) else 0)
