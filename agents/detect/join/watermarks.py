"""Puts the workers' reports together into how far all the source partitions of a scope have been read."""

from collections.abc import Container
from dataclasses import dataclass, field
from typing import NamedTuple

from driftwire.agents.detect.join.table import ALWAYS
from driftwire.schemas.log import HASHES, Watermark

MOST_REPORTS = 4096  # of one scope: one for each worker that there can be


class Reached(NamedTuple):
    """Every reading before `time` that was in a source at `stamp` has arrived."""

    time: int
    stamp: int
    is_caught_up: bool  # every partition had been read to its end


@dataclass
class Watermarks:
    # By scope, newest first: each report with its stamp.
    reports: dict[str, list[tuple[Watermark, int]]] = field(default_factory=dict)
    begun: dict[str, int] = field(
        default_factory=dict
    )  # by scope: the layout on which all workers have agreed
    used: int = 0  # the stamp at which they last released readings

    def add(self, scope: str, new: Watermark, stamp: int) -> None:
        """Keep the newest reports that cover each partition once. Those from before a rebalance drop out."""
        kept, covered = [(new, stamp)], new.share
        for old, at in self.reports.get(scope, ()):
            if covered == new.whole or len(kept) == MOST_REPORTS:
                break
            if (old.layout, old.whole) == (new.layout, new.whole) and old.share != new.share:
                kept.append((old, at))
                covered = (covered + old.share) % HASHES
        self.reports[scope] = kept

    def reached(self, scope: str, layout: int) -> Reached | None:
        """None while some partition has not been reported on, by a worker with these patterns."""
        reports = self.reports.get(scope)
        if not reports or reports[0][0].layout != layout:
            return None
        if sum(report.share for report, _ in reports) % HASHES != reports[0][0].whole:
            return None
        return Reached(
            min(ALWAYS if report.time is None else report.time for report, _ in reports),
            min(stamp - report.age for report, stamp in reports),
            all(report.is_caught_up for report, _ in reports),
        )

    def forget(self, before: int, kept: Container[str]) -> None:
        """Drop the scopes that are not in `kept`, and were last reported on before this stamp."""
        self.reports = {s: own for s, own in self.reports.items() if s in kept or self.heard(s) >= before}
        self.begun = {scope: layout for scope, layout in self.begun.items() if scope in kept}

    def heard(self, scope: str) -> int:
        """The stamp of its last report, or 0."""
        return self.reports[scope][0][1] if scope in self.reports else 0
