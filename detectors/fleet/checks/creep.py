"""Adds up changes that were each below `min_change`, and reports once the level has moved that far in all."""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.evidence import log_arl_beyond, report
from driftwire.detectors.fleet.engine.part import Part, target_of
from driftwire.detectors.fleet.series import series
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.signal.model import noise_sd
from driftwire.detectors.fleet.state.records import LEVEL, State, structure

BLOCKS = 3  # in a row, so that a passing swing is not taken for the level

CREEP = series("creep", "creep", "level", is_value=True)

_STATE = structure(blocks="i8", index="i8", time="i8")


def _test(field: Record, own: Record, context: Record) -> None:
    unreported, halves, least = field.unreported, context.block.halves, target_of(context).min_change
    level = (halves[0] + halves[1]) / 2
    moved = abs(level - unreported.level)
    if not unreported.is_known or moved < least / 4:
        first = reading(field, context.block.first)
        own.index, own.time = first.index, first.time
    own.blocks = own.blocks + 1 if unreported.is_known and moved >= least > 0 else 0
    if own.blocks >= BLOCKS:
        own.blocks, sd = 0, max(noise_sd(field), 1e-9 * least)
        report(field, CREEP, log_arl_beyond(moved / least, context), LEVEL, unreported.level, level, sd, own)


CHECK = Part(State("creep", _STATE), on_block=_test, applies=lambda settings, _: bool(settings.min_change))
