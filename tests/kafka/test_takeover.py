"""The work since a checkpoint is bounded, however little time has passed."""

import json
import sys

from driftwire.agents.delivery import changelog
from tests.harness import telemetry
from tests.harness.cluster import until

# Time brings no checkpoint, and any work is too much.
IMPATIENT = """
from driftwire.agents.delivery import task
from driftwire.agents.detect import agent
task.BYTES_PER_SECOND = task.LEAST_INTERVAL_SECONDS = 0
agent.REPLAY_SECONDS, agent.FIELDS_SAVED_PER_SECOND = 1e-9, 1e18
import driftwire.__main__
"""


def assert_no_other_pages_than_the_manifests_name(app):
    state = {(r.partition(), r.key()): r.value() for r in app.records(app.config.changelog_topic)}
    pages = {place: value for place, value in state.items() if place[1].startswith(changelog.PAGE)}
    named = {
        (number, page)
        for (number, key), value in state.items()
        if key == changelog.MANIFEST
        for page in changelog.Manifest.read(json.loads(value)).page_keys()
    }
    assert {place for place, value in pages.items() if value} == named < pages.keys()


def test_an_heir_replays_only_what_came_after_the_work_was_saved(app):
    readings = telemetry.fleet([app.create("pumps")], 20, 1000)
    app.produce(telemetry.records(readings[:15_000]))
    worker = app.start(command=[sys.executable, "-c", IMPATIENT]).ready()
    app.drain()
    until(lambda: not worker.metric("replay_seconds"), "the checkpoints")
    worker.kill()
    assert_no_other_pages_than_the_manifests_name(app)
    app.produce(telemetry.records(readings[15_000:]))
    heir = app.start()
    app.drain()
    assert heir.metric("readings_total") == 5000
    telemetry.assert_same(app.events(), telemetry.replayed(app.config, readings))
