"""The work since a checkpoint is bounded, however little credit the readings have earned."""

import sys

from tests.harness import telemetry
from tests.harness.cluster import until

# No input earns a checkpoint, and any work is too much.
IMPATIENT = """
from driftwire.agents.delivery import task
from driftwire.agents.detect import agent
task.BYTES_PER_SECOND = task.LEAST_INTERVAL_SECONDS = 0
agent.REPLAY_SECONDS, agent.FIELDS_SAVED_PER_SECOND = 1e-9, 1e18
import driftwire.__main__
"""


def test_an_heir_replays_only_what_came_after_the_work_was_saved(app):
    readings = telemetry.fleet([app.create("pumps")], 20, 1000)
    app.produce(telemetry.records(readings[:15_000]))
    worker = app.start(command=[sys.executable, "-c", IMPATIENT]).ready()
    app.drain()
    until(lambda: not worker.metric("replay_seconds"), "the checkpoints")
    worker.kill()
    app.produce(telemetry.records(readings[15_000:]))
    heir = app.start()
    app.drain()
    assert heir.metric("readings_total") == 5000
    telemetry.assert_same(app.events(), telemetry.replayed(app.config, readings))
