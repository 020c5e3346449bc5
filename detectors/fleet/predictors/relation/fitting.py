"""Chooses a field's peers, and fits it to them or to its drivers, on the samples that are old enough."""

import math

import numpy as np

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.engine.interface import field_of, roles_of
from driftwire.detectors.fleet.peers import PEERS
from driftwire.detectors.fleet.predictors.relation.state import (
    SAMPLES,
    lags_of,
    own_of,
    siblings_of,
    table_at,
)
from driftwire.detectors.fleet.state.records import DAY_NS, STREAM, VOICES
from driftwire.detectors.fleet.statistics.consensus import LEAST_SAMPLES, consensus, drop_worse, rank
from driftwire.detectors.fleet.statistics.regression import LAGS, PROBES, learn
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import array, record, release, scratch

EPOCHS = 65535  # their numbers wrap
RELATED = 0.9  # the most of a field's sd that a straight line from another field may leave
WORSE = 1.5  # times what the best leaves: the most that another peer may
CLOCK_FROM = 3 * DAY_NS  # of readings, from which the time of day is an input


@inner
def neighbour(width: int, slot: int, peer: int) -> int:
    """The slot of one of the fields that are nearest to this one. There are `min(width - 1, PEERS)`."""
    other = max(min(slot - PEERS // 2, width - 1 - PEERS), 0) + peer
    return other + (other >= slot)


@inner
def _copy(own: Record, epoch: int, column: Array) -> None:
    """Its samples, but for those of this epoch and the last: a change is tested before it is learned."""
    for row in range(SAMPLES):
        is_ripe = own.epochs[row] and (epoch - own.epochs[row]) % EPOCHS >= 2
        column[row] = own.values[row] if is_ripe else math.nan


@inner
def _rank_peers(plan: Record, field: Record, own: Record, slot: int, table: Array, context: Record) -> None:
    """`table` has the field's samples in its last row, and gets each peer's in the others."""
    own.ranking.count, stream = 0, record(context.stream, STREAM)
    for peer in range(PEERS if plan.has_siblings else min(plan.width - 1, PEERS)):
        if plan.has_siblings:
            for row in range(SAMPLES):
                table[peer, row] = (
                    siblings_of(plan, own).samples[peer, row] if own.peers[peer].id else math.nan
                )
        else:
            other = own_of(field_of(plan, stream, neighbour(plan.width, slot, peer)), field, own)
            _copy(other, field.relation.epoch, table[peer])
        rank(own.ranking, peer, table[peer], table[PEERS], math.inf if plan.has_siblings else RELATED)
    drop_worse(own.ranking, math.inf if plan.has_siblings else WORSE)


@inner
def refit(plan: Record, field: Record, own: Record, slot: int, span: float, context: Record) -> None:
    stream, drivers, fit = (
        record(context.stream, STREAM),
        roles_of(context).slots[: roles_of(context).count],
        own.fit,
    )
    table = scratch((PEERS + 1, SAMPLES), np.float64)
    _copy(own, field.relation.epoch, table[PEERS])
    if plan.has_siblings or not len(drivers):
        _rank_peers(plan, field, own, slot, table, context)
    else:
        own.ranking.count = 0
    fit.terms, fit.lagged, fit.has_clock = 0, len(drivers), span > CLOCK_FROM
    fit.inputs = len(drivers) + (own.ranking.count > 0)
    if fit.inputs:
        inputs, minutes = scratch((SAMPLES, fit.inputs, 1 + LAGS), np.float64), scratch(SAMPLES, np.int64)
        values, count = table[PEERS], 0
        for row in range(SAMPLES):
            total = values[count] = values[row]
            for number in range(len(drivers)):
                driver = own_of(field_of(plan, stream, drivers[number]), field, own)
                inputs[count, number, 0] = driver.values[row] if driver.epochs[row] else math.nan
                for lag in range(LAGS):
                    inputs[count, number, 1 + lag] = lags_of(driver).samples[lag, row]
                total += inputs[count, number, 0]
            if own.ranking.count:
                inputs[count, -1, 0] = consensus(own.ranking, table[:PEERS, row], context.terms[:VOICES])[0]
                total += inputs[count, -1, 0]
            minutes[count] = own.minutes[row]
            count += not math.isnan(total)
        if count >= LEAST_SAMPLES * fit.inputs:
            weights = array(table_at(plan, own), (1 + PROBES, plan.terms), np.float32)
            learn(fit, weights, inputs[:count], minutes, values[:count], field.noise.resolution / 2)
        release(inputs)
        release(minutes)
    if not fit.terms:
        own.sds[:] = 0.0
    release(table)
