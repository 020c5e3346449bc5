"""The papers' formulas as printed, slowly: the oracles for the kernels."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gammaln


def modl_costs(reference, window):
    """The cost of the best model and of the null model (equation 1), by a full dynamic programme."""
    values = np.unique(np.concatenate([reference, window]))
    a, b = (
        np.r_[0, np.searchsorted(np.sort(sample), values, side="right")] for sample in (reference, window)
    )
    n, places = a[-1] + b[-1], len(a)
    in_a, in_b = np.maximum(a[None, :] - a[:, None], 0), np.maximum(b[None, :] - b[:, None], 0)
    interval = np.log(in_a + in_b + 1) + gammaln(in_a + in_b + 1) - gammaln(in_a + 1) - gammaln(in_b + 1)
    interval[np.tril_indices(places)] = np.inf
    best, costs = interval[0], []
    for intervals in range(1, places):
        costs.append(np.log(n) + gammaln(n + intervals) - gammaln(intervals) - gammaln(n + 1) + best[-1])
        best = (best[:, None] + interval).min(axis=0)
    return min(costs), costs[0]


def modl_gain(reference, window):
    best, null = modl_costs(reference, window)
    return 1 - best / null


def lsdd(reference, window, regulariser):
    """Equation 11, for points in units of the kernel width, and without the factor (πσ²)^(d/2)."""
    centres = np.concatenate([reference, window])
    squares = cdist(centres, centres, "sqeuclidean")
    gram, kernels = np.exp(-squares / 4), np.exp(-squares / 2)
    h = kernels[: len(reference)].mean(axis=0) - kernels[len(reference) :].mean(axis=0)
    theta = np.linalg.solve(gram + regulariser * np.eye(len(centres)), h)
    return 2 * theta @ h - theta @ gram @ theta


def weights(count, estimator):
    """Equal weights, or those of LPA: equation 16 sampled on [0, 1]."""
    t = np.linspace(0, 1, count)
    raw = 4 * t**2 - 4 * t + 1 if estimator == "lpa" else np.ones(count)
    return raw / raw.sum()


def ici_scores(features, training, gamma, estimator="mean"):
    """The score after each feature past training, up to the first empty intersection."""
    deviation = features[:training].std(ddof=1)
    low, high, scores = -np.inf, np.inf, []
    for count in range(training, len(features) + 1):
        w = weights(count, estimator)
        estimate, reach = w @ features[:count], gamma * deviation * np.sqrt(w @ w)
        low, high = max(low, estimate - reach), min(high, estimate + reach)
        scores.append(1 + (low - high) / (2 * reach))
        if low > high:
            break
    return np.array(scores[1:])


def ici_refined(features, training, gamma, estimator="mean"):
    """Algorithm 3, for a detection at the last of `features`."""
    detected = earliest = len(features) - 1
    start = training + (detected - training) // 2
    while start < earliest:
        scores = ici_scores(np.r_[features[:training], features[start:]], training, gamma, estimator)
        if scores[-1] > 1:
            earliest = min(earliest, start + len(scores) - 1)
        start += (detected + 1 - start) // 2
    return earliest
