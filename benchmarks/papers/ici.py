"""Boracchi and Roveri's figure 1, and figures 4 and 5 of Alippi, Boracchi and Roveri.

The papers give only plots, so the expected figures are those of a separate prototype of the printed formulas.
"""

from collections import defaultdict
from itertools import product

import numpy as np

from benchmarks.papers.report import Study, closeness, first_alarm, outcome, panels, table
from driftwire import ICI, ICIWindow

SHIFTS = (0.5, 2)
# (training, gamma, test): false positives %, and the delay for each shift
EXPECTED = {
    (100, 2, "element-wise"): (11.6, 438, 102),
    (100, 2, "windowed"): (25.1, 508, 124),
    (100, 2.5, "element-wise"): (2.6, 610, 140),
    (100, 2.5, "windowed"): (14.0, 657, 156),
    (500, 2, "element-wise"): (1.8, 456, 106),
    (500, 2, "windowed"): (2.7, 474, 117),
    (500, 2.5, "element-wise"): (0.2, 629, 144),
    (500, 2.5, "windowed"): (0.5, 643, 154),
}
# (change, estimator): false positives %, delay, median of the refined time less the true one
EXPECTED_WITH_AGE = {
    (1_000, "mean"): (0, 122, 123),
    (1_000, "lpa"): (0, 91, 89),
    (10_000, "mean"): (6.6, 334, 178),
    (10_000, "lpa"): (0.3, 231, 104),
    (100_000, "mean"): (22.7, 994, 196),
    (100_000, "lpa"): (5.4, 688, 112),
}
GAMMAS = {"mean": {"gamma": 2, "refine_gamma": 3}, "lpa": {"gamma": 3, "refine_gamma": 3.5}}


def _test(training, gamma, kind):
    common = {"training": training, "gamma": gamma, "max_age": None}
    return ICI(**common) if kind == "element-wise" else ICIWindow(**common, variance=False)


def element_wise(study: Study) -> str:
    random, runs, found = np.random.default_rng(0), study.runs(5000), defaultdict(list)
    changed = np.arange(6000) >= 4000
    for _ in range(runs):
        noises = {"Gaussian": random.normal(size=6000), "Laplace": random.laplace(0, 0.5**0.5, 6000)}
        for (name, noise), shift in product(noises.items(), SHIFTS):
            readings = noise + shift * changed
            for setting in EXPECTED:
                found[setting, name, shift].append(first_alarm(_test(*setting), readings))
    results = {key: outcome(alarms, 4000) for key, alarms in found.items()}
    rows, pairs = [], []
    for setting, (false, *delays) in EXPECTED.items():
        gaussian, laplace = ([results[setting, name, shift] for shift in SHIFTS] for name in noises)
        pairs += [
            (ours[2], delay) for both in (gaussian, laplace) for ours, delay in zip(both, delays, strict=True)
        ]
        cells = [f"{ours[2]:.0f} ({delay})" for ours, delay in zip(gaussian, delays, strict=True)]
        on_laplace = f"{laplace[0][0]:.1f} / {laplace[0][2]:.0f} / {laplace[1][2]:.0f}"
        rows.append([*setting, f"{gaussian[0][0]:.1f} ({false})", *cells, on_laplace])
    header = [
        "Training",
        "Γ",
        "Test",
        "False positives %",
        "Delay, δ = 0.5",
        "Delay, δ = 2",
        "The three on Laplace",
    ]
    return f"{table(header, rows)}\n\n{runs:,} runs. {closeness('Delays, on both noises', pairs)}"


def _follow(params, noises, change):
    """False positives, the mean delay, and the median error of the change time."""
    changes = [ICI(training=500, **params).update_many(readings).changes for readings in noises]
    alarms = [found[0].index if found else np.inf for found in changes]
    errors = [found[0].change_index - change for found in changes if found and found[0].index >= change]
    false, _, delay = outcome(alarms, change)
    return false, delay, np.median(errors)


def _steps(change, runs):
    random = np.random.default_rng(change)
    return (random.normal(size=change + 3000) + (np.arange(change + 3000) >= change) for _ in range(runs))


def age(study: Study) -> str:
    runs, rows, pairs, curves = study.runs(1000), [], [], defaultdict(list)
    for (change, estimator), expected in EXPECTED_WITH_AGE.items():
        common = {"estimator": estimator, "transform": "identity", **GAMMAS[estimator]}
        as_printed = {"max_age": None, "history": change + 3000, "change_time": "refined"}
        paper, bounded = (_follow(common | form, _steps(change, runs), change) for form in (as_printed, {}))
        pairs += zip(paper[1:], expected[1:], strict=True)
        cells = [f"{paper[0]:.1f} ({expected[0]})", *(f"{paper[i]:.0f} ({expected[i]})" for i in (1, 2))]
        rows.append([f"{change:,}", estimator, *cells, "{:.1f} / {:.0f} / {:.0f}".format(*bounded)])
        curves[estimator].append((change, *paper))
        curves[f"{estimator}, bounded age"].append((change, *bounded))
    figure, axes = panels(3)
    for column, title in enumerate(("False positives, %", "Mean delay", "Median error of the change time")):
        for name, points in curves.items():
            style = "o--" if "bounded" in name else "o-"
            axes[column].semilogx(
                *np.array(points).T[[0, column + 1]], style, color=f"C{int('lpa' in name)}", label=name
            )
        axes[column].set(title=title, xlabel="reading at which the mean changes")
    axes[1].legend(frameon=False)
    header = [
        "Change at",
        "Estimator",
        "False positives %",
        "Delay",
        "Refined − true time",
        "The three, bounded",
    ]
    verdict = f"{runs:,} runs. {closeness('Delays and refined times', pairs)}"
    return "\n\n".join(
        [table(header, rows), verdict, study.plot(figure, "ici", "ICI against the age of the stream")]
    )
