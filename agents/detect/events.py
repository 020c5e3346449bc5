"""Builds events, with ids that depend on the log alone."""

from collections.abc import Iterable
from typing import Literal

from driftwire.detectors.fleet import FieldChange, Finding
from driftwire.schemas import events
from driftwire.schemas.commands import Command
from driftwire.schemas.events import (
    Controlled,
    EpisodeEvent,
    Event,
    HealthEvent,
    Prediction,
    Reconfigured,
    Rejected,
    Spike,
    event_id,
)
from driftwire.schemas.log import Origin, Rejection
from driftwire.schemas.tags import tags_of
from driftwire.schemas.times import format_time


def _episode_id(topic: str, key: str, index: int | None, time: int | None) -> str:
    """The index alone repeats when a stream expires and comes back. Episodes of revision 1 have no time."""
    return event_id(topic, key, "episode", index, *(() if time is None else (time,)))


def fields_of(changes: Iterable[FieldChange]) -> list[events.FieldChange]:
    return [
        {
            "name": f.name,
            "kind": f.kind,
            "direction": f.direction,
            "before": f.before,
            "after": f.after,
            "contribution": f.contribution,
            "size": f.size,
        }
        for f in changes
    ]


def finding_event(topic: str, key: str, finding: Finding, ordinal: int | str, pattern: str | None) -> Event:
    """`ordinal` tells apart findings of one type at one reading. `pattern` gives the stream's tags."""
    assert finding.type != "recovered" and finding.type != "accepted"
    name = event_id(topic, key, finding.type, finding.index, finding.time, ordinal)
    time, summary = format_time(finding.time), finding.summary
    if finding.type == "prediction":
        return Prediction(
            id=name,
            type="prediction",
            topic=topic,
            key=key,
            time=time,
            index=finding.index,
            label=finding.label,
            summary=summary,
        )
    if finding.type == "spike":
        return Spike(
            id=name,
            type="spike",
            topic=topic,
            key=key,
            time=time,
            index=finding.index,
            change_time=format_time(finding.change_time or 0),
            change_index=finding.change_index or 0,
            severity=finding.severity,
            fields=fields_of(finding.fields),
            summary=summary,
        )
    episode = _episode_id(topic, key, finding.episode, finding.episode_time)
    since = None if finding.change_time is None else format_time(finding.change_time)
    if finding.type == "reconfigured":
        return Reconfigured(
            id=name,
            type="reconfigured",
            episode=None if finding.episode is None else episode,
            topic=topic,
            key=key,
            time=time,
            index=finding.index,
            reason=finding.reason or "change",
            from_time=since,
            from_index=finding.change_index,
            summary=summary,
        )
    event = EpisodeEvent(
        id=name,
        type=finding.type,
        episode=episode,
        topic=topic,
        key=key,
        time=time,
        index=finding.index,
        change_time=since,
        change_index=finding.change_index,
        detectors=list(finding.detectors),
        fields=fields_of(finding.fields),
        recovers=finding.recovers and _episode_id(topic, key, *finding.recovers),
        summary=summary,
    )
    if finding.type == "confirmed":
        event["severity"], event["tags"] = finding.severity, tags_of(key, pattern)
    return event


def health_event(
    type: Literal["silent", "resumed"], topic: str, key: str, index: int, time: int, summary: str
) -> Event:
    """`index` and `time` are those of the last reading before the gap, or the first after it."""
    name = event_id(topic, key, type, index, time, 0)
    return HealthEvent(
        id=name, type=type, topic=topic, key=key, time=format_time(time), index=index, summary=summary
    )


def controlled_event(command: Command, topic: str, key: str, index: int, now: int, summary: str) -> Event:
    """`now` is when the command entered the log."""
    name = event_id(command["id"], topic, key)
    return Controlled(
        id=name,
        type="controlled",
        topic=topic,
        key=key,
        time=format_time(now),
        index=index,
        command=command,
        summary=summary,
    )


def rejected_event(origin: Origin, record: Rejection, ordinal: int = -1) -> Event:
    """`ordinal` is the reading's number where just one is refused. Partition -1 means that it is unknown."""
    known = origin.partition >= 0
    return Rejected(
        id=event_id(*origin, "rejected", record.offset, ordinal, record.key),
        type="rejected",
        topic=origin.topic,
        key=record.key,
        time=format_time(record.time),
        index=None,
        reason=record.reason,
        partition=origin.partition if known else None,
        offset=record.offset if known else None,
        value=record.value,
        encoding=record.encoding,
        size=record.size,
        summary=f"rejected: {record.reason}",
    )
