"""The detect step: an entry of the internal log goes in, and events come out.

Its state and its events are a function of the entries, with their offsets and stamps, and of nothing else.
"""

import numpy as np

from driftwire.agents.detect.admission import idle_streams
from driftwire.agents.detect.aliasing import nameless, watch_aliased
from driftwire.agents.detect.commands import matches
from driftwire.agents.detect.deduplication import Deduplicator
from driftwire.agents.detect.events import controlled_event, rejected_event
from driftwire.agents.detect.profiles import settings_of
from driftwire.agents.detect.reorder import Reorder
from driftwire.agents.detect.reporting import Reporter
from driftwire.agents.detect.streams import Group
from driftwire.agents.detect.watch import Watch
from driftwire.detectors.fleet import Fleet
from driftwire.schemas.aliases import Aliases
from driftwire.schemas.commands import Command
from driftwire.schemas.config import Rules
from driftwire.schemas.events import Event
from driftwire.schemas.log import Batch, CommandEntry, Entry, Rejections, Tick
from driftwire.schemas.times import format_time

EXPIRY_INTERVAL_MS = 1000  # between searches for idle streams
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

    def apply(self, entry: Entry, offset: int, stamp: int) -> list[Event]:
        """Take the entry at `offset`, which the broker stamped at `stamp` milliseconds."""
        watch, clocks = self.watch, self.watch.clocks
        events = self._advance(stamp)
        if released := self.reorder.release(clocks.now):
            events += watch.process(released)
        match entry:
            case Batch():
                new = self.deduplicator.new_readings(entry, clocks.age)
                aliased, new = watch_aliased(new, self.aliases, watch, self.reorder)
                events += aliased + self._readings(new)
            case Rejections():
                events += [
                    rejected_event(entry.origin, r)
                    for r in self.deduplicator.new_rejections(entry, clocks.age)
                ]
            case Tick():
                clocks.tick(entry)
                events += self._silences() + nameless(self.aliases, watch)
            case CommandEntry():
                events += self._apply_command(entry.command)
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
        if clocks.age // FORGET_INTERVAL_MS > before // FORGET_INTERVAL_MS:
            watch.streams.drop_unused_topics()
            self.deduplicator.forget(clocks.age - TOPIC_MEMORY_MS, watch.streams.topics)
            self.aliases.forget(clocks.age - TOPIC_MEMORY_MS)
            clocks.forget(clocks.now - TOPIC_MEMORY_MS, watch.streams.topics)
        return events

    def _refresh_alerts(self, cause: str) -> list[Event]:
        streams = self.watch.streams
        slots = sorted(streams.troubles, key=streams.identity)
        return [event for slot in slots for event in Reporter(self.watch, slot).refresh(cause)]

    def _readings(self, batch: Batch) -> list[Event]:
        rules = self.watch.rules
        if any(profile.grace for profile in rules.profiles.values()):
            graces = [rules.grace_ms(origin.topic) for origin in batch.origins]
            grace = np.array(graces, np.int64)[batch.origin_of]
            if grace.any():
                held = np.flatnonzero(grace)
                self.reorder.hold(batch.placed().take(held), self.watch.clocks.now + grace[held])
                batch = batch.take(np.flatnonzero(grace == 0))
        return self.watch.process(batch.readings, batch) if batch.readings else []

    def _silences(self) -> list[Event]:
        streams, clocks = self.watch.streams, self.watch.clocks.topics
        table = streams.slots
        # A tick's news may be one interval old, so that much does not count as silence.
        sure = [clocks[t].watched - clocks[t].interval if t in clocks else 0 for t in streams.topics]
        quiet = np.array(sure or [0], np.int64)[table["topic"]] - table["heard"]
        overdue = np.zeros(len(table), np.bool_)
        for group, members in streams.by_group(~table["silent"]):
            if group.profile.silent_after:
                overdue |= members & (quiet >= group.profile.silent_after * 1000)
        events = []
        for slot in streams.where(overdue | (table["silent"] & ~table["silence_alerted"])):
            reporter = Reporter(self.watch, slot)
            if overdue[slot] and not reporter.muted:  # a mute delays it
                events += reporter.silent()
            if table["silent"][slot]:
                events += reporter.still_silent(quiet.item(slot))
        return events

    def _apply_command(self, command: Command) -> list[Event]:
        watch, streams, now = self.watch, self.watch.streams, self.watch.clocks.now
        possible = command["action"] != "profile" or command["profile"] in watch.rules.profiles
        if possible:
            watch.commands.add(command, now)
        summary = _outcome(command, now) if possible else f"not applied: no profile {command['profile']!r}"
        events = []
        for slot in streams.where():
            topic, key = streams.identity(slot)
            if matches(command, topic, key):
                group, row = streams.home(slot)
                index = group.fleet.status(row).readings - 1
                is_idle = command["action"] in ("accept", "expected") and not streams.alert(slot)
                said = "it has no open alert" if is_idle else summary
                events.append(controlled_event(command, topic, key, index, now * 10**6, said, possible))
                if command["action"] == "relearn":
                    events += Reporter(watch, slot).relearn(command["id"])
                elif command["action"] == "accept" or command["action"] == "expected":
                    events += Reporter(watch, slot).resolve(command["action"], command["id"])
                events += self._assign_profile(slot, command["id"])
        watch.collect_counts()
        return events + self._refresh_alerts(command["id"])

    def _apply_rules(self, rules: Rules, cause: str) -> list[Event]:
        watch, streams = self.watch, self.watch.streams
        if rules == watch.rules:
            return []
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
        events = [event for slot in streams.where() for event in self._assign_profile(slot, cause)]
        watch.collect_counts()
        streams.drop_groups(kept)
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


def _outcome(command: Command, now: int) -> str:
    if command["action"] == "mute" and command["seconds"]:
        return f"muted until {format_time((now // 1000 + round(command['seconds'])) * 10**9)}"
    outcomes = {"relearn": "relearning", "mute": "muted until further notice", "unmute": "unmuted"}
    outcomes |= {"accept": "accepted as the new normal", "expected": "expected from now on"}
    return outcomes.get(command["action"], f"now under the profile {command['profile']}")
