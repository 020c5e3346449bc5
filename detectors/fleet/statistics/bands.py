"""The band of a few earlier values: their median, and their second lowest and second highest."""

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.state.records import DAYS
from driftwire.detectors.jit.compiler import inlined, inner, vectorised

LEAST, TRIMMED_FROM = 3, 15  # values; with fewer days, one Sunday would be trimmed from the band
YOUNG = 4.0  # a band of so few values counts as twice as wide
SD_PER_ERROR = 1.25
_UNSET = -1e300


@vectorised
def _sort(values: Array, count: int, ordered: Array) -> None:
    """By counting the smaller values, which has no branches to mispredict."""
    for number in range(count):
        ordered[number] = _UNSET
    for number in range(count):
        value, smaller = values[number], 0
        for other in range(DAYS):
            smaller += values[other] < value
        ordered[smaller] = value
    for number in range(1, count):  # equal values have one place, and leave the next ones unset
        ordered[number] = max(ordered[number], ordered[number - 1])


@inlined
def collect(values: Array, count: int, value: float) -> int:
    """Put a value that is not NaN after the first `count`. Returns their new count."""
    values[count] = value
    return count + (value == value)


@inner
def offer(context: Record, count: int) -> None:
    """Answer with the band of the first `count` of `context.values`, unless another did better."""
    if count < LEAST:
        return
    question, values = context.question, context.ordered
    for number in range(count, DAYS):
        context.values[number] = -_UNSET
    _sort(context.values, count, values)
    middle, trimmed, error = (
        (values[count // 2] + values[(count - 1) // 2]) / 2,
        int(count >= TRIMMED_FROM),
        0.0,
    )
    for number in range(count):
        error += abs(values[number] - middle)
    error /= count
    if error < question.loss:
        answer, question.loss = question.answer, error
        answer.by_week = 0
        answer.samples, answer.value, answer.sd = count, middle, SD_PER_ERROR * error
        answer.low, answer.high, answer.scale = (
            values[trimmed],
            values[count - 1 - trimmed],
            1 + (YOUNG / count) ** 2,
        )
