"""Tests how far a field lies from what its drivers, its siblings or the other fields predict. It is ours.

    z = (reading − expected) / sd

Residuals of real machines wander for hours, so fading means of z are tested against their own past peaks,
over spans from a few readings to a day. Each is tested twice: plain, which finds an offset, and weighted by
what was expected, which finds a lost share. A field is blamed only if it has left each of its best peers.
The constants were chosen on the machines and the siblings of benchmarks/quality.
"""

import math

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.checks.departure import change
from driftwire.detectors.fleet.checks.departure.series import LEVELS, NOISES, OF_SHARE, PARTNER_BITS
from driftwire.detectors.fleet.engine.evidence import log_arl_beyond, report
from driftwire.detectors.fleet.engine.interface import PLAN, RETURN, field_of, roles_of
from driftwire.detectors.fleet.engine.part import Part, target_of
from driftwire.detectors.fleet.ledger.returns import NEAR, find, observe
from driftwire.detectors.fleet.predictors.relation.state import state_for
from driftwire.detectors.fleet.settings import Settings
from driftwire.detectors.fleet.signal.cleaning import latest
from driftwire.detectors.fleet.state.records import (
    BY_FIELDS,
    DAY_NS,
    LEVEL,
    SPREAD,
    STREAM,
    VOICES,
    State,
    structure,
)
from driftwire.detectors.fleet.statistics import peaks
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import clear, record

SPANS = 4
SHORTEST, LONGEST = 4.0, float(DAY_NS)  # in readings, and in time
OF_PAST = 16  # the past is at least so many times the longest span
MOST_BATCH = 8  # readings whose mean is one sample of the longer spans
MOST, MOST_WEIGHT = 4.0, 2.0  # sds that a reading counts for, and its weight over the usual
LEAST, WHITE = 0.65, 5.0  # the least limit is LEAST + WHITE / √span
FACTOR, SHORTER = 1.53, 0.25  # the limit over the past's peak, and the share added for each shorter span
YOUTH = 5.0  # each epoch takes (this × its share of the past)² off that peak
HIGHEST = 0.9  # of `MOST`: the highest limit that the longest span's past can set
TRIED = 2.2  # a limit is 1 + (this × its span / the past)² times as high
QUICK_MOST, QUICK_LEAST, QUICK_FACTOR = 100.0, 12.0, 3.0  # for the shortest span, which takes z nearly whole
# The limits' factor for drivers; for fields, whose own past is tested too; and for siblings, who must agree.
CAUTION = 1.0, 1.15, 0.87
MUTUAL = 0.4  # of its limit, which a lone peer must have reached too
AGREEING = 0.8  # the share of a departure that must show against each peer
NOISE_SPAN, NOISE_MEMORY, NOISE_LEAST, NOISE_FACTOR = 32.0, 4096, 0.8, 2.5  # samples, readings; and its limit
FURTHER = 2.0  # times an open change, from which it is confirmed again
WHOLE_LOSS = 26.0  # a loss has at least this size × √(the share lost), so that a tenth is a major change

_STATE = structure(
    count="i8",  # readings that were tested
    epoch="i8",
    count_then="i8",  # at its beginning
    batch=structure(count="i8", z="f8", moves="f8", last="f8", voices=("f8", (VOICES,))),
    lately=("f8", (2,)),  # the last values of z
    longest="f8",  # span
    weights="f8",  # the mean square of expected / sd
    noise="f8",  # the usual move of z
    change=change.CHANGE,
    rule=peaks.RULE,
    agreement=("f4", (SPANS, 1 + VOICES)),  # fading means of z, and of z against each peer
    tracks=(peaks.TRACK, (SPANS, 2)),
    moves=peaks.TRACK,
)


@inner
def _forget(own: Record) -> None:
    for number in range(SPANS):
        for track in own.tracks[number]:
            peaks.temper(track, LEAST if number else QUICK_LEAST / QUICK_FACTOR)
    peaks.temper(own.moves, NOISE_LEAST / NOISE_FACTOR)
    clear(own.agreement)


@inner
def _is_furthest(field: Record, own: Record, context: Record) -> bool:
    """Of two fields that have only each other to go by, both must show it, and one is blamed."""
    relation, plan = field.relation, record(context.plan, PLAN)
    if relation.against != BY_FIELDS or relation.partners > 1:
        return True
    other = field_of(plan, record(context.stream, STREAM), min(relation.partner, plan.width - 1))
    is_reported = other.evidence.is_described and other.evidence.series == LEVELS[BY_FIELDS]
    return bool(
        not is_reported and (other.relation.sd == 0 or MUTUAL < other.relation.ratio <= relation.ratio)
    )


@inner
def _detail(relation: Record) -> int:
    is_amount = abs(relation.origin + relation.low) < (relation.origin + relation.high) / 10
    return int((relation.partners << PARTNER_BITS | relation.partner) * 2 + OF_SHARE * is_amount)


@inner
def _report(field: Record, own: Record, track: Record, span: float, ratio: float, context: Record) -> None:
    relation, last, size, before = field.relation, own.change, track.seen - track.expected, track.expected
    level = (before - relation.origin - relation.settled[0]) / (1 + relation.settled[1])
    level = min(max(level, relation.low), relation.high) if math.isfinite(level) else relation.fitted
    is_fresh, shift = change.is_fresh(relation, last), relation.shift[0] + relation.shift[1] * level
    _forget(own)
    if last.size and not is_fresh:
        if abs(size) < NEAR * abs(shift):  # it is back, which the ledger sees for itself
            change.end(relation, last)
            return
        size, before = size - shift, before + shift
    least = max(FURTHER * abs(last.size) * is_fresh, LEAST * relation.sd, target_of(context).min_change)
    if abs(size) < least:
        return
    if not is_fresh:
        change.settle(relation, last)
    series, log_arl, evidence = LEVELS[relation.against], log_arl_beyond(ratio, context), field.evidence
    if report(field, series, log_arl, LEVEL, before, before + size, relation.sd, track.onset):
        evidence.detail = _detail(relation)
        if evidence.detail & OF_SHARE and size < 0 < before:
            evidence.size = max(evidence.size, WHOLE_LOSS * math.sqrt(min(-size / before, 1.0)))
    change.begin(field, last, size, level, span, int(2 * own.longest))


@inner
def _add(field: Record, own: Record, track: Record, z: float, stretch: float) -> float:
    relation, last = field.relation, latest(field)
    return peaks.add(track, own.rule, z, relation.expected, last.value, relation.epoch, last, stretch)


@inner
def _set_rule(rule: Record, memory: float, most: float, least: float, factor: float) -> None:
    rule.memory, rule.most = memory, most
    rule.least[0] = rule.least[1] = least
    rule.factor[0] = rule.factor[1] = factor


@inner
def _test_span(field: Record, own: Record, number: int, span: float, z: float, context: Record) -> None:
    relation, agreement, rule = field.relation, own.agreement[number], own.rule
    stretch = context.stretch * roles_of(context).relief * (1 + (TRIED * span / own.count) ** 2)
    stretch *= CAUTION[relation.against]
    memory = max(span / own.batch.count, 1.0) if number else span
    agreement[0] += (z - agreement[0]) / memory
    agrees = True
    for voice in range(VOICES):
        theirs = own.batch.voices[voice] / own.batch.count if number else relation.voices[voice] / relation.sd
        agreement[1 + voice] += (z - theirs - agreement[1 + voice]) / memory
        agrees &= agreement[1 + voice] * agreement[0] >= AGREEING * agreement[0] ** 2
    if number:
        factor = FACTOR * (1 + SHORTER * (SPANS - 1 - number))
        _set_rule(rule, memory, 2 * MOST, LEAST + WHITE / math.sqrt(span), factor)
    else:
        _set_rule(rule, memory, QUICK_MOST, QUICK_LEAST, QUICK_FACTOR)
    weight = clip(relation.expected / relation.sd / math.sqrt(own.weights + 1e-300), MOST_WEIGHT)
    for which in range(2 if number else 1):
        track = own.tracks[number, which]
        ratio = _add(field, own, track, z * weight if which else z, stretch)
        relation.ratio = max(relation.ratio, ratio)
        if ratio > 1 and agrees and _is_furthest(field, own, context):
            _report(field, own, track, span, ratio, context)


@inner
def _test_noise(field: Record, own: Record, move: float, context: Record) -> None:
    """A fading mean of the moves of z, as a share of their usual size, less 1."""
    relation, series, track = field.relation, NOISES[field.relation.against], own.moves
    share, last = move / own.noise if own.noise else 1.0, latest(field)
    observe(field, series, -1, share, change.LEAST_RETURN, last, context)
    number = find(field, series)
    if number >= 0 and not field.entries.changes[number].is_accepted:
        return
    clipped = min(move, MOST * own.noise) if own.noise else move
    own.noise += (clipped - own.noise) * own.batch.count / min(own.batch.count + own.count / 4, NOISE_MEMORY)
    _set_rule(own.rule, NOISE_SPAN, MOST, NOISE_LEAST, NOISE_FACTOR)
    ratio = peaks.add(track, own.rule, share - 1, 1.0, share, relation.epoch, last, context.stretch)
    if ratio > 1 and track.mean > 0 and number < 0 and own.count > NOISE_SPAN * MOST_BATCH:
        now, evidence = max(track.seen, 1 + track.mean), field.evidence
        if report(field, series, log_arl_beyond(ratio, context), SPREAD, 1.0, now, 0.5, track.onset):
            unit = own.noise * relation.sd * math.sqrt(math.pi) / 2
            evidence.before, evidence.after, evidence.size = unit, unit * now, now - 1
            evidence.detail = _detail(relation)
        peaks.temper(track, NOISE_LEAST / NOISE_FACTOR)


@inner
def _age(own: Record, epoch: int) -> None:
    """The errors of a young fit say little of the next. And no past may hide the largest departure."""
    share = (own.count - own.count_then) / max(own.count, 1)
    own.epoch, own.count_then = epoch, own.count
    for tracks in own.tracks:
        for track in tracks:
            track.sides[0].past *= max(1 - (YOUTH * share) ** 2, 0.5)
    for track in own.tracks[SPANS - 1]:
        track.sides[0].past = min(track.sides[0].past, HIGHEST * MOST / FACTOR)


def _test(field: Record, own: Record, context: Record) -> None:
    relation, batch = field.relation, own.batch
    if not context.row_interval or relation.sd == 0:
        return
    if own.epoch != relation.epoch:
        _age(own, relation.epoch)
    change.follow(field, own.change, context)
    error = latest(field).value - relation.expected - relation.shift[0] - relation.shift[1] * relation.fitted
    z, own.count = clip(error / relation.sd, 1e6), own.count + 1
    longest = own.longest = max(min(LONGEST / context.row_interval, own.count / OF_PAST), 2 * SHORTEST)
    own.weights += (min((relation.expected / relation.sd) ** 2, 1e100) - own.weights) / min(
        own.count, 8 * longest
    )
    relation.strayed_at = context.index if abs(z) > 2 * MOST else relation.strayed_at
    batch.count, batch.z = batch.count + 1, batch.z + clip(z, MOST)
    batch.moves, batch.last = batch.moves + abs(z - batch.last), z
    for voice in range(VOICES):
        batch.voices[voice] += clip(z, MOST) - clip(z - relation.voices[voice] / relation.sd, MOST)
    _test_span(field, own, 0, SHORTEST, clip(_lasting(own, z), QUICK_MOST), context)
    if batch.count >= min(longest / 64, MOST_BATCH):
        span, growth, relation.ratio = SHORTEST, (longest / SHORTEST) ** (1 / (SPANS - 1)), 0.0
        for which in range(1, SPANS):
            span *= growth
            _test_span(field, own, which, span, batch.z / batch.count, context)
        if relation.explained_until > field.position.count and not relation.is_off:
            _test_noise(field, own, batch.moves / batch.count, context)
        batch.count, batch.z, batch.moves = 0, 0.0, 0.0
        clear(batch.voices)


@inner
def _lasting(own: Record, z: float) -> float:
    """The nearest to zero of the last three values, if all are on one side. A spike gives none."""
    a, b, own.lately[0], own.lately[1] = own.lately[0], own.lately[1], z, own.lately[0]
    return max(min(a, b, z), 0.0) + min(max(a, b, z), 0.0)


def _restart(field: Record, own: Record, context: Record) -> None:
    if context.cause == RETURN and own.change.size and change.entry_of(field) < 0:
        change.end(field.relation, own.change)
        _forget(own)


def _state_for(settings: Settings, width: int) -> State | None:
    """It lasts as long as the predictor's does."""
    theirs = state_for(settings, width)
    return theirs and State(f"departure from {theirs.id}", _STATE)


CHECK = Part(State("departure", _STATE), on_related=_test, on_restart=_restart, state_for=_state_for)
