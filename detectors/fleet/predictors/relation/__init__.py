"""Expects of a field what its drivers predict, or its siblings; or with neither, the fields that match it.

It answers for each reading, in the field's `relation`. `checks/departure` tests that.
"""

import math

import numpy as np

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.engine.interface import (
    ANGLE,
    COUNTER,
    PLAN,
    field_of,
    is_driver,
    roles_of,
)
from driftwire.detectors.fleet.engine.part import Part, target_of
from driftwire.detectors.fleet.peers import LEAST_SIBLINGS, PEERS
from driftwire.detectors.fleet.predictors.relation.fitting import neighbour
from driftwire.detectors.fleet.predictors.relation.residuals import add_residual, turn_hour
from driftwire.detectors.fleet.predictors.relation.sampling import take_row
from driftwire.detectors.fleet.predictors.relation.state import (
    HEAD,
    kept,
    own_of,
    siblings_of,
    state_for,
    table_at,
)
from driftwire.detectors.fleet.signal.cleaning import latest
from driftwire.detectors.fleet.state.records import (
    BY_DRIVERS,
    BY_FIELDS,
    BY_SIBLINGS,
    RECENT,
    STREAM,
    VOICES,
    State,
)
from driftwire.detectors.fleet.statistics.consensus import consensus
from driftwire.detectors.fleet.statistics.regression import LAGS, PROBES, predict
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import array, record

# The most of a field's variation that a fit may leave, and still be better than the field's own past.
MOST_LEFT = 0.7
FAR_BEYOND = 1.0  # sds; a reading with inputs so far beyond the known ones is not judged
UNHEARD_OF = 5.0  # sds; inputs so far beyond excuse even a field that they were not known to move
WARY = 6.0  # the band is 1 + this × the novelty times as wide, while the fit is young in new conditions
EAGER = 8.0  # times the usual rate of sampling, at most
LARGEST = 1e30  # for single precision
BRIDGED = 64  # readings without an answer, after which the field's own past speaks again


@inner
def _read_siblings(plan: Record, own: Record, row: int, values: Array, context: Record) -> None:
    """Put their values in the order of the field's own columns. A new sibling takes a free one."""
    ids, target = array(context.siblings.ids, PEERS, np.int64), target_of(context)
    given, columns, taken = (
        array(context.siblings.values + 8 * PEERS * target.position, PEERS, np.float64),
        context.columns,
        0,
    )
    for place in range(PEERS):
        columns[place] = -1
        for column in range(PEERS if ids[place] else 0):
            if own.peers[column].id == ids[place]:
                columns[place], taken = column, taken | 1 << column
    values[:] = math.nan
    for place in range(PEERS):
        column = columns[place]
        if ids[place] and column < 0:
            for free in range(PEERS):
                if not taken >> free & 1 and (column < 0 or not own.peers[free].id):
                    column = free
            own.peers[column].id, own.peers[column].time, taken = ids[place], 0, taken | 1 << column
            siblings_of(plan, own).samples[column, :] = math.nan
            for match in own.ranking.best:
                match.offset = math.nan if match.peer == column else match.offset
        if ids[place] and not math.isnan(given[place]):
            peer, value = own.peers[column], given[place]
            if target.treatment == COUNTER:
                is_rate = peer.time and context.time > peer.time and value >= peer.total
                value = (value - peer.total) * 1e9 / (context.time - peer.time) if is_rate else math.nan
                peer.total, peer.time = given[place], context.time
            values[column] = kept(own, value)
    for column in range(PEERS if row else 0):
        siblings_of(plan, own).samples[column, row - 1] = values[column]


@inner
def _gather(plan: Record, field: Record, own: Record, context: Record) -> float:
    """Fill `context.inputs`, and the relation's `voices`. Returns NaN if an input is absent."""
    stream, relation, total = record(context.stream, STREAM), field.relation, 0.0
    drivers, peers, count = roles_of(context).slots[: roles_of(context).count], context.peer_values, VOICES
    if own.fit.lagged > len(drivers):
        return math.nan
    for number in range(own.fit.lagged):
        driver = own_of(field_of(plan, stream, drivers[number]), field, own)
        context.inputs[number, 0], total = driver.level, total + driver.level
        for lag in range(LAGS):
            context.inputs[number, 1 + lag] = driver.lags[lag]
    relation.against, relation.partners = BY_DRIVERS, len(drivers)
    relation.voices[:] = 0.0
    if own.fit.inputs > own.fit.lagged:
        for place in range(0 if plan.has_siblings else own.ranking.count):
            peer = own.ranking.best[place].peer
            peers[peer] = own_of(
                field_of(plan, stream, neighbour(plan.width, context.slot, peer)), field, own
            ).level
        agreed, count = consensus(own.ranking, peers, relation.voices)
        context.inputs[own.fit.lagged, 0], total = agreed, total + agreed
        for voice in range(VOICES):
            relation.voices[voice] -= agreed
        if plan.has_siblings:
            relation.against, relation.partners = BY_SIBLINGS, min(context.siblings.count, 65535)
            return total if count >= LEAST_SIBLINGS else math.nan
        relation.against, relation.partners = BY_FIELDS, count
        relation.partner = neighbour(plan.width, context.slot, own.ranking.best[0].peer)
    return total


def _predict(field: Record, own: Record, context: Record) -> None:
    plan, relation, fit, count = record(context.plan, PLAN), field.relation, own.fit, field.position.count
    relation.is_fitted = fit.terms > 0
    if fit.terms:
        own.sds[(count - 1) % RECENT] = 0.0
    if own.hourly.hour != field.hour.number:
        turn_hour(own.hourly, field.hour.number)
    if not context.row_interval:
        return
    relation.sd = 0.0
    if is_driver(context, context.slot) or not (fit.terms or plan.has_siblings):
        return
    sampling = own_of(field_of(plan, record(context.stream, STREAM), 0), field, own).sampling
    if plan.has_siblings:
        context.peer_values[:] = math.nan
        if context.siblings.ids:
            _read_siblings(plan, own, sampling.row, context.peer_values, context)
    if (
        not fit.terms
        or target_of(context).treatment == ANGLE
        or math.isnan(_gather(plan, field, own, context))
    ):
        return
    table = array(table_at(plan, own), (1 + PROBES, plan.terms), np.float32)
    fitted, sd, beyond, rarity = predict(fit, table, context.inputs, context.minute, context.terms)
    is_new = beyond > FAR_BEYOND
    own.unfamiliar, sd = own.unfamiliar + is_new, sd * (1 + WARY * own.novelty)
    # Rare conditions are sampled more often, or the reservoir would hardly have them.
    sampling.eagerness = max(sampling.eagerness, EAGER if is_new or not rarity < EAGER else rarity)
    if relation.against != BY_FIELDS and (fit.left < MOST_LEFT or beyond > UNHEARD_OF):
        relation.explained_until = count + BRIDGED
    if is_new or not (abs(fitted) + sd < LARGEST and (fit.left < MOST_LEFT or relation.is_off)):
        return
    # Changes that were accepted, and the one that may yet be undone, are lines in what the fit gives.
    expected = fitted + relation.settled[0] + relation.settled[1] * fitted
    relation.fitted, relation.expected, relation.sd = fitted, own.origin + expected, sd
    relation.low, relation.high, relation.origin = fit.low, fit.high, own.origin
    own.correction = expected - fitted + relation.shift[0] + relation.shift[1] * fitted
    relation.normal = own.origin + (
        expected if relation.is_off or field.evidence.is_held else fitted + own.correction
    )
    own.expected[(count - 1) % RECENT] = relation.normal - own.origin
    own.sds[(count - 1) % RECENT] = sd
    add_residual(own.hourly, latest(field).value - relation.normal, sd)
    if sampling.row:
        own.values[sampling.row - 1] = kept(own, latest(field).value) - own.correction


PREDICTOR = Part(
    State("relation", HEAD),
    on_row=take_row,
    on_related=_predict,
    state_for=state_for,
)
