"""A bare profile for each method, and what the library's classes make of the same readings."""

from collections import defaultdict

import numpy as np

import driftwire
from driftwire import Signal
from driftwire.schemas.readings import Reading
from driftwire.schemas.times import parse_time

START, LENGTH = 1_770_000_000, 3000
CLASSES = {
    "ici": driftwire.ICI,
    "ici_window": driftwire.ICIWindow,
    "page_hinkley": driftwire.PageHinkley,
    "adwin": driftwire.ADWIN,
    "spc": driftwire.SPC,
    "lsdd": driftwire.LSDD,
    "modl": driftwire.MODL,
    "fcwm": driftwire.FCWM,
}
_LSDD = {
    "type": "lsdd",
    "training": 200,
    "rank": 16,
    "bootstraps": 1000,
    "clear_rate": 0.2,
    "warning_rate": 0.1,
}
DETECTORS = {
    "ici": {"type": "ici"},
    "ici-layers": {"type": "ici", "gamma": 1, "validation": 40},
    "page_hinkley": {"type": "page_hinkley"},
    "adwin": {"type": "adwin"},
    "spc": {"type": "spc"},
}
for _name, _window, _hop in (("count", 50, 10), ("time", "100s", "20s")):
    DETECTORS[f"ici_window-{_name}"] = {
        "type": "ici_window",
        "window": _window,
        "gamma": 1.5,
        "validation": 100,
    }
    DETECTORS[f"modl-{_name}"] = {"type": "modl", "window": _window, "hop": _hop}
    DETECTORS[f"fcwm-{_name}"] = {"type": "fcwm", "window": _window}
    for _reference in ("mean", "reservoir", "sliding", "ensemble"):
        DETECTORS[f"lsdd-{_reference}-{_name}"] = _LSDD | {
            "reference": _reference,
            "window": _window,
            "hop": _hop,
        }
EVERY = 7  # readings between the scores of a per-sample method; ADWIN has one in 32
PROFILES = {
    name: {"bare": True, "detectors": [spec], "scores": 1 if name == "adwin" else EVERY}
    for name, spec in DETECTORS.items()
}


def sample(name, seed):
    """Uneven times in seconds, and values whose first field changes twice."""
    random, kind = np.random.default_rng(seed), DETECTORS[name]["type"]
    times, stage = START + random.integers(1, 4, LENGTH).cumsum(), np.arange(LENGTH) // 1000
    if kind == "spc":
        return times, (random.random((LENGTH, 1)) < np.choose(stage, [0.1, 0.3, 0.7])[:, None]).astype(float)
    values = random.normal(size=(LENGTH, 2 if CLASSES[kind].multivariate else 1))
    values[:, 0] += 3 * (stage == 1)
    return times, values.round(4)


def readings(name, seed):
    times, values = sample(name, seed)
    rows = zip(times.tolist(), values.tolist(), strict=True)
    return [Reading(f"s{seed}", time * 10**9, dict(zip("ab", row, strict=False))) for time, row in rows]


def of_library(name, seed):
    """By type, what the events must say."""
    (times, values), parameters = sample(name, seed), dict(DETECTORS[name])
    detector = CLASSES[parameters.pop("type")](**parameters)
    trace = detector.update_many(values, times)
    said, previous, is_training = defaultdict(list), Signal.LEARNING, False
    for index, signal in enumerate(trace.signals.tolist()):
        if is_training and signal != Signal.LEARNING:
            said["reconfigured"].append(index)
            is_training = False
        if signal == Signal.WARNING != previous:
            said["warning"].append((index, trace.scores[index]))
        if previous == Signal.WARNING and signal == Signal.QUIET:
            said["cleared"].append(index)
        is_due = "window" in parameters or (index + 1) % PROFILES[name]["scores"] == 0
        if is_due and not np.isnan(trace.scores[index]):
            said["score"].append((index, trace.scores[index]))
        previous, is_training = signal, is_training or signal == Signal.ALARM
    said["confirmed"] = [(c.index, c.change_index, times[c.change_index], c.score) for c in trace.changes]
    assert said["confirmed"], "the comparison would prove little"
    return said


def of_events(events):
    """The same, from one stream's events."""
    said = defaultdict(list)
    for event in sorted(events, key=lambda event: event["index"]):
        kind, index = event["type"], event["index"]
        if kind == "confirmed":
            began = event["change_index"], parse_time(event["change_time"]) // 10**9
            said[kind].append((index, *began, event["evidence"][0]["score"]))
        elif kind in ("warning", "score"):
            said[kind].append((index, event["score"] if kind == "score" else event["evidence"][0]["score"]))
        elif kind != "alert":
            said[kind].append(index)
    return said
