"""Finds a change in how often something rare happens, by a CUSUM for each direction (Page, 1954).

With k events in n chances, at a usual rate p, the log-likelihood ratio of a rate r times as high is

    k × log r − (r − 1) × n × p

The events are spikes, absences of the field, and departures from the value that it mostly has. Real ones come
in clusters, so a sum must also go well beyond the field's earlier sums.
"""

import math
from collections.abc import Callable

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.evidence import bar, log_arl_beyond, report
from driftwire.detectors.fleet.engine.interface import BLOCK, CHANGE, RETURN
from driftwire.detectors.fleet.engine.part import Part, timeline_of
from driftwire.detectors.fleet.ledger.returns import find, vote
from driftwire.detectors.fleet.series import Told, series
from driftwire.detectors.fleet.signal.cleaning import reading, values_from
from driftwire.detectors.fleet.state.records import LEVEL, MARK, SHAPE, State, structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.lanes import highest, lowest, shifted, total
from driftwire.detectors.jit.memory import clear

RATIO = 6.0
MEMORY, LEAST_CHANCES = 16_384, 256
LEAST_SUM, FACTOR = 18.0, 2.5  # the limit is at least this, and so many times the largest earlier sum
MOST_ABSENCES = 2  # in a block, so that one long absence is not many
SLIGHT = 32.0  # departures of less than the range over this are noise at rest
MOST_VOTES = MEMORY  # by which the commonest value leads
RETURN_BLOCKS = 4


def _words(what: str) -> Callable[[Told], str]:
    def words(told: Told) -> str:
        if told.is_return:
            return f"{told.name} {what} as often as usual again"
        how = "more" if told.detail > 0 else "less"
        return f"{told.name} {what} {how} often than it did, about once in {abs(told.detail):,} readings"

    return words


SPIKES = series("rate of spikes", "rate", "level", words=_words("spikes"))
ABSENCES = series("rate of absences", "rate", "shape", words=_words("drops out"))
DEPARTURES = series("rate of departures", "rate", "level", words=_words("leaves its commonest value"))

# A sum, the events and chances in it, and the largest that it has been since it was 0 and before.
_SIDE = structure(sum="f4", events="f4", chances="f4", peak="f4", past="f4", onset=MARK)
_RATE = structure(events="f8", chances="f8", sides=(_SIDE, (2,)))
_STATE = structure(
    spikes="i8",  # as last counted
    steps="i8",
    common="f8",  # the commonest value, by Boyer and Moore's vote
    votes="i8",
    lowest="f8",
    highest="f8",
    distance="f8",  # a fading mean of the departures'
    rates=(_RATE, (3,)),
)


@inner
def _add(side: Record, ratio: float, events: int, chances: int, first: Record) -> None:
    if side.sum == 0:
        side.past, side.peak = max(side.past * (1 - chances / (4 * MEMORY)), side.peak), 0.0
        side.events, side.chances, side.onset.index, side.onset.time = 0.0, 0.0, first.index, first.time
    side.sum = max(side.sum + ratio, 0.0)
    side.events, side.chances, side.peak = (
        side.events + events,
        side.chances + chances,
        max(side.peak, side.sum),
    )


@inner
def _test_rate(
    field: Record,
    own: Record,
    which: int,
    events: int,
    chances: int,
    base: float,
    distance: float,
    context: Record,
) -> None:
    """Each event takes the field this `distance` from its `base`, so the rate is also a mean level."""
    first, own.events, own.chances = (
        reading(field, field.position.count - BLOCK),
        own.events + events,
        own.chances + chances,
    )
    number = find(field, which)
    if number >= 0:
        entry = field.entries.changes[number]
        usual, now = entry.normal, entry.normal + entry.offset
        vote(
            entry,
            events * math.log(usual / now) + chances * entry.offset,
            RETURN_BLOCKS,
            entry.before,
            first,
            context,
        )
    if own.chances > MEMORY:
        own.events, own.chances = own.events / 2, own.chances / 2
    for number in range(2 if which == DEPARTURES else 1):  # fewer glitches are nobody's concern
        side = own.sides[number]
        if side.sum == 0 and (events == 0 if number == 0 else own.events < RATIO):
            continue
        # The rate before this sum began, at the end of its range that speaks least for a change.
        seen, among = (
            own.events - events - side.events * (side.sum > 0),
            own.chances - chances - side.chances * (side.sum > 0),
        )
        if among < max(LEAST_CHANCES, side.chances * (side.sum > 0)) or seen < 0:  # too little past
            side.sum = 0.0
            continue
        doubt = math.sqrt(seen + 1)
        rate, ratio = (
            max(seen + 0.5 + (doubt if number == 0 else -doubt), 0.0) / among,
            RATIO if number == 0 else 1 / RATIO,
        )
        _add(side, events * math.log(ratio) - (ratio - 1) * chances * rate, events, chances, first)
        if side.sum < LEAST_SUM / 2:
            continue
        limit = max(bar(context) + math.log(max(rate, 1e-9)), LEAST_SUM * context.stretch, FACTOR * side.past)
        if side.sum > limit:
            was, now, sd = (
                (seen + 0.5) / among,
                (side.events + 0.5) / side.chances,
                math.sqrt(max(seen / among, side.events / side.chances)),
            )
            kind = SHAPE if which == ABSENCES else LEVEL
            if report(
                field, which, log_arl_beyond(side.sum / limit, context), kind, was, now, sd, side.onset
            ):
                evidence = field.evidence
                evidence.before, evidence.after = base + was * distance, base + now * distance
                evidence.detail = int(1 / now + 0.5) * (1 - 2 * number)
            own.events, own.chances, side.past, side.sum = 0.0, 0.0, side.sum, 0.0


@inner
def _vote(field: Record, own: Record, first: int) -> tuple[int, int]:
    """How many readings of a block followed one at the commonest value, and how many of them left it."""
    previous, values = reading(field, max(first - 1, 0)), values_from(field, first)
    if own.votes == 0 and own.rates[0].chances == 0:
        own.lowest = own.highest = previous.value
    own.lowest, own.highest = min(own.lowest, lowest(values)), max(own.highest, highest(values))
    if own.votes <= 1 and not total(values == shifted(own.common, values)):  # each one takes the lead in turn
        own.common, own.votes = reading(field, first + BLOCK - 1).value, 1
        clear(own.rates[2])
        return 0, 0
    departures = rests = 0
    for count in range(first, first + BLOCK):
        one = reading(field, count)
        if previous.value == own.common:
            rests, departures = rests + 1, departures + (one.value != own.common)
            own.distance += (
                (one.value - own.common - own.distance)
                / (BLOCK if own.distance else 1)
                * (one.value != own.common)
            )
        own.votes = min(own.votes + (1 if one.value == own.common else -1), MOST_VOTES)
        if own.votes <= 0:
            own.common, own.votes = one.value, 1
            clear(own.rates[2])
        previous = one
    return rests, departures


def _test(field: Record, own: Record, context: Record) -> None:
    excursion, steps = field.excursion, timeline_of(context).steps
    absences, own.steps = min(max(steps - own.steps - BLOCK, 0), MOST_ABSENCES) * (own.steps > 0), steps
    rests, departures = _vote(field, own, field.position.count - BLOCK)
    spikes, own.spikes = max(excursion.spikes - own.spikes, 0), excursion.spikes
    _test_rate(
        field, own.rates[0], SPIKES, spikes, BLOCK, field.model.mean, excursion.spike_distance, context
    )
    _test_rate(field, own.rates[1], ABSENCES, absences, BLOCK, 0.0, 1.0, context)
    # A coarse value that wanders also has a commonest one for a while, but within its range.
    is_rest = own.votes > 2 * BLOCK and own.common in (own.lowest, own.highest)
    if is_rest and (own.distance == 0 or abs(own.distance) > (own.highest - own.lowest) / SLIGHT):
        _test_rate(field, own.rates[2], DEPARTURES, departures, rests, own.common, own.distance, context)


def _restart(field: Record, own: Record, context: Record) -> None:
    if context.cause in (CHANGE, RETURN):
        for rate in own.rates:
            rate.sides[0].sum = rate.sides[1].sum = 0.0
            if context.cause == RETURN and field.evidence.series in (SPIKES, ABSENCES, DEPARTURES):
                clear(rate)


CHECK = Part(State("rates", _STATE, on_new_rate="reset"), on_eighth=_test, on_restart=_restart)
