"""Turns the kernel's signals into findings. All the fields and checks of a stream share one episode.

    phase       signal      findings                            next phase
    watching    suspect     warning                             warned
    watching    confirm     warning, confirmed                  relearning
    warned      confirm     confirmed                           relearning
    warned      deadline    cleared                             watching
    relearning  confirm     reconfigured, warning, confirmed    relearning (or none, for more of the same)
    relearning  deadline    reconfigured                        watching (or none, and on, while fields move)

Only the fields that changed relearn. A change in the direction that the profile does not ask for moves the
baseline without a finding. One below `min_change` is left to `checks/creep.py`, as it may grow into one.
"""

import dataclasses
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from driftwire.detectors.fleet.checks.evidence import WARNING_MARGIN
from driftwire.detectors.fleet.engine.interface import (
    ACCEPT,
    ALARMED,
    CHANGE,
    CONFIRM,
    DEADLINE,
    ERRORS_CONFIRM,
    ERRORS_SUSPECT,
    FAULT,
    SPIKE,
    SUSPECT,
)
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.episodes import acceptance, open_changes, triage
from driftwire.detectors.fleet.episodes.bare import explain_alarms
from driftwire.detectors.fleet.episodes.explain import Explainer, as_noted
from driftwire.detectors.fleet.episodes.spikes import explain_spikes
from driftwire.detectors.fleet.episodes.wording import OWN_PAST, Difference, Explanation, explanation
from driftwire.detectors.fleet.findings import Finding, FindingType, Reason
from driftwire.detectors.fleet.state.records import RELEARNING, WARNED, WATCHING

log = logging.getLogger(__name__)
T = TypeVar("T")

ARMED = 80  # readings from which the multiscale test works, and the fewest that relearning takes
REVIEW_EVERY, MOST_RELEARNING = 32, 512  # readings
REVISION = 2  # raised by each release that finds other things, or names them otherwise

_WHY: dict[Reason, str] = {
    "change": "after the change",
    "relearn": "on request",
    "config": "for the new profile",
    "fault": "after a detector's arithmetic failed",
}


@dataclass
class Shared:
    """What all the streams of a fleet have in common."""

    explainer: Explainer
    context: Any  # the kernel's
    errors: int = 0  # bugs that were logged and contained

    @property
    def revision(self) -> int:
        """That of the release whose findings are to be repeated."""
        return int(self.context["revision"])

    def bar(self) -> float:
        """The log run length against which the kernel has just weighed evidence."""
        return float(self.context["confirm"])


class EpisodeMachine:
    """What one reading, or one command, does to its stream's episode."""

    def __init__(self, stream: Stream, shared: Shared, position: int = -1) -> None:
        self.stream, self.episode, self.shared, self.position = stream, stream.episode, shared, position
        self.findings: list[Finding] = []

    def follow(self, signals: int) -> list[Finding]:
        stream = self.stream
        if signals & FAULT:  # it resets this stream alone; raising would stop the partition at every replay
            stream.forget()
            return self.reconfigure("fault")
        if signals & ALARMED:
            why = self._explain_alarms()
            self._say("confirmed", why, episode=stream.index, episode_time=stream.time)
            stream.forget_labels(why.index)
            return self.findings
        if signals & (SUSPECT | CONFIRM):
            self._weigh_evidence(confirmed=bool(signals & CONFIRM))
            reported = stream.fields["evidence"]["kind"] > 0  # a report holds for its own reading alone
            stream.fields["evidence"][reported] = np.zeros((), stream.fields["evidence"].dtype)
        if signals & SPIKE and (spike := self._contained(lambda: explain_spikes(stream), lambda: None)):
            self._say("spike", spike)
        if signals & (ERRORS_SUSPECT | ERRORS_CONFIRM) and self.episode["phase"] != RELEARNING:
            self._weigh_errors(confirmed=bool(signals & ERRORS_CONFIRM))
        if signals & ACCEPT:
            self.accept(acceptance.take_due(stream))
        if signals & DEADLINE and stream.index >= self.episode["deadline"]:
            if self.episode["phase"] == RELEARNING:
                self._review()
            else:
                self._close()
        return self.findings

    def accept(self, slots: list[int]) -> None:
        """Say that these fields' changes are the new normal."""
        if slots:
            self._say("accepted", lasting=tuple((self.stream.name(slot), ()) for slot in slots))

    def reconfigure(self, reason: Reason) -> list[Finding]:
        """Announce the stream's baseline, which ends any episode."""
        if self.episode["phase"] == WARNED:
            self._close()
        first = int(self.stream.header["baseline"]["index"])
        self._say(
            "reconfigured",
            change_index=first,
            change_time=int(self.stream.header["baseline"]["time"]),
            summary=f"the baseline {_WHY[reason]} begins at reading {first}",
            reason=reason,
        )
        self._close()
        return self.findings

    def _contained(self, work: Callable[[], T], otherwise: Callable[[], T]) -> T:
        """A bug in explaining a change must neither lose the change nor stop the partition."""
        try:
            return work()
        except Exception:
            log.exception("could not explain a change, so its event says less; please report this bug")
            self.shared.errors += 1
            return otherwise()

    def _explain_alarms(self) -> Explanation:
        stream = self.stream
        return self._contained(lambda: explain_alarms(stream), lambda: self._unexplained([]))

    def _unexplained(self, changes: list[Difference]) -> Explanation:
        fields = tuple(change.as_change(1 / len(changes), f"{change.name} changed") for change in changes)
        summary = (
            f"{changes[0].name if changes else 'something'} changed; an internal error left it unexplained"
        )
        return Explanation(self.stream.index, self.stream.time, (OWN_PAST,) * bool(changes), fields, summary)

    def _weigh_evidence(self, confirmed: bool) -> None:
        stream, settings = self.stream, self.stream.plan.settings
        evidence, is_relearning = stream.fields["evidence"], self.episode["phase"] == RELEARNING
        reported = evidence["kind"] > 0
        heard = stream.fields["change"]["feature"] == 0 if is_relearning else np.ones(len(evidence), np.bool_)
        backed = reported | (stream.fields["position"]["count"] < evidence["alarm_until"])
        weighed = np.where(heard | reported, evidence["log_arl"] + np.where(backed, 0, stream.plan.alone), 0)
        lead = int(weighed.argmax())
        index, time, changes = self._contained(
            lambda: self._explain(lead, heard),
            lambda: (stream.index, stream.time, {lead: as_noted(stream, lead)}),
        )
        large = {
            slot: c for slot, c in changes.items() if c.recovers or c.amount >= settings.least_change(c.name)
        }
        wanted = {slot: c for slot, c in large.items() if triage.is_wanted(c, settings.direction)}
        bar = self.shared.bar() - (0 if confirmed else WARNING_MARGIN)
        if confirmed:
            triage.note_withheld(stream, changes.keys() - large.keys(), "min_change")
            triage.note_withheld(stream, large.keys() - wanted.keys(), "direction")
        if any(weighed[slot] >= bar for slot in wanted):
            if open_changes.is_partial(stream, wanted, is_relearning and triage.is_spreading(stream)):
                self._take_in(wanted, index, heard)
                stream.fields["change"]["feature"][list(wanted)] *= is_relearning
            elif (
                is_relearning and self.episode["opened"] and not triage.is_news(stream, index, wanted, heard)
            ):
                self._take_in(wanted, index, heard)
                triage.note_withheld(stream, (s for s, c in wanted.items() if not c.recovers), "same_change")
                last = int(stream.header["baseline"]["index"]) + MOST_RELEARNING
                self.episode["deadline"] = max(self.episode["deadline"], min(stream.index + ARMED, last))
            else:
                self._raise(self._word(index, time, wanted), confirmed, wanted, heard)
        elif confirmed and any(weighed[slot] >= bar for slot in large):
            if not is_relearning:
                self._close()
                self._relearn(index)
                self.episode["fields"] = 0
            triage.restart(stream, large, heard, self.shared.revision)
        else:
            triage.leave(stream, {slot: changes[slot] for slot in changes.keys() - wanted.keys()}, confirmed)

    def _explain(self, lead: int, heard: Any) -> tuple[int, int, dict[int, Difference]]:
        stream = self.stream
        index, time, changes = self.shared.explainer.changes(stream, lead, heard)
        for slot, change in changes.items():
            if stream.memory.fields[slot].treatment == "angle":
                changes[slot] = dataclasses.replace(change, is_angle=True)
        if self.shared.revision > 1:
            changes = open_changes.with_recoveries(stream, changes, lead)
        return index, time, changes

    def _word(self, index: int, time: int, changes: dict[int, Difference]) -> Explanation:
        saw = [alarm.method.type for alarm in self.stream.alarms(list(changes)) if alarm.raised_at >= index]
        told = list(changes.values())
        checks = [change.check for change in told]
        return self._contained(
            lambda: explanation(index, time, saw + checks, told), lambda: self._unexplained(told)
        )

    def _take_in(self, changes: dict[int, Difference], onset: int, heard: Any) -> None:
        """Make these changes part of the open episode."""
        stream = self.stream
        for slot, change in changes.items():
            open_changes.record(stream, slot, change, onset)
            if change.kind == "level":
                stream.fields["unreported"]["level"][slot] = change.after
        triage.restart(stream, changes, heard, self.shared.revision)
        if returned := [slot for slot, change in changes.items() if change.recovers]:
            self._say(
                "recovered",
                lasting=tuple((stream.name(s), open_changes.lasting(stream, s)) for s in returned),
            )

    def _weigh_errors(self, confirmed: bool) -> None:
        stream = self.stream
        names = [method.type for method in stream.plan.joint if method.binary]
        if confirmed:
            why = self._explain_alarms()
            self._raise(explanation(why.index, why.time, names, []), confirmed, {}, None)
        else:
            self._raise(explanation(stream.index, stream.time, names, []), confirmed, {}, None)

    def _raise(self, why: Explanation, confirmed: bool, changes: dict[int, Difference], heard: Any) -> None:
        stream, episode, recovers = self.stream, self.episode, open_changes.recovered(changes)
        if episode["phase"] == RELEARNING:
            self._end_relearning()
        else:
            episode["fields"] = 0
        if episode["phase"] == WATCHING:
            episode["phase"], episode["opened"] = WARNED, stream.index + 1
            episode["opened_time"], episode["is_dated"] = stream.time, self.shared.revision > 1
            self._say("warning", why, recovers=recovers)
        if confirmed:
            self._say("confirmed", why, recovers=recovers)
            triage.note_confirmed(stream, changes, is_alarm=self.shared.revision > 1 and not recovers)
            # The classifier's errors belong to no field, so the first keeps their time.
            acceptance.start(
                stream, [slot for slot, c in changes.items() if not c.recovers] if changes else [0]
            )
            self._relearn(why.index)
            if changes:
                self._take_in(changes, why.index, heard)
            else:
                stream.restart(CHANGE)

    def _relearn(self, change: int) -> None:
        self.episode["phase"], self.episode["deadline"] = RELEARNING, self.stream.index + ARMED
        self.stream.forget_labels(change)
        self.stream.mark_baseline()

    def _end_relearning(self) -> None:
        if self.episode["opened"]:
            self.reconfigure("change")
        else:
            self._close()

    def _review(self) -> None:
        """End relearning, unless some field is still on the move: that is part of the same change."""
        stream = self.stream
        log_arls = stream.fields["evidence"]["log_arl"]
        relearning = (stream.fields["change"]["feature"] > 0) | (self.shared.revision == 1)
        age = stream.index - stream.header["baseline"]["index"]
        is_moving = log_arls[relearning].max(initial=0) > stream.plan.confirm - WARNING_MARGIN
        if is_moving and age < MOST_RELEARNING:
            log_arls[relearning], self.episode["deadline"] = 0, stream.index + REVIEW_EVERY
            return
        stream.settle()
        self._end_relearning()

    def _close(self) -> None:
        if self.episode["phase"] == WARNED:
            self._say("cleared", summary="no change was confirmed")
        self.episode["phase"], self.episode["opened"], self.episode["deadline"] = WATCHING, 0, 0

    def _say(self, type: FindingType, why: Explanation | None = None, **members: Any) -> None:
        if (opened := int(self.episode["opened"])) and type != "spike":
            members["episode"] = opened - 1
            members["episode_time"] = int(self.episode["opened_time"]) if self.episode["is_dated"] else None
        if why:
            members.update(change_index=why.index, change_time=why.time, detectors=why.detectors)
            members.update(fields=why.fields, summary=why.summary)
        stream = self.stream
        self.findings.append(Finding(stream.row, self.position, type, stream.index, stream.time, **members))
