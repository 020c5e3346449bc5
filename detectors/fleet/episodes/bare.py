"""The episodes of a bare profile: its methods' own signals, explained as well as the raw readings allow.

    phase       a method                            findings                    next phase
    watching    reaches its warning level           warning                     warned
    watching    raises an alarm                     confirmed                   relearning
    warned      raises an alarm                     confirmed                   relearning
    warned      is the last to leave that level     cleared                     watching
    relearning  is the last to end its training     reconfigured                watching
    relearning  warns, or raises an alarm           reconfigured, then as from watching

The methods restart by themselves, so nothing here touches their state.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from driftwire.detectors.core.method import ALARM, LEARNING, WARNING, Method
from driftwire.detectors.core.windows import Tumbling
from driftwire.detectors.fleet.checks.bank import score_series
from driftwire.detectors.fleet.engine.interface import DUE, FAULT
from driftwire.detectors.fleet.engine.notes import Note
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.episodes import triage
from driftwire.detectors.fleet.episodes.explain import level_or_spread, size_of
from driftwire.detectors.fleet.episodes.machine import EpisodeMachine
from driftwire.detectors.fleet.episodes.scores import contributions_of, method_of
from driftwire.detectors.fleet.episodes.triage import Changes
from driftwire.detectors.fleet.episodes.wording import Difference, Explanation, explanation
from driftwire.detectors.fleet.findings import DATED, Episode, Evidence, Finding, Reason
from driftwire.detectors.fleet.series import ERRORS, SERIES, VALUE
from driftwire.detectors.fleet.state.records import RELEARNING, WARNED, WATCHING

LEAST_BEFORE = 500  # readings to compare with, where the baseline has as many; enough for a rate of errors
FEWEST = 8  # readings; fewer tell nothing about their spread
SHRINK = (
    32  # readings added to each length in `_calm`, so that a few errors in a row are not the whole change
)
CLEAR = 3.0  # standard errors, from which a difference is put into numbers
LEAST_SHARE = 0.1  # of the largest contribution; a field with less had no part in an alarm
REVIEW_EVERY = 256  # readings. A new field restarts the methods of several fields, and no note says so.


class BareMachine(EpisodeMachine):
    """What one reading does to the episode of a bare stream."""

    def hear(self, signals: int, notes: list[Note]) -> list[Finding]:
        if signals & FAULT:
            return self.follow(FAULT)
        stream, episode = self.stream, self.episode
        alarms = [note for note in notes if note.signal == ALARM]
        warnings = [note for note in notes if note.signal == WARNING and note.is_new]
        if episode["phase"] != WATCHING:
            detectors = list(stream.detectors(list(range(stream.plan.width))))
            is_training = any(d.raised_at >= 0 and d.signal in (LEARNING, ALARM) for d in detectors)
            if episode["phase"] == RELEARNING and (alarms or warnings or not is_training):
                self.reconfigure("change")
            elif episode["phase"] == WARNED and not alarms and all(d.signal != WARNING for d in detectors):
                self._close()
        if alarms:
            self._confirm_alarms(alarms)
        elif warnings:
            self._warn(self._explain_warnings(warnings), None)
        episode["deadline"] = stream.index + REVIEW_EVERY
        return self.follow(signals & DUE)

    def reconfigure(self, reason: Reason) -> list[Finding]:
        stream, baseline = self.stream, self.stream.header["baseline"]
        if reason == "change":  # as a rule the baseline began after the alarm, so its time is known only now
            baseline["time"] = stream.back(None, stream.index - int(baseline["index"]))[1]
        return super().reconfigure(reason)

    def _explain_warnings(self, notes: list[Note]) -> Explanation:
        """A warning level has no estimate of when the change began."""
        stream, evidence = self.stream, tuple(_evidence(self.stream, note, "warning") for note in notes)
        names = tuple(dict.fromkeys(fired.detector for fired in evidence))
        where = "" if evidence[0].field is None else f" on {evidence[0].field}"
        summary = f"{names[0]} reached its warning level{where}"
        return Explanation(stream.index, stream.time, names, (), summary, evidence)

    def _confirm_alarms(self, notes: list[Note]) -> None:
        """The earliest change that they name is taken."""
        stream, episode, ledger = self.stream, self.episode, self.ledger
        first, since = min(stream.back(note.slot, note.report["age"]) for note in notes)
        changes: Changes = self._contained(lambda: self._changes(notes, first, since), dict)
        why = explanation(first, since, [method_of(stream, n).type for n in notes], list(changes.values()))
        of_errors = any(not contributions_of(stream, note) for note in notes)
        if not changes and not of_errors:
            why = replace(why, summary=f"{why.detectors[0]} raised an alarm")
        if episode["phase"] == WATCHING:
            episode["is_open"], episode["name"] = 1, (stream.index, stream.time, DATED)
        name = Episode(*episode["name"].item())
        for slot, change in changes.items():
            if change.recovers:
                ledger.undo(slot, change)
            else:
                ledger.add(slot, change, name)
        if of_errors:  # they belong to no field, so the first keeps their entry
            ledger.add(0, replace(Difference.of(stream, 0, "shape", ERRORS, 0, 0, 1), since=since), name)
        kept = [stream.back(note.slot, note.report["kept"] - 1)[0] for note in notes if note.report["kept"]]
        episode["phase"], stream.header["baseline"]["index"] = RELEARNING, min(kept, default=stream.index + 1)
        episode["confirmed_at"] = first
        stream.forget_labels(first)
        why = replace(why, evidence=tuple(_evidence(stream, note, "threshold") for note in notes))
        recovers = triage.recovered(changes) if changes else None
        self._say("confirmed", why, recovers=recovers, open_changes=ledger.open_changes())

    def _changes(self, notes: list[Note], first: int, since: int) -> Changes:
        stream, changes = self.stream, {}
        for note in notes:
            shares = contributions_of(stream, note)
            for slot, share in shares.items():
                if slot in changes or share < LEAST_SHARE * max(shares.values()):
                    continue
                if change := _describe(stream, slot, first, method_of(stream, note)):
                    change = replace(change, first=first, since=since)
                    if note.slot is None and len(notes) == 1:
                        change = replace(change, weight=share)
                    entry = self.ledger.find(slot, change.kind)
                    if entry is not None and self.ledger.judge(slot, change) == "return":
                        change = replace(change, recovers=Episode(*entry["episode"].item()), is_whole=True)
                    changes[slot] = change
        return changes


def _evidence(stream: Stream, note: Note, level: str) -> Evidence:
    field = None if note.slot is None else stream.name(note.slot)
    score, threshold = (n if math.isfinite(n) else None for n in (note.report["score"], note.report[level]))
    return Evidence(method_of(stream, note).type, field, score, threshold)


def _calm(values: Any, usual: float) -> int:
    """How many of these readings come before their mean moves. A method may date a change far too early."""
    tails, counts = np.cumsum(values[::-1] - usual), np.arange(1, len(values) + 1)
    return len(values) - 1 - int((np.abs(tails) / np.sqrt(counts + SHRINK)).argmax())


def _describe(stream: Stream, slot: int, first: int, method: Method) -> Difference | None:
    """Compares the readings from `first` on with those before it, back to the last change at most."""
    held = stream.recent(slot)
    if len(held) < 2:
        return None
    last_change, split = np.searchsorted(held["index"], (stream.episode["confirmed_at"], first)).tolist()
    split = max(min(split, len(held) - 1), 1)
    start = last_change if split - last_change >= FEWEST else 0
    if not isinstance(method, Tumbling):
        split += _calm(held["value"][split:], float(held["value"][start:split].mean()))
    after = held["value"][split:]
    before = held["value"][start:split][-max(len(after), LEAST_BEFORE) :]
    moments = float(before.mean()), float(before.std()), float(after.mean()), float(after.std())
    shift, sds = moments[2] - moments[0], (moments[1], moments[3 if len(after) >= FEWEST else 1])
    error = CLEAR * math.sqrt(1 / len(before) + 1 / len(after)) * max(sds)
    # The per-sample methods test a mean, and all that 0 and 1 can change is their rate.
    is_of_mean = not isinstance(method, Tumbling) or not stream.fields["noise"]["not_binary"][slot]
    if not is_of_mean and abs(shift) < error and abs(sds[1] - sds[0]) < error / math.sqrt(2):
        series = score_series(method.type, method.joint)
        kind = SERIES[series].kind if stream.plan.width > 1 else "shape"
        return Difference.of(stream, slot, kind, series, 0.0, 0.0, 1.0)
    kind = "level" if is_of_mean else level_or_spread(shift, *sds)
    was, now = moments[0::2] if kind == "level" else moments[1::2]
    weight = (abs(shift) + abs(sds[1] - sds[0])) / (max(*sds, abs(shift) / 100) or 1)
    change = Difference.of(stream, slot, kind, VALUE, was, now, size_of(abs(now - was), moments[1]))
    return replace(change, weight=weight)
