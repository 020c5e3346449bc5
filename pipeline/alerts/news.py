"""Decides what a person must hear: that an incident has opened, has got worse, or is over."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from driftwire.pipeline.alerts.incidents import Incident, incidents
from driftwire.schemas.events import SEVERITIES, Alert

GROWTH = 10  # an incident with this many times the streams that were told of has got worse

Stream = tuple[str, str]  # a topic and a key


class Message(NamedTuple):
    what: Literal["opened", "worse", "resolved"]
    incident: Incident
    reasons: tuple[str, ...] = ()  # why it is over, the commonest first


@dataclass(eq=False)
class _Told:
    incident: Incident  # at its largest
    severity: int
    count: int  # of streams, when it was last told of
    reasons: Counter[str] = field(default_factory=Counter)


class News:
    """Incidents have no identity, so each stream keeps the one with which it was told, until it resolves."""

    def __init__(self) -> None:
        self._open: dict[Stream, Alert] = {}
        self._told: dict[Stream, _Told] = {}
        self._ended: dict[Stream, str] = {}

    def take(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            stream = alert["topic"], alert["key"]
            if alert["state"] == "open" and not alert["muted"]:
                self._open[stream] = alert
                self._ended.pop(stream, None)
            elif self._open.pop(stream, None):
                self._ended[stream] = alert["reason"] or "muted"

    def messages(self) -> list[Message]:
        """What has happened since the last call."""
        left: dict[_Told, None] = {}
        for stream, reason in self._ended.items():
            if told := self._told.pop(stream, None):
                told.reasons[reason] += 1
                left[told] = None
        self._ended.clear()
        opened = [message for incident in incidents(self._open.values()) if (message := self._tell(incident))]
        lasting = set(self._told.values())
        over = [
            Message("resolved", told.incident, tuple(reason for reason, _ in told.reasons.most_common()))
            for told in left
            if told not in lasting
        ]
        return opened + over

    def _tell(self, incident: Incident) -> Message | None:
        streams = [(alert["topic"], alert["key"]) for alert in incident["alerts"]]
        known = [self._told[stream] for stream in streams if stream in self._told]
        severity = SEVERITIES.index(incident["severity"])
        told = max(known, key=lambda told: (told.severity, told.count), default=None)
        if told and severity <= told.severity and len(streams) < GROWTH * told.count:
            if len(streams) > len(told.incident["alerts"]):
                told.incident = incident
            self._told |= {stream: told for stream in streams if stream not in self._told}
            return None
        self._told |= dict.fromkeys(streams, _Told(incident, severity, len(streams)))
        return Message("worse" if told else "opened", incident)
