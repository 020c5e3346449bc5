import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftwire import Monitor
from driftwire.agents.detect.profiles import settings_of
from driftwire.detectors.fleet import Fleet
from driftwire.schemas import formula
from driftwire.schemas.profile import Profile


def worked_out(text, **values):
    """None where the field is absent."""
    fleet = Fleet(settings_of("p", Profile(derived={"out": text}, missing_values=(-9999,))))
    row = fleet.add()
    fleet.process(np.int32([fleet.series(row, tuple(values))]), np.int64([0]), np.float64([*values.values()]))
    _, held = fleet.status(row).recent.get("out", ((), ()))
    return held[0] if held else None


@pytest.mark.parametrize(
    "text",
    [
        "a - b - 1",
        "a / b * 2",
        "-a ** 2",
        "a ** b ** 0.5",
        "2 ** -a",
        "a + b * (a - 1e-1) / .5",
        "a > b or not a < 2 and b != 3",
        "not a == b",
        "(a <= 2) + (b >= 4) * 10",
        "min(a, b, 1) + max(a, -b) + abs(-a) + sqrt(b) + log(a)",
    ],
)
def test_it_means_what_it_would_in_python(text):
    names = {"a": 2.0, "b": 3.0, "sqrt": math.sqrt, "log": math.log}
    assert worked_out(text, a=2, b=3) == pytest.approx(float(eval(text, names)))


@pytest.mark.parametrize(
    "text",
    ["a / 0", "sqrt(-a)", "log(0 * a)", "a ** 5000", "a + absent", "code + a", "min(a / 0, 1)", "code > 1"],
)
def test_the_field_is_absent_where_a_value_is_or_the_result_is_not_finite(text):
    assert worked_out(text, a=2, code=-9999) is None


def test_names_may_have_dots_or_backquotes_and_a_field_may_replace_itself():
    assert worked_out("`oil temp (°C)` - motor.temp", **{"oil temp (°C)": 5, "motor.temp": 2}) == 3
    assert worked_out("out * 1.8 + 32", out=100) == 212


def test_derived_fields_may_use_each_other_in_any_order_but_not_in_a_circle():
    assert [name for name, _ in formula.in_order({"a": "z + 1", "z": "raw * 2"})] == ["z", "a"]
    with pytest.raises(ValueError, match=r"derived: .* in a circle: a, z"):
        Monitor(derived={"a": "z + 1", "z": "a * 2", "fine": "raw"})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("speed >", "at character 8: expected a number or a field, and found the end"),
        ("speed = 1", "at character 7: write == in place of ="),
        ("oil temp > 1", "at character 5: expected an operator, and found 'temp'; an unusual name goes"),
        ("(a + 1", "at character 7: expected ')'"),
        ("1 < a < 2", "at character 7: join two comparisons with `and`"),
        ("exp(a)", "at character 1: no function exp"),
        ("abs(a, 1)", "abs takes one value"),
        ("max(a)", "max takes two values or more"),
        ("a * 1e999", "at character 5: the number is too large"),
        ("1 + 1", "it names no field"),
        ("__import__('os')", "no function __import__"),
        ("(" * 40 + "a" + ")" * 40, "nested more than 32 deep"),
        ("a+" * 600 + "a", "may have 1,000 characters"),
    ],
)
def test_a_wrong_one_is_refused_with_its_place_and_cause(text, said):
    with pytest.raises(ValueError, match=f"running: .*{re.escape(said)}"):
        Monitor(running=text)


@given(st.lists(st.sampled_from([*"ab1()+-*/<,`", "**", " and ", " not ", "min(", "abs("]), max_size=12))
def test_whatever_parses_leaves_one_value_on_the_stack(parts):
    try:
        steps = formula.parse("".join(parts))
    except ValueError:
        return
    pushes = {"field": 1, "number": 1} | dict.fromkeys(("negate", "not", "abs"), 0)
    depths = np.cumsum([pushes.get(step, -1) for step, _ in steps])
    assert (depths.min(), depths[-1]) == (1, 1)


@pytest.mark.parametrize("key", [{"drivers": ["load"]}, {"derived": {"load": "a * b"}}])
def test_what_the_profile_needs_cannot_be_ignored(key):
    with pytest.raises(ValueError, match="`ignore` would drop load"):
        Monitor(ignore=["lo*"], **key)
