"""Sorts the changes that were seen: which are wanted, which are news, and which fields must relearn."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from driftwire.detectors.fleet.engine.evidence import NOTEWORTHY
from driftwire.detectors.fleet.engine.interface import CHANGE, RETURN, ROUTINE
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.episodes.wording import Difference
from driftwire.detectors.fleet.findings import Episode, Withheld
from driftwire.detectors.fleet.ledger.book import Ledger
from driftwire.detectors.fleet.ledger.freezing import steady_mean
from driftwire.detectors.fleet.series import IS_RULE, IS_SLOW, SERIES
from driftwire.detectors.fleet.state.records import KINDS, RELEARNING, WITHHELD

TOGETHER = 8  # readings after a confirmation within which what begins is taken for the same change,
FAR_WORSE = 3.0  # unless it is this many times as large
WORSE = 1.5  # the same, for what begins later in a field that is relearning
SPREADING = 3  # fields; a change in so many is taken to be spreading through the whole stream
LEAST_SIZE = 3.0  # sds that an episode counts as

Changes = dict[int, Difference]  # by slot


@dataclass
class Sorted:
    wanted: Changes = field(default_factory=dict)
    small: Changes = field(default_factory=dict)  # below `min_change`
    unwanted: Changes = field(default_factory=dict)  # by their direction
    known: Changes = field(default_factory=dict)  # the ledger has them, or they lead back to what is usual


def weighed(stream: Stream, backed: bool = False) -> Any:
    """Each field's log run length, as the kernel weighs it."""
    evidence, plan = stream.fields["evidence"], stream.plan
    is_backed = (
        backed
        | (stream.fields["position"]["count"] < evidence["alarm_until"])
        | (evidence["series"] & IS_RULE > 0)
    )
    log_arls = evidence["log_arl"] + np.where(is_backed, 0, plan.alone)
    counts = np.where(
        evidence["is_described"],
        is_backed | (not plan.settings.detectors),
        stream.fields["relearning"]["is_on"] == 0,
    )
    return np.where(counts, np.where(evidence["is_described"], np.maximum(log_arls, stream.bar), log_arls), 0)


def sort(stream: Stream, ledger: Ledger, changes: Changes, lead: int) -> Sorted:
    settings, episode, found = stream.plan.settings, stream.episode, Sorted()
    verdicts = {slot: ledger.judge(slot, change) for slot, change in changes.items()}
    # A field with no usual level that moves with a return is on its way back from a part that was never told
    # of.
    came_back, size = stream.index, changes[lead].size if verdicts[lead] == "return" else 0.0
    if not size and episode["phase"] == RELEARNING and episode["is_return"]:
        came_back, size = int(episode["confirmed_at"]), float(episode["size"])
    for slot, change in changes.items():
        is_along = (
            change.first <= came_back + TOGETHER
            and 0 < change.size < FAR_WORSE * size
            and change.kind in ("level", "spread")
        )
        if verdicts[slot] == "return":
            undone = Episode(*ledger.find(slot, change.kind)["episode"].item())
            found.wanted[slot] = replace(change, recovers=undone)
        elif verdicts[slot] != "new" or (is_along and steady_mean(change.usual) is None):
            found.known[slot] = change
        elif _amount(stream, slot, change) < settings.least_change(change.name):
            found.small[slot] = change
        elif change.kind in ("bound", "cycle") or settings.direction in (
            "both",
            change.direction or settings.direction,
        ):
            found.wanted[slot] = change
        else:
            found.unwanted[slot] = change
    return found


def _amount(stream: Stream, slot: int, change: Difference) -> float:
    """A change of distribution counts as being as large as the field's sd."""
    is_vague = change.kind != "missing" and not change.has_values
    return float(np.sqrt(stream.fields["model"]["variance"][slot])) if is_vague else change.amount


def recovered(changes: Changes) -> Episode | None:
    """The episode that these undo, unless one of them is a new change."""
    undone = [change.recovers for change in changes.values()]
    return None if None in undone else max(filter(None, undone))


def alarms(stream: Stream, changes: Changes, first: int) -> list[str]:
    """The detectors that saw a change. A listed one may have done so before its estimated beginning."""
    raised = sorted(stream.alarms(list(changes)), key=lambda alarm: alarm.raised_at < first)
    since = [alarm for alarm in raised if alarm.raised_at >= first]
    needs_one = stream.plan.settings.detectors and not all(
        c.series & IS_RULE or c.is_whole for c in changes.values()
    )
    return [alarm.method.type for alarm in since or (raised if needs_one else ())]


def largest(ledger: Ledger, changes: Changes) -> float:
    return max(
        LEAST_SIZE, *(c.size if c.recovers else ledger.total_size(slot, c) for slot, c in changes.items())
    )


def is_news(stream: Stream, ledger: Ledger, changes: Changes, lead: int) -> bool:
    """Whether these make an episode of their own, or are more of the last one."""
    episode = stream.episode
    is_under_way = episode["phase"] == RELEARNING and episode["is_open"]
    began_later, last = changes[lead].first > episode["confirmed_at"] + TOGETHER, float(episode["size"])
    is_apart = began_later and episode["fields"] < SPREADING
    # The episodes that other fields still have open.
    unfinished = {Episode(*entry["episode"].item()) for slot, entry in ledger if slot not in changes}

    last_is_open = any(entry["episode"] == episode["confirmed"] for _, entry in ledger)

    def stands_out(slot: int, change: Difference) -> bool:
        if change.recovers:
            is_told = ledger.find(slot, change.kind)["is_undone"] or (
                is_under_way and episode["is_return"] and not began_later
            )
            can_wait = change.is_whole and change.recovers in unfinished
            return bool(change.series & IS_RULE) or not (is_told or can_wait)
        if change.series & IS_SLOW and not began_later and last_is_open:  # a slow check sees it late
            return ledger.total_size(slot, change) > FAR_WORSE * last
        if not is_under_way or episode["is_return"] or change.series & IS_RULE:
            return True
        is_elsewhere = is_apart and not stream.fields["relearning"]["is_on"][slot]
        return is_elsewhere or ledger.total_size(slot, change) > (WORSE if is_apart else FAR_WORSE) * last

    return any(stands_out(slot, change) for slot, change in changes.items())


def join(stream: Stream, ledger: Ledger, changes: Changes) -> None:
    """Take changes in without an event. A field that is in the episode gets no entry of another kind."""
    episode = stream.episode["confirmed"]

    def has_part(slot: int, change: Difference) -> bool:
        return ledger.find(slot, change.kind) is None and any(
            e["episode"] == episode for e in ledger.of(slot)
        )

    enter(stream, ledger, changes, [slot for slot, change in changes.items() if has_part(slot, change)])
    _note_withheld(stream, (slot for slot, change in changes.items() if not change.recovers), "same_change")


def enter(stream: Stream, ledger: Ledger, changes: Changes, but: Iterable[int] = ()) -> None:
    """Write the changes into the ledger, and begin new baselines."""
    episode = Episode(*stream.episode["confirmed"].item())
    for slot in changes.keys() - but:
        change = changes[slot]
        if change.recovers:
            ledger.undo(slot, change)
        else:
            ledger.add(slot, change, episode)
        if change.kind == "level":
            stream.fields["unreported"]["level"][slot] = change.after
    stream.fields["near_miss"][list(changes)] = 0
    _restart(stream, {slot: change for slot, change in changes.items() if change.recovers}, RETURN)
    _restart(stream, {slot: change for slot, change in changes.items() if not change.recovers}, CHANGE)


def set_aside(stream: Stream, ledger: Ledger, changes: Sorted, confirmed: bool) -> None:
    """Deal with the changes that raise nothing. The kernel would bring their evidence back at once."""
    fields = stream.fields
    if confirmed:
        _note_withheld(stream, changes.small, "min_change")
        _note_withheld(stream, changes.unwanted, "direction")
        _note_withheld(stream, (slot for slot in changes.known if ledger.of(slot)), "same_change")
        fields["ledger"]["epoch"][list(changes.unwanted)] += 1
        _restart(stream, changes.unwanted, CHANGE)
        for slot, change in changes.known.items():
            ledger.see(slot)
            if not change.series & IS_SLOW:
                stream.restart(
                    ROUTINE
                    if steady_mean(change.usual) is None
                    else RETURN
                    if not ledger.of(slot)
                    else CHANGE,
                    [slot],
                )
        for slot, change in changes.small.items():
            unreported, least = fields["unreported"][slot], stream.plan.settings.least_change(change.name)
            is_steady = change.amount < change.size * least / 3  # its sd is far below `min_change`
            if (
                is_steady
                and SERIES[change.series].is_value
                and not change.series & IS_SLOW
                and not unreported["is_known"]
            ):
                unreported["level"], unreported["is_known"] = change.before, 1
            if unreported["is_known"] and change.kind == "level":
                stream.restart(ROUTINE, [slot])
    stream.dismiss([*changes.small, *changes.unwanted, *changes.known])


def _restart(stream: Stream, changes: Changes, cause: int) -> None:
    """Have these fields relearn, and any other that may have a part in the change."""
    if not changes:
        return
    episode, evidence, slots = stream.episode, stream.fields["evidence"], list(changes)
    for slot, change in changes.items():  # the parts ask what the restart is for
        evidence[["series", "kind", "is_described"]][slot] = change.series, KINDS.index(change.kind), 1
    if cause == CHANGE:
        is_free, was_spreading = stream.fields["relearning"]["is_on"] == 0, episode["fields"] >= SPREADING
        slots += np.flatnonzero(
            (evidence["log_arl"] > NOTEWORTHY) & is_free & (evidence["is_described"] == 0)
        ).tolist()
        episode["fields"] += len(changes)
        stream.fields["relearning"]["is_on"][slots] = episode["phase"] == RELEARNING
        if episode["fields"] >= SPREADING and not was_spreading:
            slots += np.flatnonzero(evidence["is_described"] == 0).tolist()
    else:
        is_off = stream.fields["ledger"]["unaccepted"][slots] > 0
        stream.fields["relearning"]["is_on"][slots] = is_off & (episode["phase"] == RELEARNING)
    stream.restart(cause, slots)


def _note_withheld(stream: Stream, slots: Iterable[int], why: Withheld) -> None:
    stream.fields["near_miss"][list(slots)] = stream.now, 1.0, 1 + WITHHELD.index(why)
