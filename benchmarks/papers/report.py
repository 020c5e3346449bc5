"""What the experiments share: their size, scoring, tables and plots."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from driftwire import Detector


@dataclass(frozen=True)
class Study:
    effort: float
    plots: Path
    power_plant: Path | None

    def runs(self, usual: int) -> int:
        return max(2, round(usual * self.effort))

    def plot(self, figure: Figure, name: str, description: str) -> str:
        """Save a figure, and return the Markdown that shows it."""
        self.plots.mkdir(exist_ok=True)
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(self.plots / f"{name}.png", dpi=80)
        return f"![{description}]({self.plots.name}/{name}.png)"


def panels(count: int, sharey: bool = False):
    figure = Figure(figsize=(10, 3), layout="constrained")
    return figure, figure.subplots(1, count, sharey=sharey)


def first_alarm(detector: Detector, readings: np.ndarray) -> float:
    """The index of the first alarm, or infinity. It stops soon after, so as not to pay for training again."""
    chunk = 250 if detector.joint else len(readings)
    for start in range(0, len(readings), chunk):
        if changes := detector.update_many(readings[start : start + chunk]).changes:
            return changes[0].index
    return math.inf


def outcome(first_alarms: Sequence[float], change: int) -> tuple[float, float, float]:
    """False positives and misses in percent of the runs, and the mean delay of the other runs."""
    delays = np.array(first_alarms) - change
    return (
        100 * np.mean(delays < 0),
        100 * np.mean(np.isinf(delays)),
        mean(delays[(delays >= 0) & np.isfinite(delays)]),
    )


def mean(values: Sequence[float]) -> float:
    return float(np.mean(values)) if len(values) else math.nan


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(re.sub(r"\bnan\b", "–", str(cell)) for cell in line) + " |" for line in lines
    )


def closeness(what: str, pairs: Sequence[tuple[float, float]]) -> str:
    """A sentence on how many of our figures are within 10% of the expected ones."""
    gaps = np.array([abs(ours / expected - 1) for ours, expected in pairs])
    within = f"{np.sum(gaps <= 0.1)} of {len(gaps)} are within 10%"
    return f"{what}: {within}; the largest gap is {np.nanmax(gaps):.1%}."


def replace_section(page: Path, name: str, text: str) -> None:
    """Put `text` between the page's comments `<!-- name -->` and `<!-- /name -->`, or add it at the end."""
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(opening)
    after = rest.partition(closing)[2] or "\n"
    page.write_text(f"{before}{opening}\n{text}\n{closing}{after}", encoding="utf-8")
