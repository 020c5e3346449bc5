"""Application D1 of Alippi, Boracchi and Roveri: two Gaussian classes whose means move together."""

import math

import numpy as np

from benchmarks.papers.report import Study, panels, table
from driftwire import JITClassifier

LENGTH, TRAINING, LAST = 24_000, 500, 2000
VARIANCE = 3
BAYES = 50 * math.erfc(2 / math.sqrt(2 * VARIANCE))
SHIFTS = {
    "abrupt 0.3": (0, 0.3),
    "abrupt 1.5": (0, 1.5),
    "abrupt 3": (0, 3),
    "transient": (0, 3, 0),
    "stairs": (0, 6, 12, 18),
}
CLASSIFIERS = {
    "LPA": {"training": TRAINING},
    "Minimum variance": {"training": TRAINING, "estimator": "mean", "gamma": 2, "refine_gamma": 3},
    "Frozen k-NN": {"training": 2 * LENGTH},
}


def _errors(shifts, runs):
    """For each classifier, the percentage of runs that were wrong at each reading."""
    random, errors = np.random.default_rng(0), {name: np.zeros(LENGTH) for name in CLASSIFIERS}
    index = np.arange(LENGTH)
    for _ in range(runs):
        labels = random.integers(0, 2, LENGTH)
        readings = random.normal(4 * labels + np.repeat(shifts, LENGTH // len(shifts)), math.sqrt(VARIANCE))
        for name, params in CLASSIFIERS.items():
            taught = (index < TRAINING) | ((index % 5 == 0) & (name != "Frozen k-NN"))
            predicted = JITClassifier(capacity=6000, **params).update_many(
                readings, np.where(taught, labels, None)
            )
            errors[name] += 100 * (np.array(predicted) != labels) / runs
    return errors


def accuracy(study: Study) -> str:
    runs = study.runs(30)
    errors = {name: _errors(shifts, runs) for name, shifts in SHIFTS.items()}
    final = {name: [curve[-LAST:].mean() for curve in curves.values()] for name, curves in errors.items()}
    figure, axes = panels(3, sharey=True)
    for panel, name in zip(axes, list(SHIFTS)[2:], strict=True):
        for classifier, curve in errors[name].items():
            smooth = np.convolve(curve, np.full(1000, 1e-3), "valid")
            panel.plot(np.arange(999, LENGTH)[::50], smooth[::50], label=classifier)
        panel.axhline(BAYES, color="grey", linestyle=":", label="Bayes error")
        panel.set(title=name, xlabel="reading")
    axes[0].set(ylabel="error over 1,000 readings, %")
    axes[0].legend(frameon=False)
    worst = max(max(row[:2]) for row in final.values()) - BAYES
    return "\n\n".join(
        [
            table(
                ["Error %", *CLASSIFIERS], [[name, *(f"{e:.2f}" for e in row)] for name, row in final.items()]
            ),
            f"{runs} runs, last {LAST:,} readings. The Bayes error is {BAYES:.2f}%; "
            f"the two just-in-time classifiers are at most {worst:.2f} points above it.",
            study.plot(figure, "classifier", "The classifiers' errors over time"),
        ]
    )
