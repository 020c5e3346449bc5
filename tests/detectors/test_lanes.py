import numpy as np
import pytest

from driftwire.detectors.fleet.state.records import shorten
from driftwire.detectors.jit import lanes
from driftwire.detectors.jit.compiler import kernel
from driftwire.detectors.jit.instructions import lengthened, shortened


@kernel
def _mixed(values, out, counts):
    a, b = lanes.load(values, 0), lanes.load(values, 3)
    lanes.store(out, 0, abs(2 - a * b) / 3 + lanes.floor(a) - lanes.maximum(a, 0.5))
    lanes.store(out, 8, lanes.shifted(7, lanes.minimum(a, b)))
    lanes.store(counts, 0, (a < b) + (a >= 0) + (a == a))
    return lanes.total(a), lanes.lowest(a), lanes.highest(a)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_lanes_compute_what_numpy_does(dtype):
    values, out, counts = (
        np.random.default_rng(0).normal(size=11).astype(dtype),
        np.zeros(16),
        np.zeros(8, "u1"),
    )
    a, b = values[:8], values[3:]
    assert _mixed(values, out, counts) == pytest.approx((a.sum(), a.min(), a.max()), rel=1e-6)
    assert out.tolist() == [*abs(2 - a * b) / 3 + np.floor(a) - np.maximum(a, 0.5), 7, *np.minimum(a, b)[:7]]
    assert counts.tolist() == (1 + (a < b) + (a >= 0)).tolist()


@kernel
def _short(number):
    return shortened(number), lengthened(shortened(number))


@pytest.mark.parametrize("number", [0.0, -1 / 3, 1e300, 2.5e-300, np.inf])
def test_a_short_float_keeps_the_range_and_six_digits(number):
    assert _short(number) == (shorten(number), pytest.approx(number, rel=5e-7, abs=0))
