"""Lists the tests and methods behind a warning or a confirmation, each with its score and its threshold."""

import math

from driftwire.detectors.fleet.engine.stream import Alarm, Stream
from driftwire.detectors.fleet.episodes.triage import Changes, weighed
from driftwire.detectors.fleet.episodes.wording import Explanation
from driftwire.detectors.fleet.findings import Evidence
from driftwire.detectors.fleet.ledger.book import Ledger
from driftwire.detectors.fleet.ledger.returns import LIMIT
from driftwire.detectors.fleet.series import SERIES


def fired(stream: Stream, changes: Changes, why: Explanation, bar: float) -> tuple[Evidence, ...]:
    """A check's score is its log run length, as it was weighed against `bar`."""
    log_arls, found = weighed(stream), []
    for slot, change in changes.items():
        if change.is_whole:
            votes = Ledger(stream).find(slot, change.kind)["votes"]
            found.append(Evidence("recovery", change.name, _short(votes), LIMIT))
        elif log_arls[slot] >= bar:
            series = SERIES.get(int(stream.fields["evidence"]["series"][slot]), SERIES[change.series])
            name = series.detector if series.detector in why.detectors else SERIES[change.series].detector
            found.append(Evidence(name, change.name, _short(log_arls[slot]), _short(bar)))
    named = [alarm for alarm in stream.alarms(list(changes)) if alarm.method.type in why.detectors]
    recent = [alarm for alarm in named if alarm.raised_at >= why.index]
    return (*found, *(of_alarm(stream, alarm) for alarm in recent or named))


def of_alarm(stream: Stream, alarm: Alarm) -> Evidence:
    field = None if alarm.slot is None else stream.name(alarm.slot)
    if not alarm.score:  # an earlier release raised it, and kept none
        return Evidence(alarm.method.type, field, None, None)
    return Evidence(alarm.method.type, field, _short(alarm.score), _short(alarm.threshold))


def _short(number: float) -> float | None:
    """Some are stored in single precision."""
    return float(f"{number:.7g}") if math.isfinite(number) else None
