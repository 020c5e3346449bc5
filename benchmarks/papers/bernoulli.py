"""Table 1 of Sebastião and Gama: a rate of 0.2 that rises over the last 1,000 readings."""

import numpy as np

from benchmarks.papers.report import Study, closeness, mean, table
from driftwire import ADWIN, FCWM, SPC, PageHinkley

# The paper gives no parameters but SPC's. FCWM's training makes a reference of 200.
DETECTORS = {
    "ADWIN": lambda: ADWIN(delta=0.2),
    "SPC": SPC,
    "FCWM": lambda: FCWM(training=267, window=200, hop=50, statistic="asymmetry", threshold=0.008),
    "Page-Hinkley": lambda: PageHinkley(delta=0.05, threshold=10, fading=1, direction="up"),
}
# (length, slope × 10,000): for each detector the delay, the false alarms and the misses
PAPER = {
    (2000, 1): ((582, 0, 0.03), (627, 0, 0.02), (854, 0, 0.37), (573, 0, 0.03)),
    (2000, 2): ((578, 0, 0), (687, 0, 0.16), (895, 0, 0.59), (523, 0, 0)),
    (2000, 3): ((428, 0, 0), (537, 0, 0), (647, 0, 0), (397, 0, 0)),
    (2000, 4): ((359, 0, 0), (534, 0, 0), (616, 0, 0), (331, 0, 0)),
    (5000, 1): ((722, 0.16, 0.30), (866, 0.21, 0.77), (706, 0.27, 0.64), (650, 0.23, 0.13)),
    (5000, 2): ((512, 0.12, 0.13), (732, 0.19, 0.37), (675, 0.18, 0.14), (463, 0.25, 0)),
    (5000, 3): ((383, 0.14, 0.14), (668, 0.20, 0.17), (573, 0.31, 0.04), (337, 0.32, 0)),
    (5000, 4): ((320, 0.10, 0.10), (587, 0.09, 0.12), (502, 0.35, 0.06), (279, 0.29, 0)),
    (10_000, 1): ((722, 0.19, 0.35), (829, 0.39, 0.94), (724, 0.27, 0.69), (650, 0.60, 0.10)),
    (10_000, 2): ((505, 0.19, 0.19), (843, 0.56, 0.57), (687, 0.31, 0.36), (466, 0.71, 0)),
    (10_000, 3): ((401, 0.17, 0.17), (720, 0.29, 0.53), (597, 0.29, 0.29), (344, 0.68, 0)),
    (10_000, 4): ((327, 0.23, 0.23), (642, 0.52, 0.42), (481, 0.24, 0.24), (280, 0.66, 0)),
}


def _measure(build, streams, change):
    """The mean delay, the false alarms per run, and the fraction of runs that missed."""
    delays, false = [], 0
    for errors in streams:
        alarms = [found.index - change for found in build().update_many(errors).changes]
        false += sum(alarm < 0 for alarm in alarms)
        delays += [alarm for alarm in alarms if alarm >= 0][:1]
    return mean(delays), false / len(streams), 1 - len(delays) / len(streams)


def ramps(study: Study) -> str:
    random, runs, rows = np.random.default_rng(0), study.runs(1000), []
    pairs = {name: [] for name in DETECTORS}
    for (length, slope), paper in PAPER.items():
        rate = 0.2 + slope * 1e-4 * np.maximum(0, np.arange(length) - (length - 1001))
        streams, cells = random.random((runs, length)) < rate, []
        for (name, build), theirs in zip(DETECTORS.items(), paper, strict=True):
            ours = _measure(build, streams, length - 1000)
            cells.append("{:.0f} / {:.2f} / {:.2f} ({:g} / {:g} / {:g})".format(*ours, *theirs))
            pairs[name] += [(ours[0], theirs[0])] * (length >= 5000)
        rows.append([f"{length:,}", f"{slope}e-4", *cells])
    verdicts = "\n".join(f"- {closeness(name, found)}" for name, found in pairs.items())
    text = table(["Length", "Slope", *DETECTORS], rows)
    return f"{text}\n\n{runs:,} runs. Delays at lengths 5,000 and 10,000:\n\n{verdicts}"
