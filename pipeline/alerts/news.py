"""Decides what a person must hear: that an incident has opened, has got worse, is taken, or is over."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from driftwire.pipeline.alerts.incidents import Incident, incidents
from driftwire.schemas.events import SEVERITIES, Alert

GROWTH = 10  # an incident with this many times the streams that were announced has got worse

Stream = tuple[str, str]  # a topic and a key


@dataclass(eq=False)
class Announced:
    """An incident, as people last heard of it."""

    incident: Incident  # at its largest
    severity: int
    count: int  # of streams, when it was last announced
    has_paged: bool  # false if it was taken before anybody heard of it
    notes: frozenset[str] | None = None  # those that were passed on, while it is taken
    reasons: Counter[str] = field(default_factory=Counter)


class Message(NamedTuple):
    what: Literal["opened", "worse", "taken", "ended"]
    incident: Incident
    announced: Announced
    reasons: tuple[str, ...] = ()  # why it is over, the commonest first
    notes: tuple[str, ...] = ()  # of those who took it


class News:
    """Incidents have no identity, so each stream keeps the one in which it was announced, until it ends."""

    def __init__(self) -> None:
        self._open: dict[Stream, Alert] = {}
        self._announced: dict[Stream, Announced] = {}
        self._ended: dict[Stream, str] = {}

    def take(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            stream = alert["topic"], alert["key"]
            if alert["state"] == "open" and not alert["muted"]:
                self._open[stream] = alert
                self._ended.pop(stream, None)
            elif self._open.pop(stream, None):
                self._ended[stream] = alert["reason"] or "muted"

    def open(self) -> dict[Announced, list[Alert]]:
        """The open alerts of each incident. It holds from `messages` until the next `take`."""
        found = defaultdict(list)
        for stream, announced in self._announced.items():
            found[announced].append(self._open[stream])
        return dict(found)

    def messages(self) -> list[Message]:
        """What has happened since the last call."""
        left: dict[Announced, None] = {}
        for stream, reason in self._ended.items():
            if announced := self._announced.pop(stream, None):
                announced.reasons[reason] += 1
                left[announced] = None
        self._ended.clear()
        opened = [message for one in incidents(self._open.values()) if (message := self._announce(one))]
        lasting = self.open()
        taken = [message for one, alerts in lasting.items() if (message := _taken(one, alerts))]
        over = [
            Message("ended", one.incident, one, tuple(reason for reason, _ in one.reasons.most_common()))
            for one in left
            if one not in lasting
        ]
        return opened + taken + over

    def _announce(self, incident: Incident) -> Message | None:
        """Only alerts that nobody has taken can make an incident page."""
        streams = [(alert["topic"], alert["key"]) for alert in incident["alerts"]]
        waiting = [alert for alert in incident["alerts"] if not alert.get("acknowledged")]
        known = [self._announced[stream] for stream in streams if stream in self._announced]
        last = max(known, key=lambda one: (one.has_paged, one.severity, one.count), default=None)
        if last and not (waiting and _is_news(last, waiting)):
            if len(streams) > len(last.incident["alerts"]):
                last.incident = incident
            self._announced |= {stream: last for stream in streams if stream not in self._announced}
            return None
        new = Announced(incident, _worst(incident["alerts"]), len(streams), has_paged=bool(waiting))
        self._announced |= dict.fromkeys(streams, new)
        return Message("worse" if last and last.has_paged else "opened", incident, new) if waiting else None


def _worst(alerts: list[Alert]) -> int:
    return max(SEVERITIES.index(alert["severity"]) for alert in alerts)


def _is_news(last: Announced, waiting: list[Alert]) -> bool:
    return not last.has_paged or _worst(waiting) > last.severity or len(waiting) >= GROWTH * last.count


def _taken(announced: Announced, alerts: list[Alert]) -> Message | None:
    """An incident is taken when all its open alerts are. A further note is news too."""
    acknowledgements = [taken for alert in alerts if (taken := alert.get("acknowledged"))]
    earlier = announced.notes
    if len(acknowledgements) < len(alerts):
        announced.notes = None
        return None
    notes = sorted({taken["note"] for taken in acknowledgements if taken["note"]} - (earlier or set()))
    announced.notes = frozenset(notes) | (earlier or set())
    if earlier is not None and not notes:
        return None
    announced.severity = _worst(alerts)  # whoever took it must hear if it gets worse than it is now
    return Message("taken", announced.incident, announced, notes=tuple(notes))
