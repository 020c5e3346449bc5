"""Compares one stream's open changes with those that its published alert and confirmations leave open."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from driftwire.agents.detect.events import changes_in, literal_episode
from driftwire.agents.detect.reconcile.episodes import Compared, confirmations, onset_of
from driftwire.detectors.fleet import Episode, FieldChange, OpenChange
from driftwire.detectors.fleet.findings import Kind
from driftwire.schemas.events import Alert, EpisodeEvent
from driftwire.schemas.times import parse_time

Entry = tuple[str, Kind]  # a ledger has one for each field and kind

BACK = 1 / 3  # of a change. Within that much of where it began, the second release called a field recovered.


@dataclass
class Corrections:
    """To be made to a ledger, in this order."""

    recovered: list[Entry] = field(default_factory=list)
    reopened: list[OpenChange] = field(default_factory=list)
    accepted: list[Entry] = field(default_factory=list)


class _History(NamedTuple):
    """What the confirmations since the checkpoint say of one entry."""

    change: OpenChange | None = None  # the one that they leave open
    returned: int | None = None  # when its last return began
    is_late: bool = False  # the last of them is the replay's own


def compare_ledger(
    held: Sequence[OpenChange],
    alert: Alert | None,
    published: Sequence[Compared] = (),
    late: Sequence[Compared] = (),
    renamed: dict[Episode, Episode] | None = None,
) -> Corrections:
    """`alert` is the last one published. It counts over `held`, except for what was found after it.

    `renamed` gives the episodes of `held` that consumers know by another id.
    """
    own = {_entry(change.field): change for change in held}
    shown = {_entry(change.field): change for change in _open_in(alert)}
    histories, corrections = _histories(published, late), Corrections()
    for entry in own | shown | histories:
        change, history = own.get(entry), histories.get(entry, _History())
        returned = None if history.is_late else history.returned
        if returned is not None and (change is None or change.since < returned):
            corrections.recovered.append(entry)
            change = None
        if change and renamed and change.episode in renamed:
            corrections.reopened.append(replace(change, episode=renamed[change.episode]))
        if history.is_late:
            continue
        if entry in shown:
            if not change:
                episode = history.change.episode if history.change else None
                corrections.reopened.append(replace(shown[entry], episode=episode))
            continue
        if history.change and not change:
            corrections.reopened.append(history.change)  # if only so that it is not confirmed again
        if alert and (history.change or (change and not _is_newer(change, alert))):
            corrections.accepted.append(entry)
    if alert and alert["reason"] == "recovered":
        gone = corrections.accepted
        reopened = [change for change in corrections.reopened if _entry(change.field) not in gone]
        return Corrections(corrections.recovered + gone, reopened)
    return corrections


def _entry(change: FieldChange) -> Entry:
    return change.name, change.kind


def _open_in(alert: Alert | None) -> list[OpenChange]:
    if not alert or alert["state"] != "open" or (alert["silent"] and not alert["fields"]):
        return []
    since, noticed = parse_time(alert["since"]), parse_time(alert["noticed"])
    return [OpenChange(change, None, since, noticed) for change in changes_in(alert)]


def _is_newer(change: OpenChange, alert: Alert) -> bool:
    """Whether the alert may lack this change because it was never found, and not because it has ended."""
    if alert["state"] == "open":
        return change.noticed >= parse_time(alert["since"])
    return change.noticed > parse_time(alert["time"])


def _histories(published: Sequence[Compared], late: Sequence[Compared]) -> dict[Entry, _History]:
    relearned = max((event["index"] for event in published if event.get("reason") == "relearn"), default=-1)
    events = [(e, e in late) for e in confirmations([*published, *late]) if e["index"] > relearned]
    histories: dict[Entry, _History] = {}
    for event, is_late in sorted(events, key=lambda pair: onset_of(pair[0])):
        since, noticed = parse_time(event["change_time"] or event["time"]), parse_time(event["time"])
        for change in changes_in(event):
            earlier, returned, _ = histories.get(_entry(change), _History())
            if _is_return(event, change, earlier):
                histories[_entry(change)] = _History(None, since, is_late)
            else:
                opened = earlier or OpenChange(change, literal_episode(event["episode"]), since, noticed)
                histories[_entry(change)] = _History(opened, returned, is_late)
    return histories


def _is_return(event: EpisodeEvent, change: FieldChange, earlier: OpenChange | None) -> bool:
    """The first release did not say so, so its values must tell."""
    if "recovers" in event:
        return event["recovers"] is not None
    if not earlier or earlier.field.before is None or earlier.field.after is None or change.after is None:
        return False
    normal = earlier.field.before
    return abs(change.after - normal) < BACK * abs(earlier.field.after - normal)
