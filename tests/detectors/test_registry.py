import subprocess
import sys
from datetime import timedelta

import pytest

from driftwire.detectors.methods.registry import method


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("adwn", {}, "unknown detector type 'adwn': did you mean 'adwin'"),
        (None, {}, "unknown detector type None"),
        ("lsdd", {"windw": 5}, "lsdd has no parameter 'windw': did you mean 'window'"),
        ("ici", {"training": 3}, "ici: training must be a whole number from 10 to 1,000,000, not 3"),
        ("ici", {"training": "100.5"}, "whole number"),
        ("ici", {"training": True}, "whole number"),
        ("ici", {"training": 10**400}, "whole number"),
        ("ici", {"training": None}, "whole number"),
        ("ici", {"gamma": "nan"}, "gamma must be a number above 0"),
        ("ici", {"gamma": [1]}, "gamma must be a number above 0"),
        ("ici", {"estimator": "lap"}, "did you mean 'lpa'"),
        ("adwin", {"delta": 1}, "above 0 and below 1"),
        ("fcwm", {"cumulative": "maybe"}, "true or false"),
        ("fcwm", {"statistic": "asymmetry"}, "needs a threshold"),
        ("fcwm", {"cumulative": True, "hop": 5}, "cannot have a hop"),
        ("modl", {"window": "5 parsecs"}, "or a duration such as"),
        ("modl", {"window": "-5m"}, "or a duration such as"),
        ("modl", {"window": "0s"}, "or a duration such as"),
        ("modl", {"window": "5m", "hop": 10}, "both counts or both durations"),
        ("modl", {"window": 50, "hop": 60}, "must not exceed window"),
        ("modl", {"window": "5m", "hop": "2m"}, "multiple of hop"),
        ("modl", {"min_readings": 50, "max_readings": 20}, "exceeds max_readings"),
        ("lsdd", {"confirm_rate": 1e-5}, "needs bootstraps of at least 100000"),
        ("lsdd", {"warning_rate": 0.5}, "must not rise"),
        ("lsdd", {"window": 500}, "must be at least window"),
        ("spc", {"warning": 4}, "must not exceed threshold"),
    ],
)
def test_an_error_says_what_is_allowed(name, params, message):
    with pytest.raises(ValueError, match=message):
        method(name, **params)


def test_text_is_read_as_the_parameter_needs():
    built = method(
        "fcwm", training="1e3", cumulative="true", run_length="1e6", window=" 50 ", threshold="none"
    )
    assert built == method("fcwm", training=1000, cumulative=True, window=50)
    assert type(built.training) is type(built.window) is int


@pytest.mark.parametrize(
    "text", ["1h30m", "90 min", "1.5h", "5400s", "1 hour 30 minutes", timedelta(minutes=90)]
)
def test_a_duration_has_one_spelling(text):
    assert method("modl", window=text).window == "1h30m"


def test_the_library_imports_nothing_heavy():
    """Numba itself looks at SciPy's version, which loads none of its subpackages."""
    heavy = (
        "{'scipy.linalg', 'scipy.stats', 'scipy.special', 'faust', 'pydantic', 'driftwire.detectors.fleet'}"
    )
    script = f"import sys; from driftwire import ADWIN, LSDD; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
