"""Enters a change that is known only from an event or an alert, as after an upgrade."""

from dataclasses import replace

import numpy as np

from driftwire.detectors.fleet.checks.bounds import OUTSIDE
from driftwire.detectors.fleet.checks.correlation import PAIR
from driftwire.detectors.fleet.checks.departure.series import AGAINST, LEVELS, NOISES
from driftwire.detectors.fleet.checks.missing import ABSENCE
from driftwire.detectors.fleet.checks.multiscale import WAVE
from driftwire.detectors.fleet.checks.runs import STAY
from driftwire.detectors.fleet.checks.slope import SLOPE
from driftwire.detectors.fleet.checks.stuck import RUN
from driftwire.detectors.fleet.engine.interface import RETURN
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.episodes.machine import ARMED
from driftwire.detectors.fleet.episodes.triage import LEAST_SIZE
from driftwire.detectors.fleet.episodes.wording import Difference
from driftwire.detectors.fleet.findings import NO_FIELD, Episode, FieldChange, Kind, OpenChange
from driftwire.detectors.fleet.ledger.book import Ledger
from driftwire.detectors.fleet.series import ERRORS, NOISE, SD_PER_ROOT, VALUE
from driftwire.detectors.fleet.signal.angles import TURN
from driftwire.detectors.fleet.state.records import RELEARNING, SUMMARY_SIZE, USUAL, WATCHING

ANY = -1  # the partner or the side of a mode is not known

_SERIES: dict[Kind, int] = {
    "level": VALUE,
    "spread": NOISE,
    "shape": WAVE,
    "correlation": PAIR,
    "stuck": RUN,
    "trend": SLOPE,
    "cycle": STAY,
    "missing": ABSENCE,
    "bound": OUTSIDE,
}
# The sd of a sample on white noise, which stands in for the field's own.
_SDS: dict[Kind, float] = {"shape": 0.13, "correlation": 0.22, "cycle": 0.2}
NOISE_SD = 0.17  # as a share of its mean


def _slot(stream: Stream, name: str) -> int | None:
    names = [field.name for field in stream.memory.fields]
    return 0 if name == NO_FIELD and names else names.index(name) if name in names else None


def reopen(stream: Stream, change: OpenChange) -> None:
    if (slot := _slot(stream, change.field.name)) is None:
        return
    ledger, field = Ledger(stream), change.field
    if (entry := ledger.find(slot, field.kind)) is None:
        episode = Episode(stream.index, change.noticed)
        entry = ledger.add(slot, as_difference(stream, slot, field, change.since), episode)
    entry["is_accepted"], entry["since"], entry["noticed"] = 0, change.since, change.noticed
    entry["size"] = field.size or entry["size"]
    if change.episode:
        entry["episode"] = change.episode
    ledger.tally()


def withdraw(stream: Stream, name: str, kind: Kind, is_accepted: bool) -> None:
    ledger, slot = Ledger(stream), _slot(stream, name)
    if slot is not None and (entry := ledger.find(slot, kind)) is not None:
        if is_accepted:
            ledger.accept(slot, entry)
        else:
            ledger.close(slot, entry)
            stream.restart(RETURN, [slot])


def set_episode(stream: Stream, phase: int, name: Episode | None) -> None:
    episode = stream.episode
    if phase != episode["phase"]:
        episode["phase"], episode["deadline"] = phase, (stream.index + ARMED) * (phase != WATCHING)
        stream.settle()
        if phase == RELEARNING:
            stream.mark_baseline()
            episode["confirmed_at"], episode["size"], episode["is_return"] = stream.index, LEAST_SIZE, 0
    episode["is_open"] = name is not None
    if name:
        episode["name"] = name
        if phase == RELEARNING:
            episode["confirmed"] = name


def as_difference(stream: Stream, slot: int, field: FieldChange, since: int) -> Difference:
    series = ERRORS if field.name == NO_FIELD else _SERIES[field.kind]
    before, after, size = field.before or 0.0, field.after or 0.0, field.size or 1.0
    if stream.memory.fields[slot].treatment == "angle" and field.kind == "level":
        turned = (after - before) % TURN - TURN * (field.direction == "down")
        centre = float(stream.fields["angle"]["centre"][slot])
        after += TURN * round((centre - after) / TURN)
        before = after - turned
    was, now = _sample(series, before), _sample(series, after)
    if field.against in AGAINST and stream.plan.relation:
        series = int((LEVELS if field.kind == "level" else NOISES)[AGAINST.index(field.against)])
        was, now = (before, after) if field.kind == "level" else (1.0, after / (before or 1.0))
    if field.kind == "shape":  # it is back once it is Gaussian, and unlike what it is now
        position, shapes = stream.fields["position"][slot], stream.fields["history"]["shapes"][slot]
        last = (position["tested"] - 1 - position["start"]) // SUMMARY_SIZE
        was, now = 0.0, float(shapes[last % len(shapes)]) or 1.0
    sd = _SDS.get(field.kind, NOISE_SD * was if field.kind == "spread" else abs(now - was) / max(size, 3))
    usual = np.array((0.0, sd * sd, 2 * sd * sd, 0.0, 0.0, 0, 0, 0), USUAL)[()]
    change = Difference.of(stream, slot, field.kind, series, before, after, size, ANY)
    return replace(change, was=was, now=now, usual=usual, since=since)


def _sample(series: int, shown: float) -> float:
    """The inverse of the series' `shown`."""
    if series == NOISE:
        return float(np.sqrt(max(shown, 0) / SD_PER_ROOT))
    if series == PAIR:
        return float(np.arctanh(np.clip(shown, -0.95, 0.95)))
    return float(np.log(max(shown, 1e-9))) if series == STAY else shown
