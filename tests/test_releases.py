"""What was written for a release, or by one, works in this one."""

import doctest
import gzip
import pickle
import re
import subprocess

import numpy as np
import pytest

import driftwire
from tests.harness.cluster import ROOT

FIXTURE = re.compile(r"tests/(agents/stored/|detectors/saved/|.*\.gz$)")


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout


def test_its_fixtures_are_as_released(release):
    names = list(filter(FIXTURE.match, git("ls-tree", "-r", "--name-only", release.commit).decode().split()))
    assert len(names) > 20
    assert [n for n in names if (ROOT / n).read_bytes() != git("show", f"{release.commit}:{n}")] == []


def test_the_examples_of_its_manual_run(release):
    manual = git("show", f"{release.commit}:docs/detectors.md").decode().replace("```", "")
    assert "from detectors import" in manual
    failed, attempted = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(manual, {}, "", None, 0)
    )
    assert failed == 0 < attempted


def test_pickled_detectors_and_results_of_the_second_release_load():
    data = gzip.decompress((ROOT / "tests/detectors/saved/all.2.pickle.gz").read_bytes())
    *detectors, trace, change, signal = pickle.loads(data)
    assert len({getattr(driftwire, type(detector).__name__) for detector in detectors}) == 9
    assert {detector.readings for detector in detectors} == {3}
    assert (type(trace), type(change), signal) == (driftwire.Trace, driftwire.Change, driftwire.Signal.ALARM)
    assert trace.changes == [change]


def test_a_pickled_monitor_of_the_second_release_opens_with_our_unpickler():
    with gzip.open(ROOT / "tests/pipeline/monitor-2.pickle.gz") as file:
        loaded = driftwire.Unpickler(file).load()
    assert [finding.type for finding in loaded["findings"]] == ["warning", "confirmed", "alert"]
    monitor = loaded["monitor"]
    assert (type(monitor), monitor.readings) == (driftwire.Monitor, 500)
    found = monitor.update_many([[np.sin(n), 30 + np.cos(n)] for n in range(20)])
    assert [finding.change_index for finding in found if finding.type == "confirmed"] == [500]


def test_the_alias_has_no_other_names():
    with pytest.raises(ImportError):
        from detectors import subscribe  # noqa: F401
    with pytest.raises(ModuleNotFoundError, match=r"'detectors\.nothing'"):
        import detectors.nothing  # noqa: F401
