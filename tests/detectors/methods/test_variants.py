"""The papers' forms of the methods whose defaults are River's."""

import numpy as np

from driftwire import ADWIN, SPC, PageHinkley, Signal
from tests.detectors.cases import alarms


def test_one_sided_page_hinkley_is_the_papers_sum():
    readings = np.random.default_rng(0).normal(size=500) + np.repeat([0, 1], 250)
    sums = np.cumsum(readings - np.cumsum(readings) / np.arange(1, 501) - 0.05)
    literal = sums - np.minimum.accumulate(sums)
    trace = PageHinkley(training=1, delta=0.05, threshold=40, fading=1, direction="up").update_many(readings)
    (alarm,) = alarms(trace)
    assert alarm == np.argmax(literal > 40)
    np.testing.assert_allclose(trace.scores[:alarm], literal[:alarm], atol=1e-9)


def test_one_sided_page_hinkley_ignores_the_other_side():
    rise = np.repeat([0.0, 5.0], 200)
    found = [
        len(PageHinkley(direction=side).update_many(x).changes)
        for side in ("up", "down")
        for x in (rise, -rise)
    ]
    assert found == [1, 0, 0, 1]


def test_adwin_with_the_printed_bound_is_the_literal_test_while_buckets_are_single():
    readings = np.random.default_rng(0).random(200)
    scores = ADWIN(bound="hoeffding", buckets=200, every=200, min_side=1).update_many(readings).scores
    ratios = [
        abs(readings[:n].mean() - readings[n:].mean())
        / np.sqrt((1 / n + 1 / (200 - n)) * np.log(4 / 0.002) / 2)
        for n in range(1, 200)
    ]
    np.testing.assert_allclose(scores[-1], max(ratios))


def test_adwin_that_shrinks_needs_no_new_training():
    readings = np.random.default_rng(0).normal(size=3000) + np.repeat([0, 3], 1500)
    trace = ADWIN(after_alarm="shrink").update_many(readings)
    assert 1500 <= min(alarms(trace)) <= max(alarms(trace)) < 1800
    assert Signal.LEARNING not in trace.signals[10:]


def test_the_papers_spc_warns_first_and_keeps_the_readings_since():
    errors = [0] * 50 + [1] * 40
    assert SPC().update_many(errors).signals[50] == Signal.ALARM
    signals = SPC(variant="paper").update_many(errors).signals
    assert signals[50:52].tolist() == [Signal.WARNING, Signal.ALARM]
    assert (signals[52:] == Signal.LEARNING).sum() == 28
