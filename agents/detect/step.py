"""The detect step: an entry of the internal log goes in, and events come out.

Its state and its events are a function of the entries, with their offsets and stamps, and of nothing else.
`replay` and `Monitor` have no log: they give their readings to `feed`, and say when these `end`.
"""

from functools import cache, partial

import numpy as np

from driftwire.agents.detect import silence
from driftwire.agents.detect.admission import idle_streams
from driftwire.agents.detect.clocks import LONGEST_STEP_MS
from driftwire.agents.detect.commands import matches
from driftwire.agents.detect.deduplication import Deduplicator
from driftwire.agents.detect.events import controlled_event, rejected_event
from driftwire.agents.detect.join import Join, handover
from driftwire.agents.detect.join.watermarks import Watermarks
from driftwire.agents.detect.lessons import Lessons
from driftwire.agents.detect.profiles import settings_of
from driftwire.agents.detect.reorder import Reorder
from driftwire.agents.detect.reporting import Reporter, noted
from driftwire.agents.detect.sessions import Sessions
from driftwire.agents.detect.streams import Group
from driftwire.agents.detect.watch import Watch
from driftwire.detectors.fleet import Fleet
from driftwire.schemas.aliases import Aliases
from driftwire.schemas.assets import patterns_of
from driftwire.schemas.commands import SIBLINGS_STAY, Issued
from driftwire.schemas.config import NOT_IN_CONFIG, Rules
from driftwire.schemas.events import Event
from driftwire.schemas.log import Batch, CommandEntry, Entry, LessonPart, Rejections, Tick
from driftwire.schemas.names import PART
from driftwire.schemas.readings import Readings
from driftwire.schemas.times import format_time

EXPIRY_INTERVAL_MS = 1000  # between searches for idle streams
QUIET_TICK_MS = 60_000  # between the ticks of a partition that has streams and no readings
JOIN_INTERVAL_MS = 200  # between releases of what is joined, however many workers report
JOIN_SWEEP_INTERVAL_MS = 60_000  # between searches for what the join can forget
FORGET_INTERVAL_MS = 3_600_000  # between searches for unused topics
# How long an unused topic is remembered. It is four times Kafka's default retention, so that the records
# which its deduplication marks guard against are gone first.
TOPIC_MEMORY_MS = 30 * 86_400_000


class Detect:
    """One internal partition."""

    def __init__(self, rules: Rules) -> None:
        self.watch = Watch(rules)
        self.deduplicator = Deduplicator()
        self.reorder = Reorder()
        self.aliases = Aliases()
        self.sessions = Sessions(self.watch, self.aliases)
        self.join = Join(self.watch)
        self.watermarks = Watermarks()
        self.lessons = Lessons()

    def feed(self, readings: Readings) -> list[Event]:
        """Take readings from no log."""
        if not (topics := self.sessions.topics_in(readings)):
            return self.feed_rows(readings)
        is_own = np.array([topic in topics for topic in _topics(readings)])[readings.series_of]
        own, rest = readings.take(np.flatnonzero(is_own)), readings.take(np.flatnonzero(~is_own))
        return self.sessions.process(own, self.feed_rows) + self.feed_rows(rest)

    def feed_rows(self, readings: Readings, complete_before: int | None = None) -> list[Event]:
        """`feed`, past the sessions. Readings that are joined wait until `complete_before` passes them."""
        assets = self.watch.rules.assets
        if (rest := self.join.hold(readings, patterns_of(assets) if assets else "")) is not None:
            readings = readings.take(rest)
        events = self.watch.process(readings) if len(readings) else []
        return events if complete_before is None else events + self.join.release_before(complete_before)

    def end(self) -> list[Event]:
        """No more readings will come, so nothing waits any longer."""
        watch = self.watch
        watch.clocks.advance(watch.clocks.now + LONGEST_STEP_MS)
        events = watch.process(released) if (released := self.reorder.release(watch.clocks.now)) else []
        return events + self.sessions.nameless() + self.join.release_all()

    def apply(self, entry: Entry, offset: int, stamp: int) -> list[Event]:
        """Take the entry at `offset`, which the broker stamped at `stamp` milliseconds."""
        watch, clocks = self.watch, self.watch.clocks
        events = self._advance(stamp)
        if released := self.reorder.release(clocks.now):
            events += watch.process(released)
        match entry:
            case Batch():
                new = self.deduplicator.new_readings(entry, clocks.age)
                events += self._batch(new) + self.join.make_room()
            case Rejections():
                events += [
                    rejected_event(entry.origin, r)
                    for r in self.deduplicator.new_rejections(entry, clocks.age)
                ]
            case Tick():
                before = self.sessions.topic_clocks()
                events += self._tick(entry) + silence.end_unread(watch, entry.unread)
                events += silence.report(watch, self.join)
                events += self.sessions.tick(before)
            case CommandEntry():
                events += self._apply_command(entry.command)
            case LessonPart():
                events += self.lessons.take(entry, watch)
            case Rules():
                events += self._apply_rules(entry, f"{offset}@{stamp}")
        return events

    def _advance(self, stamp: int) -> list[Event]:
        """Move the clocks on, raise what a mute that has run out held back, and drop what is long idle."""
        watch, clocks, before = self.watch, self.watch.clocks, self.watch.clocks.age
        is_unmuting = watch.commands.mutes and watch.commands.next_end(clocks.now) <= stamp
        clocks.advance(stamp)
        events = self._refresh_alerts("unmuted") if is_unmuting else []
        if clocks.age - clocks.swept >= EXPIRY_INTERVAL_MS:
            clocks.swept = clocks.age
            for slot in idle_streams(watch.streams, watch.rules.limits, clocks.age):
                events += Reporter(watch, slot).expire()
                watch.streams.remove(slot)
                watch.counts["expired"] += 1
        sweeps = clocks.age // JOIN_SWEEP_INTERVAL_MS - before // JOIN_SWEEP_INTERVAL_MS
        if sweeps and (self.join.is_used or self.watermarks.reports):
            events += handover.end_removed(watch, self.join, self.watermarks)
            self.join = self.join.swept()
        if sweeps and self.sessions.is_used:
            self.sessions = self.sessions.swept(sweeps * JOIN_SWEEP_INTERVAL_MS)
        if clocks.age // FORGET_INTERVAL_MS > before // FORGET_INTERVAL_MS:
            watch.streams.drop_unused_topics()
            self.deduplicator.forget(clocks.age - TOPIC_MEMORY_MS, watch.streams.topics)
            self.aliases.forget(clocks.age - TOPIC_MEMORY_MS)
            self.sessions = self.sessions.renewed()
            clocks.forget(clocks.now - TOPIC_MEMORY_MS, watch.streams.topics)
        return events

    def _tick(self, tick: Tick) -> list[Event]:
        clocks, marks, scopes = self.watch.clocks, self.watermarks, self.join.all_scopes
        # A worker with other assets than ours may be sending these streams' readings elsewhere.
        if all(
            name in scopes and scopes[name].layout == mark.layout for name, mark in tick.watermarks.items()
        ):
            clocks.tick(tick)
        for name, mark in tick.watermarks.items():
            marks.add(name, mark, clocks.now)
            reached = marks.reached(name, scopes[name].layout) if name in scopes else None
            for asset in scopes[name].assets if reached and reached.is_caught_up else ():
                clocks.tick_asset(asset, reached.stamp if reached else 0, tick.interval)
        if not tick.watermarks or clocks.now - marks.used < JOIN_INTERVAL_MS:
            return []
        marks.used = clocks.now
        return handover.end_members(self.watch, self.join, marks, self.reorder) + self.join.release(marks)

    def wanted_tick(self, now: int, unread: dict[str, str]) -> Tick | None:
        """A partition learns the time from its entries, so a quiet one needs a tick when something falls due.

        `now` is in milliseconds, and `unread` says why no worker reads some topics.
        """
        watch, clocks = self.watch, self.watch.clocks
        age = clocks.age + min(max(now - clocks.now, 0), LONGEST_STEP_MS)
        if due := silence.unread_due(watch, unread, age):
            return Tick(1.0, {}, unread=due)
        is_due = watch.commands.next_end(clocks.now) <= now
        if watch.streams and now - clocks.now >= EXPIRY_INTERVAL_MS:
            is_due |= now - clocks.now >= QUIET_TICK_MS or bool(
                idle_streams(watch.streams, watch.rules.limits, age)
            )
        return Tick(1.0, {}) if is_due else None

    def _refresh_alerts(self, cause: str) -> list[Event]:
        streams = self.watch.streams
        events = []
        for slot in sorted(streams.troubles, key=streams.identity):
            reporter = Reporter(self.watch, slot)
            is_watched = streams.home(slot)[0].profile.silent_after or self.sessions.has_died(
                *streams.identity(slot)
            )
            if streams.troubles[slot].silence and not is_watched:
                events += reporter.unwatch_silence(cause)
            events += reporter.refresh(cause)
        return events

    def _batch(self, batch: Batch) -> list[Event]:
        if not (topics := self.sessions.topics_in(batch.readings, (o.topic for o in batch.origins))):
            return self._readings(batch)
        deliver = partial(self._rows, batch.patterns)
        is_own = np.array([origin.topic in topics for origin in batch.origins])[batch.origin_of]
        if is_own.all():
            return self.sessions.process(batch.placed(), deliver)
        events = self.sessions.process(batch.placed().take(np.flatnonzero(is_own)), deliver)
        return events + self._readings(batch.take(np.flatnonzero(~is_own)))

    def _rows(self, patterns: str, rows: Readings) -> list[Event]:
        """`_readings`, for what the sessions have made."""
        rules = self.watch.rules
        if (rest := self.join.hold(rows, patterns)) is not None:
            rows = rows.take(rest)
        if len(rows) and any(profile.grace for profile in rules.profiles.values()):
            grace = np.array(list(map(cache(rules.grace_ms), _topics(rows))), np.int64)[rows.series_of]
            if len(held := np.flatnonzero(grace)):
                self.reorder.hold(rows.take(held), self.watch.clocks.now + grace[held])
                rows = rows.take(np.flatnonzero(grace == 0))
        return self.watch.process(rows) if len(rows) else []

    def _readings(self, batch: Batch) -> list[Event]:
        rules = self.watch.rules
        if batch.patterns or self.join.scopes:
            rest = self.join.hold(batch.placed(), batch.patterns)
            batch = batch if rest is None else batch.take(rest)
        for topic in batch.unordered:
            is_own = np.array([origin.topic == topic for origin in batch.origins], np.bool_)[batch.origin_of]
            self.join.merge(batch.placed().take(np.flatnonzero(is_own)), rules.grace_ms(topic))
            batch = batch.take(np.flatnonzero(~is_own))
        if any(profile.grace for profile in rules.profiles.values()):
            graces = [rules.grace_ms(origin.topic) for origin in batch.origins]
            grace = np.array(graces, np.int64)[batch.origin_of]
            if grace.any():
                held = np.flatnonzero(grace)
                self.reorder.hold(batch.placed().take(held), self.watch.clocks.now + grace[held])
                batch = batch.take(np.flatnonzero(grace == 0))
        return self.watch.process(batch.readings, batch) if batch.readings else []

    def _apply_command(self, command: Issued) -> list[Event]:
        watch, streams, now = self.watch, self.watch.streams, self.watch.clocks.now
        command = watch.commands.completed(command)
        possible = command["action"] != "profile" or command["profile"] in watch.rules.profiles
        target = watch.rules.profiles.get(command["profile"] or "")
        if possible and not (target and target.siblings):
            watch.commands.add(command, now)
        summary = _outcome(command, now) if possible else f"not applied: no profile {command['profile']!r}"
        events = []
        for slot in streams.where():
            topic, key = streams.identity(slot)
            if matches(command, topic, key, watch.tags):
                group, row = streams.home(slot)
                index = group.fleet.status(row).readings - 1
                is_idle = command["action"] in ("accept", "expected", "ack") and not streams.alert(slot)
                said, applied = "it has no open alert" if is_idle else summary, possible
                if possible and command["profile"] and not watch.may_move(topic, command["profile"]):
                    said, applied = SIBLINGS_STAY, False
                said += noted(command.get("note"))
                events.append(controlled_event(command, topic, key, index, now * 10**6, said, applied))
                if command["action"] == "relearn":
                    events += Reporter(watch, slot).relearn(command["id"])
                elif command["action"] == "accept" or command["action"] == "expected":
                    events += Reporter(watch, slot).resolve(
                        command["action"], command["id"], command.get("note")
                    )
                elif command["action"] == "ack":
                    events += Reporter(watch, slot).acknowledge(command["id"], command.get("note"))
                events += self._assign_profile(slot, command["id"])
        watch.collect_counts()
        return events + self._refresh_alerts(command["id"])

    def _apply_rules(self, rules: Rules, cause: str) -> list[Event]:
        watch, streams = self.watch, self.watch.streams
        if rules == watch.rules:
            return []
        dropped = [topic for topic in streams.topics if watch.rules.reads(topic) and not rules.reads(topic)]
        slots = streams.where(streams.in_topics(dropped))
        events = [event for slot in slots for event in Reporter(watch, slot).unread(NOT_IN_CONFIG)]
        watch.rules = rules
        current = {group.name: number for number, group in enumerate(streams.groups)}
        kept = []
        for name, profile in rules.profiles.items():
            settings = settings_of(name, profile)
            if name in current and streams.groups[current[name]].fleet.settings == settings:
                streams.groups[current[name]].profile = profile
                kept.append(current[name])
            else:
                kept.append(len(streams.groups))
                streams.groups.append(Group(name, profile, Fleet(settings)))
        events += [event for slot in streams.where() for event in self._assign_profile(slot, cause)]
        watch.collect_counts()
        streams.drop_groups(kept)
        self.sessions, self.join = self.sessions.renewed(), self.join.renewed()
        events += self.join.release_unjoined()
        return events + self._refresh_alerts(cause)

    def _assign_profile(self, slot: int, cause: str) -> list[Event]:
        """Move a stream to the profile that now applies to it."""
        watch, streams = self.watch, self.watch.streams
        group = watch.group_for(*streams.identity(slot))
        if group == streams.slots["group"][slot]:
            return []
        findings = streams.move(slot, group)
        ignores = streams.groups[group].fleet.settings.ignores
        streams.set_fields(slot, tuple(name for name in streams.fields(slot) if not ignores(name)))
        return Reporter(watch, slot).findings(findings, cause)


def _topics(readings: Readings) -> list[str]:
    """That of each series."""
    return [name.partition(PART)[0].decode() for name in readings.series]


def _outcome(command: Issued, now: int) -> str:
    if command["action"] == "mute" and command["seconds"]:
        return f"muted until {format_time((now // 1000 + round(command['seconds'])) * 10**9)}"
    outcomes = {"relearn": "relearning", "mute": "muted until further notice", "unmute": "unmuted"}
    outcomes |= {"accept": "accepted as the new normal", "expected": "expected from now on", "ack": "taken"}
    return outcomes.get(command["action"], f"now under the profile {command['profile']}")
