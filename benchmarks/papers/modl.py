"""The two artificial streams of Bondu and Boullé."""

import numpy as np

from benchmarks.papers.report import Study, panels, table
from driftwire import MODL

TRAINING, WINDOW, HOP, CHANGE = 2000, 300, 10, 4000
# The modified distribution's mean and standard deviations, and the paper's first detection
STREAMS = {"1, means move": ((4, 8), (1, 1), 4100), "2, variances grow": ((0, 0), (2, 3), 4050)}


def _stream(random, means, deviations, length):
    chance = np.interp(np.arange(length), (4000, 6000, 8000, 10_000), (0, 1, 1, 0))
    noise = random.normal(size=(length, 2))
    return np.where((random.random(length) < chance)[:, None], noise * deviations + means, noise)


def _detector():
    """One that never raises an alarm, so that it keeps its reference as in the paper."""
    return MODL(training=TRAINING, window=WINDOW, hop=HOP, threshold=1e9)


def streams(study: Study) -> str:
    random, runs, rows = np.random.default_rng(0), study.runs(300), []
    figure, axes = panels(2)
    for panel, (name, (means, deviations, paper)) in zip(axes, STREAMS.items(), strict=True):
        gains = np.array(
            [
                _detector().update_many(_stream(random, means, deviations, 5000)).scores > 0
                for _ in range(runs)
            ]
        )
        first = [CHANGE + 1 + np.argmax(np.r_[run[CHANGE:], True]) for run in gains]
        detector, parts = _detector(), []
        for hop in _stream(random, means, deviations, 12_000).reshape(-1, HOP, 2):
            detector.update_many(hop)
            parts.append(detector.contributions or (0, 0))
        panel.stackplot(np.arange(HOP, 12_001, HOP), np.transpose(parts), labels=["field 1", "field 2"])
        panel.set(title=f"Stream {name}", xlabel="reading", ylabel="change")
        plateau = "{:.3f}, {:.3f}".format(*2 * np.mean(parts[650:800], axis=0))
        early = f"{100 * gains[:, :CHANGE].any(axis=1).mean():.1f}"
        rows.append(
            [
                name,
                f"{paper:,}",
                f"{np.median(first):,.0f}",
                f"{np.quantile(first, 0.05):,.0f}",
                early,
                plateau,
            ]
        )
    axes[0].legend(frameon=False)
    header = [
        "Stream",
        "Paper, one run",
        "Our median",
        "5th percentile",
        "Runs with an earlier gain %",
        "Gains when changed",
    ]
    return "\n\n".join(
        [table(header, rows), f"{runs} runs.", study.plot(figure, "modl", "Each field's contribution")]
    )
