"""What one release saved, every later one restores.

`python -m tests.detectors.test_saved` writes the fixtures that are missing. Never rewrite one that is
committed.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from driftwire import ADWIN, ICI, JITClassifier
from driftwire.detectors.storage import library as saved
from tests.detectors.cases import CLASSES

FIXTURES = Path(__file__).parent / "saved"
KINDS = CLASSES | {"just_in_time": JITClassifier}
SMALL = {"lsdd": {"rank": 12, "reference": "reservoir", "hop": 10}, "just_in_time": {"capacity": 100}}
SAVED_AT = 750


def feed(detector, part):
    """Give it a part of one fixed stream, and return what it found. The legacy generator never changes."""
    random, level = np.random.RandomState(0), np.repeat([0, 3, 0], 800)
    readings, labels = random.normal(size=(2400, 2)), random.random_sample(2400) < 0.3 + level / 5
    readings[:, 0] += level
    if isinstance(detector, JITClassifier):
        predicted = detector.update_many((readings + 2 * labels[:, None])[part], labels[part])
        return [list(detector.change or ()), "".join("1" if label else "0" for label in predicted[:200])]
    given = labels if detector.binary else readings if detector.multivariate else readings[:, 0]
    return [[change.index, change.change_index] for change in detector.update_many(given[part]).changes]


@pytest.mark.parametrize("version", range(1, saved.VERSION + 1))
@pytest.mark.parametrize("name", KINDS)
def test_it_goes_on_as_it_did_in_the_release_that_saved_it(name, version):
    path = FIXTURES / f"{name}.{version}.bin"
    detector = KINDS[name].restore(path.read_bytes())
    expected = json.loads(path.with_suffix(".json").read_text())
    assert detector.readings == SAVED_AT
    assert feed(detector, slice(SAVED_AT, None)) == expected != []


@pytest.mark.parametrize("name", KINDS)
def test_one_that_has_seen_nothing_is_restored(name):
    assert feed(KINDS[name].restore(KINDS[name]().save()), slice(900)) == feed(KINDS[name](), slice(900))


@pytest.fixture
def data():
    detector = ICI(training=20)
    detector.update_many(np.arange(30) % 7)
    return detector.save()


@pytest.mark.parametrize("other", [ADWIN, JITClassifier])
def test_another_type_is_refused(data, other):
    with pytest.raises(ValueError, match="hold a saved 'ici', not"):
        other.restore(data)


def test_every_truncation_is_refused(data):
    for size in range(len(data)):
        with pytest.raises(ValueError, match="truncated"):
            ICI.restore(data[:size])


def test_every_damaged_byte_is_refused(data):
    for i in range(len(data)):
        with pytest.raises(ValueError, match="detector"):
            ICI.restore(data[:i] + bytes([data[i] ^ 0x10]) + data[i + 1 :])


def test_a_newer_version_is_refused(data, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(saved, "VERSION", saved.VERSION + 1)
        newer = ICI.restore(data).save()
    with pytest.raises(ValueError, match="upgrade driftwire"):
        ICI.restore(newer)


def test_a_state_of_the_wrong_size_is_refused(data):
    settings, _, state = saved.unpack("ici", data)
    with pytest.raises(ValueError, match="its parameters need"):
        ICI.restore(saved.pack("ici", settings, [ICI(training=20).component(1)], state[:-8]))


def test_a_pickle_of_the_first_release_is_restored():
    restored = pickle.loads((FIXTURES / "all.1.pickle").read_bytes())
    assert {type(detector) for detector in restored} == set(KINDS.values())
    assert {detector.readings for detector in restored} == {3}


def test_other_things_are_refused():
    with pytest.raises(ValueError, match="not a saved detector"):
        ICI.restore(b"\x80\x04some pickle")
    with pytest.raises(TypeError, match="takes the bytes"):
        ICI.restore("detector.bin")


if __name__ == "__main__":
    for name, kind in KINDS.items():
        if not (path := FIXTURES / f"{name}.{saved.VERSION}.bin").exists():
            detector = kind(**SMALL.get(name, {}))
            feed(detector, slice(SAVED_AT))
            path.write_bytes(detector.save())
            path.with_suffix(".json").write_text(json.dumps(feed(detector, slice(SAVED_AT, None))) + "\n")
