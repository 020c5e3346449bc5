"""Each situation of benchmarks/quality, with a few seeds."""

import pytest

from benchmarks.quality.judging import outcomes
from benchmarks.quality.situations import SITUATIONS

RUNS = 10
KNOWN = {  # as in docs/quality.md
    "a tap never quite closes": "a long use is taken for a step",
    "an undeclared meter of a shift that does not start": "it is often told late",
    "a batch overruns": "it is confirmed too often before its runs are learned",
    "a slow value is read in coarse steps": "its first day's steps are confirmed",
    "rain is mostly zero": "a heavy shower is taken for a change",
    "another field follows": "the second field is sometimes left out",
    "a washer keeps heating": "a cycle of three irregular levels is not always learned in time",
}


@pytest.mark.parametrize("name", [name for name in SITUATIONS if name not in KNOWN])
def test_the_healthy_stream_is_quiet_and_the_fault_is_told_in_time(name):
    quiet, told = outcomes(name, RUNS, seed=11)
    assert min(quiet, told) >= RUNS - 2, (quiet, told)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.xfail(strict=True, reason=why)) for name, why in KNOWN.items()],
)
def test_a_known_failure_by_the_standard_of_the_benchmark(name):
    assert min(outcomes(name, 20, seed=2026)) >= 17
