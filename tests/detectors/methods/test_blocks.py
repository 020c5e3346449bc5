"""What the default profile does to make its detectors cheap must leave them finding the same."""

import numpy as np
import pytest

from driftwire.detectors.core.method import ALARM, REPORT, UNABLE
from driftwire.detectors.fleet import Settings
from driftwire.detectors.jit.compiler import kernel
from driftwire.detectors.jit.memory import call

METHODS = {method.type: method for method in Settings().methods(1)}
CHANGES = {
    "level": lambda random, n: random.normal(0.6, 1, n),
    "spread": lambda random, n: random.normal(0, 1.9, n),
    "narrower": lambda random, n: random.normal(0, 0.5, n),
    "two modes": lambda random, n: random.choice([-0.9, 0.9], n) + random.normal(0, 0.3, n),
    "one value": lambda random, n: np.where(random.random(n) < 0.2, 0.3, random.normal(size=n)),
}


@kernel
def _first_alarm(step, leap, params, state, values, report):
    """The end of the block with the first alarm, or 0; and how many blocks were taken at once."""
    leaps = 0
    for first in range(0, len(values), 8):
        signal = call(leap, (params, state, values[first:].ctypes.data, report)) if leap else UNABLE
        leaps += signal != UNABLE
        for place in range(first, first + 8 * (signal == UNABLE)):
            signal = max(signal, call(step, (params, state, values[place:].ctypes.data, 1, 0, report)))
        if signal == ALARM:
            return first + 8, leaps
    return 0, leaps


def run(name, values, leaps=False, screens=False):
    method, report = METHODS[name], np.zeros(1, REPORT)
    params, state, report["screens"] = method.params(), np.zeros(method.state_size(1), np.uint8), screens
    addresses = method.address(), leaps * method.leap_address(), params.ctypes.data, state.ctypes.data
    return *_first_alarm(*addresses, values, report.ctypes.data), state.tobytes()


@pytest.mark.parametrize("name", ["fcwm", "modl"])
def test_a_method_of_windows_keeps_the_very_same_state(name):
    values = np.random.default_rng(0).normal(size=2000).round(1)
    _, leaps, state = run(name, values, leaps=True)
    assert leaps > 170 and state == run(name, values)[2]


@pytest.mark.parametrize("name", ["page_hinkley", "ici"])
def test_a_method_of_readings_raises_its_alarm_at_about_the_same_block(name):
    random, lags = np.random.default_rng(0), []
    for _ in range(100):
        values = np.r_[random.normal(size=400), random.normal(1.5, 1, 600)]
        (exact, *_), (quick, leaps, _) = run(name, values), run(name, values, leaps=True)
        if exact > 400:
            assert quick >= exact - 8 and leaps > 30
            lags.append(quick - exact)
    assert len(lags) > 60 and np.mean(lags) < 8


@pytest.mark.parametrize("change", CHANGES)
def test_the_screen_keeps_nearly_all_alarms_of_modl_even_at_the_edge_of_its_power(change):
    random, alarms = np.random.default_rng(0), np.zeros(2)
    for _ in range(200):
        reference = random.normal(size=128)
        values = np.r_[reference, reference, CHANGES[change](random, 128)]
        alarms += [run("modl", values, screens=screens)[0] > 0 for screens in (False, True)]
    assert alarms[0] > 40 and alarms[0] >= alarms[1] >= 0.95 * alarms[0]
