"""The series of this check, by what they are measured against, and their words."""

import numpy as np

from driftwire.detectors.fleet.checks.words import numbers
from driftwire.detectors.fleet.findings import Against
from driftwire.detectors.fleet.series import IS_RELATED, IS_SLOW, Told, series

# A change's `detail` is (how many it was compared with << PARTNER_BITS | the best one's slot) × 2, plus
# `OF_SHARE` where the field is an amount that goes down to zero.
PARTNER_BITS, OF_SHARE = 9, 1
MOST_NAMED = 3


def _reference(told: Told, against: Against) -> str:
    count, slot = divmod(told.detail // 2, 1 << PARTNER_BITS) if told.detail >= 0 else (0, len(told.fields))
    if against == "siblings":
        return f"its {count:,} siblings" if count else "its siblings"
    if against == "fields":
        names = [*told.fields[slot : slot + 1], *["other fields"] * (count != 1)] or ["another field"]
    else:
        names = list(told.drivers) if 0 < len(told.drivers) <= MOST_NAMED else ["its drivers"]
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    return f"what {listed} predict{'s' * (len(names) == 1 and listed not in ('its drivers', 'other fields'))}"


def _declare(against: Against) -> tuple[int, int]:
    def level(told: Told) -> str:
        reference, step = _reference(told, against), told.after - told.before
        if told.is_return:
            return f"{told.name} is in line with {reference} again"
        expected, seen = numbers(told.before, told.after)
        is_share = (
            told.detail > 0 and told.detail & OF_SHARE and 0.01 <= abs(step) / max(told.before, 1e-300) < 2
        )
        amount = (
            f"{abs(step) / told.before:.0%}" if is_share else f"{abs(step):.{3 + 3 * (abs(step) >= 1000)}g}"
        )
        doubt = ", though either may have changed" * (
            against == "fields" and told.detail // 2 >> PARTNER_BITS == 1
        )
        side = "above" if step > 0 else "below"
        return f"{told.name} is {amount} {side} {reference} ({seen}, not {expected}){doubt}"

    def noise(told: Told) -> str:
        if told.is_return:
            return f"{told.name} is as steady as usual again"
        usual, now = numbers(told.before, told.after)
        return f"the noise of {told.name} about {_reference(told, against)} rose from {usual} to {now}"

    flags = IS_SLOW | IS_RELATED
    return (
        series(f"level against {against}", "relation", "level", against=against, flags=flags, words=level),
        series(f"noise against {against}", "relation", "spread", against=against, flags=flags, words=noise),
    )


AGAINST: tuple[Against, ...] = "drivers", "fields", "siblings"  # in the order of `BY_DRIVERS` and its fellows
LEVELS, NOISES = (np.array(column) for column in zip(*map(_declare, AGAINST), strict=True))
