"""What a series does as a rule: its mean, its variance, and the mean square of its moves.

It is not learned while the field has an open change, or evidence of one. So it still says what is normal
after the tests have moved on to the new state, and begins again once that state is accepted.
"""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.evidence import NOTEWORTHY
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import clear

MEMORY, LEAST = 256, 6  # samples
LONGEST_AWAY = 8 * MEMORY
STEADY = 0.55  # the least independence of a series that has a mean to return to


@inner
def add_usual(usual: Record, value: float) -> None:
    usual.count = min(usual.count + 1, MEMORY)
    weight, deviation = 1 / usual.count, value - usual.mean
    usual.mean += weight * deviation
    usual.variance += weight * ((1 - weight) * deviation * deviation - usual.variance)
    if usual.count > 1:
        usual.moves += weight * ((value - usual.last) ** 2 - usual.moves)
    usual.last = value
    # `settled` stays behind while the mean leaves it, as it does after a change that no test found. `away`
    # is 1 + the samples since then, and 0 where the series has not been steady lately.
    is_near = (usual.mean - usual.settled) ** 2 < usual.moves / 2 and is_steady(usual)
    if usual.count >= MEMORY // 4 and (is_near or (is_steady(usual) and not usual.away)):
        usual.settled, usual.away = usual.mean, 1
    elif usual.away:
        usual.away = (usual.away + 1) % LONGEST_AWAY


@inner
def learn_usual(field: Record, usual: Record, value: float) -> None:
    if usual.epoch != field.ledger.epoch:
        clear(usual)
        usual.epoch = field.ledger.epoch
    if not field.ledger.unaccepted and field.evidence.log_arl < NOTEWORTHY:
        add_usual(usual, value)


@inner
def is_steady(usual: Record) -> bool:
    """Independent samples have moves whose mean square is twice their variance."""
    return bool(usual.count >= LEAST and usual.moves >= 2 * STEADY * usual.variance)
