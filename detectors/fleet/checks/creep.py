"""Adds up changes that were each below `min_change`, and reports once the level has moved that far in all."""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks.check import Check, target_of
from driftwire.detectors.fleet.checks.evidence import UNUSUAL, report
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.signal.model import noise_sd
from driftwire.detectors.fleet.state.records import LEVEL, State, structure

BLOCKS = 3  # in a row, so that a passing swing is not taken for the level

_STATE = structure(blocks="i8", index="i8", time="i8")


def _test(field: Record, own: Record, context: Record) -> None:
    unreported, halves, least = field.unreported, context.block.halves, target_of(context).min_change
    level = (halves[0].mean + halves[1].mean) / 2
    moved = abs(level - unreported.level)
    if not unreported.is_known or moved < least / 4:
        first = reading(field, context.block.first)
        own.index, own.time = first.index, first.time
    own.blocks = own.blocks + 1 if unreported.is_known and moved >= least > 0 else 0
    if own.blocks >= BLOCKS:
        own.blocks, size = 0, moved / max(noise_sd(field), 1e-9 * least)
        report(field, context, LEVEL, UNUSUAL, unreported.level, level, size, own, 0)


CHECK = Check(State("creep", _STATE), on_block=_test, applies=lambda settings: bool(settings.min_change))
