"""A short chaos run. benchmarks/chaos.py is the long one."""

import pytest

from tests.conftest import soak
from tests.harness.brokers import cluster
from tests.harness.chaos import Chaos
from tests.harness.cluster import App

EXACT = {"lost": 0, "duplicated": 0, "unexpected": 0, "different": 0}


@pytest.mark.parametrize(
    "faults",
    [
        pytest.param(["crash_at:sent", "corrupt", "crash_at:page", "pause"], id="one of each kind"),
        soak(
            ["crash_at:appended", "crash_at:begun", "crash_at:sent", "crash_at:committed", "corrupt"],
            id="commit steps",
        ),
        soak(
            ["crash_at:stored", "crash_at:page", "crash_at:manifest", "crash_at:restoring", "pause"],
            id="checkpoint steps",
        ),
    ],
)
def test_events_are_exact_through_crashes(app, faults):
    outcome, expected = Chaos(app, [], seed=1, rate=1500).run(faults)
    assert expected > 100
    assert outcome == EXACT


@pytest.mark.soak
def test_events_are_exact_through_scaling_compaction_and_a_broker_restart(local_kafka, tmp_path):
    with cluster(1) as nodes, App(nodes[0].address, tmp_path) as app:
        outcome, expected = Chaos(app, nodes, seed=2, rate=1500, mutes=True).run(
            ["stampede", "restart_broker", "compact"]
        )
    assert expected > 100
    assert outcome == EXACT


@pytest.mark.soak
def test_the_harness_sees_a_broken_commit_order(app):
    outcome, _ = Chaos(app, [], seed=3, rate=1500, sabotage="events-first").run(["crash_at:committed"])
    assert outcome["duplicated"] > 0, outcome
