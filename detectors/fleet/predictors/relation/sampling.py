"""Keeps a reservoir of a stream's whole readings (Vitter, 1985), and refits its fields after each epoch.

A sample stays for two weeks on average. An epoch is a day, or a quarter of the past while that is shorter, so
a stream of any rate is soon judged.
"""

import math

from driftwire.detectors.core.numerics import Record, draw
from driftwire.detectors.fleet.engine.interface import PLAN, field_of, is_driver, roles_of
from driftwire.detectors.fleet.predictors.relation.fitting import EPOCHS, refit
from driftwire.detectors.fleet.predictors.relation.state import (
    SAMPLES,
    kept,
    lags_of,
    own_of,
    siblings_of,
)
from driftwire.detectors.fleet.series import IS_RELATED
from driftwire.detectors.fleet.signal.cleaning import latest, reading
from driftwire.detectors.fleet.signal.hours import minute_of
from driftwire.detectors.fleet.signal.timeline import GAP_INTERVALS
from driftwire.detectors.fleet.state.records import DAY_NS, HOUR_NS, STREAM
from driftwire.detectors.fleet.statistics.regression import LAGS
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.memory import clear, record

LIFE = 14 * DAY_NS
GROWTH, LEAST_EPOCH = 4, 4  # the past over an epoch, and its fewest readings
# Relations that nobody declared must be cheap. They take about one reading in this time, and one in so many
# at least. They are looked for from so many readings on, and then once in so many epochs.
UNDECLARED_PACE, MOST_STRIDE = 4 * 60e9, 8
UNDECLARED_FROM, UNDECLARED_EVERY = 64, 4
SPACING, STANDS = 8, 3  # a value stands for so many times the mean of its field's last so many intervals
NOVEL, NOVELTY_KEPT = 0.8, 0.6  # the share of an epoch that was unfamiliar; and what each later one leaves
COLD, WARM = 1.5, 5.0  # longest lags: samples from before the first age are dropped at the second
LONGEST_LAG, MOST_LAG, LAG_RANGE = 6.0 * HOUR_NS, 4096, 512  # also in readings; and over the shortest


@inlined
def _follow(field: Record, own: Record, context: Record) -> None:
    """Set the field's `level`, which is its last value for as long as that stands."""
    last, count = latest(field), field.position.count
    if not own.has_origin and count >= 3:  # a median, so that one wild value costs no precision
        a, b = reading(field, count - 2).value, reading(field, count - 3).value
        own.origin, own.has_origin = max(min(a, b), min(max(a, b), last.value)), 1
        own.lags[:] = kept(own, last.value)
    stands = last.index == context.index or (
        count > SPACING
        and SPACING * (context.index - last.index)
        <= STANDS * (last.index - reading(field, count - 1 - SPACING).index)
    )
    own.level = kept(own, last.value) - own.correction if stands and not field.relation.is_off else math.nan


@inner
def _lag(plan: Record, field: Record, own: Record, step: float, context: Record) -> None:
    """While a machine is stopped, its drivers are taken to be zero."""
    stream, periods = record(context.stream, STREAM), own.sampling.periods
    if own.sampling.seen <= SPACING:
        interval = max(stream.timeline.interval, 1.0)
        longest = max(min(LONGEST_LAG, MOST_LAG * interval), SPACING * interval)
        shortest = max(2 * interval, longest / LAG_RANGE)
        for lag in range(LAGS):
            periods[lag] = shortest * (longest / shortest) ** (lag / (LAGS - 1))
    for slot in roles_of(context).slots[: roles_of(context).count]:
        driver = own_of(field_of(plan, stream, slot), field, own)
        level = kept(driver, 0.0) if 0 < stream.running.resumed_at == context.index else driver.level
        for lag in range(0 if math.isnan(level) else LAGS):
            driver.lags[lag] += (level - driver.lags[lag]) * step / (periods[lag] + step)


@inner
def _turn_epoch(plan: Record, first: Record, own: Record, context: Record) -> None:
    sampling, stream = own.sampling, record(context.stream, STREAM)
    length = sampling.seen - sampling.began_seen
    sampling.epoch, sampling.began_seen, sampling.began_span = (
        sampling.epoch + 1,
        sampling.seen,
        sampling.span,
    )
    age = sampling.span / sampling.periods[LAGS - 1] if plan.has_drivers else 0.0
    if 0 < age < COLD:
        sampling.cold_until = sampling.epoch
    if age > WARM and sampling.cold_until:
        for slot in range(plan.width):
            epochs = own_of(field_of(plan, stream, slot), first, own).epochs
            for row in range(SAMPLES):
                epochs[row] *= epochs[row] > sampling.cold_until
        sampling.cold_until = 0
    is_daily = GROWTH * length < sampling.seen - length
    is_declared = plan.has_siblings or roles_of(context).count
    is_due = is_declared or (sampling.seen >= UNDECLARED_FROM and sampling.epoch % UNDECLARED_EVERY == 0)
    for slot in range(plan.width):
        field = field_of(plan, stream, slot)
        its, field.relation.epoch = own_of(field, first, own), 1 + sampling.epoch % EPOCHS
        is_novel = its.unfamiliar > NOVEL * length and sampling.seen > SAMPLES
        its.novelty, its.unfamiliar = 1.0 if is_novel else NOVELTY_KEPT * its.novelty, 0
        if (is_due or (its.fit.terms and is_daily)) and not (
            field.relation.is_off or is_driver(context, slot)
        ):
            refit(plan, field, its, slot, sampling.span, context)


@inner
def _store(plan: Record, first: Record, own: Record, row: int, context: Record) -> None:
    for slot in range(plan.width):
        field = field_of(plan, record(context.stream, STREAM), slot)
        its = own_of(field, first, own)
        its.values[row], its.minutes[row] = its.level, context.minute
        its.epochs[row] = 0 if math.isnan(its.level) else 1 + own.sampling.epoch % EPOCHS
        for lag in range(LAGS * plan.has_drivers):
            lags_of(its).samples[lag, row] = its.lags[lag]
        if plan.has_siblings:
            siblings_of(plan, its).samples[:, row] = math.nan


@inner
def _start_afresh(plan: Record, first: Record, own: Record, context: Record) -> None:
    for slot in range(plan.width):
        field = field_of(plan, record(context.stream, STREAM), slot)
        if not field.relation.is_off:  # or the fit that it has left would be lost
            clear(own_of(field, first, own))
            clear(field.relation)
            for entry in field.entries.changes:  # a new fit would take an accepted change for undone
                entry.watched *= not (entry.is_accepted and entry.watched & IS_RELATED)
    clear(own.sampling)
    own.sampling.drivers = roles_of(context).hash


def take_row(first: Record, own: Record, context: Record) -> None:
    plan, stream, sampling = record(context.plan, PLAN), record(context.stream, STREAM), own.sampling
    if sampling.drivers != roles_of(context).hash:
        _start_afresh(plan, first, own, context)
    for slot in range(plan.width if sampling.row else 0):
        field = field_of(plan, stream, slot)
        if field.excursion.length == 1:  # the last sample may be a spike
            own_of(field, first, own).epochs[sampling.row - 1] = 0
    interval, is_declared = max(stream.timeline.interval, 1.0), plan.has_drivers or plan.has_siblings
    stride = 1 if is_declared else min(max(int(UNDECLARED_PACE / interval), 1), MOST_STRIDE)
    sampling.row, context.row_interval = 0, 0.0
    if stride > 1 and draw(sampling, stride):
        return
    interval = context.row_interval = interval * stride
    for slot in range(plan.width):
        _follow(field_of(plan, stream, slot), own_of(field_of(plan, stream, slot), first, own), context)
    step = max(float(context.now) - sampling.time, 0.0) if sampling.seen else 0.0
    sampling.seen, sampling.time = sampling.seen + 1, context.now
    sampling.span += step if step <= GAP_INTERVALS * interval else interval
    context.minute = minute_of(plan, context.now)
    if plan.has_drivers:
        _lag(plan, first, own, step, context)
    length = sampling.seen - sampling.began_seen
    if length >= LEAST_EPOCH and (
        GROWTH * length >= sampling.began_seen or sampling.span - sampling.began_span >= DAY_NS
    ):
        _turn_epoch(plan, first, own, context)
    rate = SAMPLES / sampling.seen * max(sampling.span / LIFE, 1.0) * max(sampling.eagerness / 2, 1.0)
    sampling.credit, sampling.eagerness = min(sampling.credit, 1.0) + rate, 0.0
    if sampling.seen <= SAMPLES:
        sampling.row, sampling.credit = sampling.seen, 0.0
    elif sampling.credit > 0:  # at random intervals, so that samples keep step with no cycle
        sampling.row = 1 + draw(sampling, SAMPLES)
        sampling.credit -= 0.5 + draw(sampling, SAMPLES) / SAMPLES
    if sampling.row:
        _store(plan, first, own, sampling.row - 1, context)
