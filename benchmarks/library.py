"""The library against River and against LSDD's formula as printed, in CPU time on the same arrays.

Run `python -m benchmarks.library`. The two sides take turns, and each one's best round counts.
"""

import os
import time
from collections.abc import Callable

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from river import drift

from driftwire import ADWIN, LSDD, SPC, PageHinkley
from tests.detectors import literal

READINGS, ROUNDS = 200_000, 5
TRAINING, WINDOW, LITERAL_READINGS = 400, 100, 200


def cost(run: Callable[[], int]) -> float:
    """Nanoseconds of CPU per reading. `run` returns how many it took."""
    started = time.process_time_ns()
    readings = run()
    return (time.process_time_ns() - started) / readings


def on_array(build, readings):
    def run():
        build().update_many(readings)
        return len(readings)

    return run


def with_river(build, readings):
    values = readings.tolist()  # River is quicker on a list, and the conversion is not charged to it

    def run():
        detector, alarms = build(), 0
        for value in values:
            detector.update(value)
            alarms += detector.drift_detected
        return len(values)

    return run


def with_equation_11(readings):
    """One solve per reading. Its training is not charged to it, while ours is."""

    def run():
        for start in range(TRAINING, TRAINING + LITERAL_READINGS):
            literal.lsdd(readings[:WINDOW], readings[start : start + WINDOW], 1.0)
        return LITERAL_READINGS

    return run


def contests():
    """A name, the peer's name, and the two runs."""
    random = np.random.default_rng(0)
    numbers = random.normal(size=READINGS) + np.arange(READINGS) // 20_000 % 2
    errors = (random.random(READINGS) < 0.2 + 0.2 * (np.arange(READINGS) // 20_000 % 2)).astype(float)
    for ours, theirs, readings in (
        (ADWIN, drift.ADWIN, numbers),
        (PageHinkley, drift.PageHinkley, numbers),
        (SPC, drift.binary.DDM, errors),
    ):
        yield (
            ours.__name__,
            f"River's {theirs.__name__}",
            on_array(ours, readings),
            with_river(theirs, readings),
        )
    for width in (1, 3):
        readings = random.normal(size=(READINGS, width))
        sliding = on_array(lambda: LSDD(training=TRAINING, window=WINDOW, hop=1, run_length=1e6), readings)
        yield f"LSDD, hop 1, {width} field(s)", "equation 11", sliding, with_equation_11(readings)


def main() -> None:
    print(
        "| Ours, on an array | ns a reading | Peer | ns a reading | Ratio |\n| --- | --- | --- | --- | --- |"
    )
    for name, peer, ours, theirs in contests():
        ours()  # compiles, or loads the compiled kernel
        fast, slow = np.min([(cost(ours), cost(theirs)) for _ in range(ROUNDS)], axis=0)
        print(f"| {name} | {fast:,.1f} | {peer} | {slow:,.0f} | {slow / fast:,.1f} |", flush=True)


if __name__ == "__main__":
    main()
