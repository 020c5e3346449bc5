"""Figure 1 and table 2 of Sebastião and Gama: detectors that watch a classifier's errors."""

from itertools import pairwise

import numpy as np
from river.tree import HoeffdingTreeClassifier

from benchmarks.papers.bernoulli import DETECTORS
from benchmarks.papers.report import Study, mean, table
from driftwire import ADWIN, FCWM, SPC, PageHinkley

CONCEPT, CONCEPTS = 1000, 4
CIRCLES = ((0.2, 0.15), (0.4, 0.2), (0.6, 0.25), (0.8, 0.3))  # centre's x, radius
SEA_CONCEPT, SEA_LIMITS = 15_000, (8, 9, 7, 9.5)
SEA_PAPER = {
    "ADWIN": "826 / 115 / 242; 0",
    "SPC": "3314 / 607 / 489; 0",
    "FCWM": "817 / 273 / 249; 1",
    "Page-Hinkley": "1404 / 118 / 256; 0",
}
DEFAULTS = dict(zip(DETECTORS, (ADWIN, SPC, FCWM, PageHinkley), strict=True))


def _concept(random, problem, number):
    """One concept's examples, positive and negative in turn."""
    labels = np.arange(CONCEPT) % 2 == 0
    if problem == "GAUSS":
        first = (labels != number % 2)[:, None]
        return random.normal(np.where(first, (0, 0), (2, 0)), np.where(first, 1, 2)), labels
    points = random.random((20 * CONCEPT, 4 if problem == "SINIRREL1" else 2))
    x, y = points.T[:2]
    centre, radius = CIRCLES[number]
    positive = (
        np.hypot(x - centre, y - 0.5) < radius if problem == "CIRCLES" else (y < np.sin(x)) != number % 2
    )
    examples = np.empty((CONCEPT, points.shape[1]))
    examples[labels], examples[~labels] = points[positive][: CONCEPT // 2], points[~positive][: CONCEPT // 2]
    return examples, labels


def _alarms_around_a_tree(detector, examples):
    """Predict, then learn. After an alarm, a new tree learns the examples since the change."""
    alarms, tree = [], HoeffdingTreeClassifier(grace_period=50, delta=0.01)
    for point, label in examples:
        wrong = tree.predict_one(point) != label
        tree.learn_one(point, label)
        if detector.update(float(wrong)):
            alarms.append(detector.change.index)
            tree = tree.clone()
            for recent in examples[detector.change.change_index : detector.readings]:
                tree.learn_one(*recent)
    return alarms


def _delays(alarms, concept):
    """Each change's delay (NaN if missed), and how many alarms were not the first of a change."""
    starts = range(concept, concept * CONCEPTS + 1, concept)
    delays = [min((i - a for i in alarms if a <= i < b), default=np.nan) for a, b in pairwise(starts)]
    return delays, len(alarms) - np.isfinite(delays).sum()


def trees(study: Study) -> str:
    random, runs, rows = np.random.default_rng(0), study.runs(30), []
    for problem in ("SINE1", "SINIRREL1", "CIRCLES", "GAUSS"):
        results = {name: [] for name in DETECTORS}
        for _ in range(runs):
            points, labels = map(
                np.concatenate, zip(*(_concept(random, problem, n) for n in range(CONCEPTS)), strict=True)
            )
            examples = [
                (dict(enumerate(point)), label)
                for point, label in zip(points.tolist(), labels.tolist(), strict=True)
            ]
            for name, build in DETECTORS.items():
                results[name].append(_delays(_alarms_around_a_tree(build(), examples), CONCEPT))
        rows.append([problem])
        for found in results.values():
            delays, false = map(np.array, zip(*found, strict=True))
            missed = np.isnan(delays)
            rows[-1].append(f"{mean(delays[~missed]):.0f} / {false.mean():.1f} / {missed.mean():.0%}")
    return f"{table(['', *DETECTORS], rows)}\n\n{runs} runs of three changes."


def _naive_bayes_errors(points, labels):
    """Whether Gaussian naive Bayes, having learned all earlier examples, is wrong on each."""
    evidence = []
    for label in (False, True):
        member = (labels == label)[:, None]
        count, total, squares = (
            np.cumsum(term, axis=0) - term for term in (member, member * points, member * points**2)
        )
        count = np.maximum(count, 1)
        centre = total / count
        variance = np.maximum(squares / count - centre**2, 1e-3)
        evidence.append(
            np.log(count[:, 0]) - (np.log(variance) + (points - centre) ** 2 / variance).sum(axis=1) / 2
        )
    return (evidence[1] > evidence[0]) != labels


def _alarms_around_naive_bayes(build, points, labels):
    """An alarm starts the classifier and the detector afresh."""
    alarms, start = [], 0
    while changes := build().update_many(_naive_bayes_errors(points[start:], labels[start:])).changes:
        alarms.append(start + changes[0].index)
        start = alarms[-1] + 1
    return alarms


def sea(study: Study) -> str:
    random, runs, streams = np.random.default_rng(0), study.runs(50), []
    for _ in range(runs):
        points = random.uniform(0, 10, (CONCEPTS * SEA_CONCEPT, 3))
        labels = points[:, :2].sum(axis=1) <= np.repeat(SEA_LIMITS, SEA_CONCEPT)
        streams.append((points, labels != (random.random(len(labels)) < 0.1)))
    rows = []
    for name, paper in SEA_PAPER.items():
        rows.append([name, paper])
        for build in (DETECTORS[name], DEFAULTS[name]):
            found = [_delays(_alarms_around_naive_bayes(build, *x), SEA_CONCEPT) for x in streams]
            delays, false = map(np.array, zip(*found, strict=True))
            medians = np.median(np.nan_to_num(delays, nan=np.inf, posinf=np.inf), axis=0)
            cells = (f"{delay:.0f}" if np.isfinite(delay) else "missed" for delay in medians)
            rows[-1].append(f"{' / '.join(cells)}; {false.mean():.1f}")
    header = ["", "Paper, one run", "Parameters as above", "Our defaults"]
    return f"{table(header, rows)}\n\nMedians of {runs} runs."
