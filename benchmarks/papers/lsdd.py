"""Tables I, II and III of Bu, Alippi and Zhao."""

from itertools import pairwise

import numpy as np

from benchmarks.papers.lsdd_data import SIMULATED, d10, d12
from benchmarks.papers.report import Study, first_alarm, mean, outcome, table
from driftwire import LSDD

RATES = (0.05, 0.01, 0.005, 0.002, 0.001)
TABLE_1 = {  # in percent
    "D1": (4.88, 1.07, 0.50, 0.25, 0.11),
    "D2": (5.21, 1.04, 0.58, 0.24, 0.15),
    "D3": (4.96, 1.03, 0.55, 0.25, 0.12),
    "D4": (4.86, 1.00, 0.47, 0.25, 0.12),
    "D5": (5.22, 0.99, 0.55, 0.24, 0.12),
    "D6": (5.08, 1.01, 0.48, 0.23, 0.11),
}
REFERENCES = ("sliding", "ensemble", "reservoir")
TABLE_2 = {  # for each reference: false positives %, misses %, delay
    "D1": ((14, 39.6, 109), (2.4, 21.2, 215), (13, 20.2, 199)),
    "D2": ((18, 7.2, 138), (2.6, 2, 117), (12.2, 2.4, 121)),
    "D3": ((14, 5.8, 110), (2.6, 4, 94), (11.6, 4, 100)),
    "D4": ((11.6, 0, 73), (2.2, 0, 70), (10.6, 0, 69)),
    "D5": ((15.2, 0, 39), (3.6, 0, 37), (12.4, 0, 37)),
    "D6": ((14, 0, 26), (3.2, 0, 25), (13.8, 0, 25)),
    "D10": ((0.8, 0, 74), (0, 0, 88), (0.8, 0, 85)),
}
TABLE_3 = {  # (window, case): false positives %, then for each change the % found and the delay
    (100, 1): (8.4, (36.2, 57), (55.4, 20)),
    (100, 2): (6.6, (93.4, 29)),
    (100, 3): (5, (95, 62), (0, np.nan)),
    (100, 4): (4.6, (95.4, 98)),
    (200, 1): (4.8, (7.8, 51), (87.4, 22)),
    (200, 2): (7.2, (92.8, 49)),
    (200, 3): (3.2, (78.8, 84), (18, 11)),
    (200, 4): (2.6, (97.4, 124)),
}


def _exceeded(draw, random):
    """One trial: the percentage of 100 independent pairs of windows above the threshold of each rate."""
    training, thresholds = draw(random, 400, False), {}
    for three in (RATES[:3], RATES[2:]):
        detector = LSDD(**dict(zip(("clear_rate", "warning_rate", "confirm_rate"), three, strict=True)))
        detector.update_many(training)
        thresholds.update(zip(three, detector.thresholds, strict=True))
    # The same training gives the same basis. This one never warns, so each window meets the one before.
    silent = LSDD(reference="sliding", run_length=1e15, clear_rate=1e-12, warning_rate=1e-12)
    scores = silent.update_many(np.r_[training, draw(random, 20_000, False)]).scores[599::200]
    return [100 * np.mean(scores > thresholds[rate]) for rate in RATES]


def rates(study: Study) -> str:
    runs, rows = study.runs(300), []
    for name, draw in SIMULATED.items():
        random = np.random.default_rng(0)
        ours = np.mean([_exceeded(draw, random) for _ in range(runs)], axis=0)
        rows.append([name, *(f"{a:.2f} ({b:.2f})" for a, b in zip(ours, TABLE_1[name], strict=True))])
    header = ["Asked for", *(f"{100 * rate:g}%" for rate in RATES)]
    return f"{table(header, rows)}\n\n{runs} trials of 100 tests."


def changes(study: Study) -> str:
    runs, rows, fewer, sooner = study.runs(500), [], [], []
    applications = SIMULATED | ({"D10": d10(study.power_plant)} if study.power_plant else {})
    for name, draw in applications.items():
        training, window, after = (1000, 200, 2000) if name == "D10" else (400, 100, 1000)
        random, change = np.random.default_rng(0), training + 1000
        streams = [np.r_[draw(random, change, False), draw(random, after, True)] for _ in range(runs)]
        cells = []
        for reference in (*REFERENCES, "mean"):
            params = {"training": training, "window": window, "hop": 1, "reference": reference}
            ours = outcome([first_alarm(LSDD(**params), readings) for readings in streams], change)
            cells.append("{:.1f} / {:.1f} / {:.0f}".format(*ours))
        _, misses, delay = TABLE_2[name][-1]
        fewer += [name] * int(ours[1] <= misses)
        sooner += [name] * int(ours[2] < delay)
        rows += [
            [name, *cells],
            ["paper", *("{:g} / {:g} / {:g}".format(*cell) for cell in TABLE_2[name]), ""],
        ]
    verdict = (
        f"{runs} runs. Against the paper's reservoir, "
        f"the running mean has no more misses on {', '.join(fewer)}, "
        f"and a shorter delay on {', '.join(sooner)}."
    )
    skipped = "" if study.power_plant else " D10 was not run: it needs `--power-plant`."
    return f"{table(['', 'Sliding', 'Ensemble', 'Reservoir', 'Running mean'], rows)}\n\n{verdict}{skipped}"


def _describe(false, *found):
    return "; ".join([f"{false:.1f}", *(f"{share:.0f}% after {delay:.0f}" for share, delay in found)])


def several(study: Study) -> str:
    runs, rows = study.runs(500), []
    for (window, case), paper in TABLE_3.items():
        random, (means, deviations, starts) = np.random.default_rng(case), d12(case)
        streams = [np.r_[random.normal(0, 0.1, 1000), random.normal(means, deviations)] for _ in range(runs)]
        cells = []
        for reference in ("reservoir", "mean"):
            alarms = (
                np.array([first_alarm(LSDD(window=window, hop=1, reference=reference), x) for x in streams])
                - 1000
            )
            delays = [alarms[(a <= alarms) & (alarms < b)] - a for a, b in pairwise([*starts, np.inf])]
            cells.append(
                _describe(100 * np.mean(alarms < 0), *((100 * len(d) / runs, mean(d)) for d in delays))
            )
        rows.append([window, case, _describe(*paper), *cells])
    return f"{table(['Window', 'Case', 'Paper', 'Reservoir', 'Running mean'], rows)}\n\n{runs} runs."
