"""A whole check, for the test of adding one: it finds a value that has been negative ten times running."""

from driftwire.detectors.fleet.engine.evidence import log_arl_beyond, report
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.series import series
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.state.records import LEVEL, State, structure

NEGATIVE = series("negative", "toy", "level", is_value=True)


def _test(field, own, context):
    count = field.position.count
    value = reading(field, count - 1).value
    own.run = own.run + 1 if value < 0 else 0
    if own.run == 10:
        report(
            field, NEGATIVE, log_arl_beyond(1.0, context), LEVEL, 0.0, value, 1.0, reading(field, count - 10)
        )


CHECK = Part(State("negative", structure(run="i8"), on_change="reset"), on_reading=_test)
