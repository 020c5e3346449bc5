"""Turns what happens to a stream into its events and its alert, and applies mutes to both."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, Protocol

import numpy as np

from driftwire.agents.detect.clocks import Clocks
from driftwire.agents.detect.commands import StandingCommands
from driftwire.agents.detect.events import fields_of, finding_event, health_event
from driftwire.agents.detect.streams import Streams
from driftwire.agents.detect.trouble import NO_FIELD, Silence, Trouble
from driftwire.detectors.fleet import Finding
from driftwire.schemas.config import Rules
from driftwire.schemas.events import Alert, Event, Resolution, event_id
from driftwire.schemas.tags import tags_of
from driftwire.schemas.times import LATEST, SECOND, format_time

LONGER_SILENCE = 1.5  # times the one that was expected
# An alert is published when one of these changes.
_SHOWN = ("severity", "fields", "silent", "tags", "muted", "summary")


class Partition(Protocol):
    """What a reporter needs to know of its stream's partition."""

    rules: Rules
    streams: Streams
    commands: StandingCommands
    clocks: Clocks


class Reporter:
    """Speaks for one stream, at one moment."""

    def __init__(self, watch: Partition, slot: int) -> None:
        self._watch, self._streams, self._slot = watch, watch.streams, slot
        self._topic, self._key = watch.streams.identity(slot)
        self._group, self._row = watch.streams.home(slot)
        self._pattern = watch.rules.tags_for(self._topic) if watch.rules.tags else None
        self._trouble = watch.streams.troubles.get(slot, Trouble())
        self.muted = watch.commands.muted(self._topic, self._key, watch.clocks.now)

    def findings(self, findings: Iterable[Finding], cause: str | None = None) -> list[Event]:
        """Those of one reading, or of the command or rules that `cause` names."""
        events: list[Event] = []
        ordinals: Counter[str] = Counter()
        trouble, last = self._trouble, None
        for finding in findings:
            if (following := trouble.after(finding)) != trouble:
                trouble, last = following, finding
            if finding.type not in ("recovered", "accepted"):
                events += self._unless_muted(finding, cause or ordinals[finding.type])
                ordinals[finding.type] += 1
        if last:
            reason: Resolution = "recovered" if last.type in ("confirmed", "recovered") else "accepted"
            events += self._become(trouble, reason, cause or "", last.index, last.time)
        return events

    def silent(self) -> list[Event]:
        """The `silent` event. `still_silent` opens its alert."""
        index, time, summary = self._last_reading()
        return [health_event("silent", self._topic, self._key, index, time, summary)]

    def still_silent(self, milliseconds: int) -> list[Event]:
        """For a silent stream whose alert does not say so."""
        trouble = self._trouble
        if trouble.is_expecting:
            longest = max(trouble.expected_silence, round(LONGER_SILENCE * milliseconds))
            return self._now(replace(trouble, expected_silence=longest), "expected", "silent")
        if milliseconds <= trouble.expected_silence or not self._has_alerts:
            return []
        self._streams.slots["silence_alerted"][self._slot] = True
        index, time, summary = self._last_reading()
        noticed = min(time + round((self._group.profile.silent_after or 0) * SECOND), LATEST)
        return self._become(
            replace(trouble, silence=Silence(time, noticed, summary)), "expected", "silent", index, time
        )

    def resumed(self, time: int) -> list[Event]:
        """Before the reading at this time is applied."""
        index, last, _ = self._last_reading()
        self._streams.slots["silence_alerted"][self._slot] = False
        summary = f"sending again; the last reading was at {format_time(last)}"
        trouble = replace(self._trouble, silence=None, is_expecting=False)
        event = health_event("resumed", self._topic, self._key, index + 1, time, summary)
        return [event, *self._become(trouble, "resumed", "resumed", index + 1, time)]

    def resolve(self, action: Literal["accept", "expected"], cause: str) -> list[Event]:
        if action == "accept":
            return self._now(self._trouble.accepted(), "accepted", cause)
        trouble = self._trouble.as_expected()
        self._streams.slots["silence_alerted"][self._slot] &= not trouble.is_expecting
        return self._now(trouble, "expected", cause)

    def refresh(self, cause: str) -> list[Event]:
        """After its mutes, tags or profile may have changed."""
        ignores = self._group.fleet.settings.ignores
        watched = (c for c in self._trouble.changes if c.field.name == NO_FIELD or not ignores(c.field.name))
        return self._now(replace(self._trouble, changes=tuple(watched)), "accepted", cause)

    def expire(self) -> list[Event]:
        """Close all that is open, as the stream is about to be forgotten."""
        cause, events = f"expired at {self._watch.clocks.now}", []
        if self._group.fleet.phase(self._row) == "warning":
            self._streams.will_change(np.array([self._slot]))
            cleared, *_ = self._group.fleet.relearn(self._row)
            events = self._unless_muted(replace(cleared, summary="the stream has expired"), cause)
        return events + self._now(Trouble(alert=self._trouble.alert), "expired", cause)

    @property
    def _has_alerts(self) -> bool:
        """The first release published none, so none may open while its entries are replayed."""
        return self._group.fleet.revision > 1 and not self._group.fleet.settings.bare

    def _last_reading(self) -> tuple[int, int, str]:
        status = self._group.fleet.status(self._row)
        return status.readings - 1, status.time or 0, f"no reading since {format_time(status.time or 0)}"

    def _unless_muted(self, finding: Finding, ordinal: int | str) -> list[Event]:
        """A warning that was published is always closed, and one that was not is never cleared."""
        record, is_dropped = self._streams.slots[self._slot], self.muted and finding.type == "spike"
        if finding.type == "warning":
            is_dropped = record["warning_muted"] = self.muted
        elif finding.type == "cleared":
            is_dropped = record["warning_muted"]
        elif finding.type == "confirmed" and self.muted:
            is_dropped = record["warning_muted"]
            unsaid = {
                "change_index": None,
                "change_time": None,
                "detectors": (),
                "fields": (),
                "recovers": None,
            }
            finding = replace(finding, type="cleared", summary="the stream is muted", **unsaid)  # type: ignore[arg-type]
            ordinal = f"muted {ordinal}"
        return [] if is_dropped else [finding_event(self._topic, self._key, finding, ordinal, self._pattern)]

    def _now(self, trouble: Trouble, reason: Resolution, cause: str) -> list[Event]:
        """For what no reading brought about. It is dated by the broker's clock."""
        index = self._last_reading()[0] if trouble.alert or trouble.wrong else 0
        return self._become(trouble, reason, cause, index, self._watch.clocks.now * 10**6)

    def _become(self, trouble: Trouble, reason: Resolution, cause: str, index: int, time: int) -> list[Event]:
        """Keep this as the stream's state, and publish its alert if that has changed."""
        if not self._has_alerts:
            return []
        earlier, alert = trouble.alert, None
        name = event_id(self._topic, self._key, "alert", index, time, cause, earlier and earlier["id"])
        if trouble.silence or trouble.wrong:
            alert = self._alert(trouble, name, index, time)
            if earlier and all(alert[member] == earlier[member] for member in _SHOWN):  # type: ignore[literal-required]
                alert = None
            trouble = replace(trouble, alert=alert or earlier)
        elif earlier:
            alert = earlier.copy()
            alert.update({"id": name, "index": index, "time": format_time(time), "muted": self.muted})
            alert.update({"state": "resolved", "reason": reason})
            trouble = replace(trouble, alert=None)
        self._streams.set_trouble(self._slot, trouble)
        self._trouble = trouble
        return [alert] if alert else []

    def _alert(self, trouble: Trouble, name: str, index: int, time: int) -> Alert:
        wrong, earlier, silence = trouble.wrong, trouble.alert, [trouble.silence] if trouble.silence else []
        noticed, since = min([(c.noticed, c.since) for c in wrong] + [(s.noticed, s.since) for s in silence])
        phrases = [part.summary for part in silence] + [change.field.summary for change in wrong]
        more = [f"{len(phrases) - 2} more"] if len(phrases) > 2 else []
        return Alert(
            id=name,
            type="alert",
            topic=self._topic,
            key=self._key,
            time=format_time(time),
            index=index,
            state="open",
            severity=trouble.severity,
            since=earlier["since"] if earlier else format_time(since),
            noticed=earlier["noticed"] if earlier else format_time(noticed),
            fields=fields_of(change.field for change in wrong if change.field.name != NO_FIELD),
            silent=bool(silence),
            tags=tags_of(self._key, self._pattern),
            muted=self.muted,
            reason=None,
            summary="; ".join(phrases[:2] + more),
        )
