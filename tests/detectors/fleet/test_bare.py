"""A bare fleet is the library's detector, with explanations."""

import numpy as np
import pytest

import driftwire
from benchmarks.quality.running import SECOND, findings
from driftwire.detectors.fleet import Settings
from driftwire.detectors.methods.registry import method
from tests.detectors.fleet.feeding import Sensor, levels


def bare(name):
    return Settings(detectors=(method(name),), bare=True)


@pytest.mark.parametrize(
    ("name", "library"), [("page_hinkley", "PageHinkley"), ("ici", "ICI"), ("modl", "MODL"), ("lsdd", "LSDD")]
)
def test_each_alarm_is_a_confirmation(name, library):
    values = levels((1500, 0), (1500, 2), (1500, -1))
    alarms = getattr(driftwire, library)().update_many(values).changes
    found = findings(values, bare(name))
    assert len(alarms) >= 2
    assert [(f.index, f.change_index) for f in found] == [(a.index, a.change_index) for a in alarms]
    assert all(
        (f.type, f.detectors, f.change_time) == ("confirmed", (name,), f.change_index * SECOND) for f in found
    )


def test_fields_that_alarm_together_share_a_confirmation():
    step = levels((100, 0, 0), (50, 100, 0))
    (found,) = Sensor(bare("page_hinkley")).send(a=step, b=-step, c=np.zeros(150))
    assert [(field.name, field.direction) for field in found.fields] == [("a", "up"), ("b", "down")]


def test_a_binary_method_names_the_value_that_it_cannot_take():
    with pytest.raises(ValueError, match=r"spc takes only 0 and 1, but field 'b' has the value 0\.5"):
        Sensor(bare("spc")).send(a=[0, 1], b=[1, 0.5])
