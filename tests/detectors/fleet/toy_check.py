"""A whole check, for the test of adding one: it finds a value that has been negative ten times running."""

from driftwire.detectors.fleet.checks.check import Check
from driftwire.detectors.fleet.checks.evidence import note
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.state.records import State, structure


def _test(field, own, context):
    value = reading(field, field.position.count - 1).value
    own.run = own.run + 1 if value < 0 else 0
    if own.run == 10 and note(field, context.feature, 100.0, own.run):
        field.evidence.before, field.evidence.after = 0.0, value


CHECK = Check(State("negative", structure(run="i8"), on_change="reset"), on_reading=_test)
