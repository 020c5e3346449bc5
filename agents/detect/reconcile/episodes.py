"""Compares one stream's published episodes with those of a silent replay, which may have found others."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

from driftwire.agents.detect.events import changes_in, finding_event, literal_episode
from driftwire.detectors.fleet import FieldChange, Finding
from driftwire.schemas.events import EpisodeEvent, Reconfigured, Spike, event_id
from driftwire.schemas.times import parse_time

Compared = EpisodeEvent | Reconfigured | Spike
COMPARED = ("warning", "cleared", "confirmed", "reconfigured", "spike")

_STAGES = ("warning", "relearning", "closed")  # of an episode, in order
_STAGE_AFTER = {
    "warning": "warning",
    "confirmed": "relearning",
    "cleared": "closed",
    "reconfigured": "closed",
}


class OpenEpisode(NamedTuple):
    phase: Literal["warning", "relearning"]
    id: str


class Agreed(NamedTuple):
    late: list[Compared]  # to be published now
    names: dict[str, str]  # for each episode that the replay confirmed, the id by which consumers know it
    open: OpenEpisode | None  # the one that the stream is to go on with


class _Claim(NamedTuple):
    """What one confirmation says of one field."""

    event: EpisodeEvent
    field: FieldChange

    @property
    def onset(self) -> int:
        return onset_of(self.event)

    @property
    def way(self) -> str | bool:
        """Where a kind has no direction, a change still differs from its recovery."""
        return self.field.direction or bool(self.event.get("recovers"))


def compare_episodes(
    published: Sequence[Compared], found: Sequence[Compared], began: OpenEpisode | None, running: str | None
) -> Agreed:
    """Both lists begin at the checkpoint, where `began` was open. The replay has ended in `running`.

    A warning that only the replay raised is dropped, unless it was confirmed.
    """
    stages: dict[str, str] = {began.id: began.phase} if began else {}
    _advance(stages, sorted(published, key=lambda event: event["index"]))
    names = _repeats(published, found)
    warned = next((name for name in reversed(stages) if stages[name] == "warning"), None)
    fresh = [event["episode"] for event in confirmations(found) if event["episode"] not in names]
    for name in fresh:
        if warned and name == (warned if warned in fresh else running):
            names[name] = warned  # it confirms the warning that consumers have
        else:
            names[name] = event_id(name, "late") if name in stages else name
    late: list[Compared] = []
    for event in found:
        if event["type"] == "confirmed" and event["episode"] in fresh and names[event["episode"]] != warned:
            late.append(_renamed(_warning_of(event), names))
        if event["type"] == "spike":
            late += [] if _has_spike(published, event) else [_renamed(event, names)]
        elif event["type"] != "warning" and event["episode"] in fresh:
            late.append(_renamed(event, names))
    _advance(stages, late)
    still = {name: OpenEpisode(stage, name) for name, stage in stages.items() if stage != "closed"}  # type: ignore[arg-type]
    kept = still.get(names.get(running or "", "")) or next(reversed(still.values()), None)
    closing = [closing_event(episode, [*published, *found]) for episode in still.values() if episode != kept]
    return Agreed(closing + late, names, kept)


def confirmations(events: Sequence[Compared]) -> list[EpisodeEvent]:
    return [event for event in events if event["type"] == "confirmed"]


def onset_of(event: EpisodeEvent | Spike) -> int:
    return event["index"] if event["change_index"] is None else event["change_index"]


def _advance(stages: dict[str, str], events: Sequence[Compared]) -> None:
    """Topics are read in no order, so an episode never goes back a stage."""
    for event in events:
        if event["type"] != "spike" and (name := event["episode"]):
            stages[name] = max(stages.get(name, "warning"), _STAGE_AFTER[event["type"]], key=_STAGES.index)


def _repeats(published: Sequence[Compared], found: Sequence[Compared]) -> dict[str, str]:
    """For each of the replay's confirmations that repeats a published one, the episodes of the two.

    A published claim is repeated once at most, by the claim that began nearest to it. So a second step in the
    same direction is news.
    """
    old, new = (
        [_Claim(event, field) for event in confirmations(events) for field in changes_in(event)]
        for events in (published, found)
    )
    names: dict[str, str] = {}
    used: set[tuple[str, str]] = set()
    for one, other in sorted(_pairs(old, new), key=lambda pair: abs(pair[0].onset - pair[1].onset)):
        claims = {(f"published {one.event['id']}", one.field.name), (other.event["id"], other.field.name)}
        if used.isdisjoint(claims):
            used |= claims
            names.setdefault(other.event["episode"], one.event["episode"])
    for event in confirmations(found):
        if twin := next((known for known in confirmations(published) if _coincide(known, event)), None):
            names.setdefault(event["episode"], twin["episode"])
    return names


def _pairs(old: list[_Claim], new: list[_Claim]) -> Iterator[tuple[_Claim, _Claim]]:
    """Those that may be about one change."""
    for name in dict.fromkeys(claim.field.name for claim in new):
        olds, news = ([claim for claim in claims if claim.field.name == name] for claims in (old, new))
        yield from ((one, other) for one in olds for other in news if _is_same(one, other, olds + news))


def _is_same(one: _Claim, other: _Claim, all_claims: list[_Claim]) -> bool:
    if one.field.kind != other.field.kind:  # as when one release calls a trend what another calls a level
        return _are_alike(one.event, other.event) and _overlap(one.event, other.event)
    if one.way != other.way:
        return False
    first, last = sorted((one.onset, other.onset))
    between = (c for c in all_claims if c.field.kind == one.field.kind and first < c.onset < last)
    return all(claim.way == one.way for claim in between)


def _coincide(one: EpisodeEvent, other: EpisodeEvent) -> bool:
    """Whether they began together, as when several fields change and each release names another first."""
    delay = min(event["index"] - onset_of(event) for event in (one, other))
    return _are_alike(one, other) and abs(onset_of(one) - onset_of(other)) <= delay


def _are_alike(one: EpisodeEvent, other: EpisodeEvent) -> bool:
    """Both are recoveries, or neither is."""
    return bool(one.get("recovers")) == bool(other.get("recovers"))


def _overlap(one: EpisodeEvent | Spike, other: EpisodeEvent | Spike) -> bool:
    """Whether each began before the other was raised."""
    return onset_of(one) <= other["index"] and onset_of(other) <= one["index"]


def _has_spike(published: Sequence[Compared], spike: Spike) -> bool:
    return any(event["type"] == "spike" and _overlap(event, spike) for event in published)


def _warning_of(confirmed: EpisodeEvent) -> EpisodeEvent:
    """The replay's own warning may lie before the checkpoint, and have been cleared since."""
    warning = confirmed.copy()
    del warning["severity"], warning["tags"]
    warning.pop("position", None)
    warning["type"] = "warning"
    return warning


def _renamed(event: Compared, names: dict[str, str]) -> Compared:
    """It gets a new id too, as the earlier release may have said something else at the same reading."""
    members: Any = {**event, "id": event_id(event["id"], event["type"], "late")}
    members |= {m: names[members[m]] for m in ("episode", "recovers") if members.get(m) in names}
    renamed: Compared = members
    return renamed


def closing_event(episode: OpenEpisode, events: Sequence[Compared]) -> Any:
    """The event that ends an episode which its stream will not go on with, as of the last of `events`."""
    is_warning, last = episode.phase == "warning", max(events, key=lambda event: event["index"])
    finding = Finding(
        row=-1,
        position=-1,
        type="cleared" if is_warning else "reconfigured",
        index=last["index"],
        time=parse_time(last["time"]),
        episode=literal_episode(episode.id),
        summary="no change was confirmed" if is_warning else "the baseline after the change was learned anew",
    )
    return finding_event(last["topic"], last["key"], finding, episode.id, {})
