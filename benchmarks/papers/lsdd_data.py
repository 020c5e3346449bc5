"""The applications of Bu, Alippi and Zhao. Each draws `count` readings from before or after its change."""

from pathlib import Path

import numpy as np


def _inside(random, count, low, high, rule):
    """Uniform points of a box that satisfy a rule."""
    points = np.empty((0, len(low)))
    while len(points) < count:
        drawn = random.uniform(low, high, (5 * count, len(low)))
        points = np.r_[points, drawn[rule(*drawn.T)]]
    return points[:count]


def d1(random, count, changed):
    return random.normal(0.2 * changed, 0.5, (count, 1))


def d2(random, count, changed):
    return random.multivariate_normal(np.zeros(3), np.where(np.eye(3), 0.5, 0.4 * changed), count)


def d3(random, count, changed):
    centre = np.array([1, -1 if changed else 1]) * 0.5**0.5
    return random.normal(random.choice([-1, 1], (count, 1)) * centre, 0.5**0.5)


def d4(random, count, changed):
    radius = 0.3 if changed else 0.2
    return _inside(random, count, (0, 0), (1, 1), lambda x, y: np.hypot(x - 0.5, y - 0.5) <= radius)


def d5(random, count, changed):
    return _inside(random, count, (0, -10), (10, 10), lambda x, y: y <= np.sin(x) + (4 if changed else -5))


def d6(random, count, changed):
    height = 3.2 if changed else 1
    return _inside(random, count, (0, 0, 0), (1, 1, 5), lambda x, y, z: z <= height + 0.1 * (x + y))


SIMULATED = {"D1": d1, "D2": d2, "D3": d3, "D4": d4, "D5": d5, "D6": d6}


def d10(path: Path):
    """From a CSV with a header, whose first four columns are the ambient variables, temperature first."""
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4), encoding="utf-8-sig")
    rows = 2 * (rows - rows.min(axis=0)) / np.ptp(rows, axis=0) - 1

    def draw(random, count, changed):
        return random.choice(rows, count, replace=False) * [-1 if changed else 1, 1, 1, 1]

    return draw


def d12(case: int):
    """Each reading's mean and standard deviation from the first change on, and where the changes start."""
    if case == 4:
        i = np.arange(1, 1001)
        return 0.1 * np.sin(i * np.pi / 200), 0.1 + 0.15 * i / 1000, [0]
    calm, wide, raised = (0, 0.1), (0, 0.25), (0.25, 0.1)
    length = 100 if case == 3 else 50
    first = [] if case == 2 else [wide] * length + [calm] * 50
    means, deviations = np.transpose(first + [raised] * length + [calm] * 400)
    return means, deviations, [0, len(first)] if first else [0]
