"""From each release to this one, with a mute in force and an episode open.

Later releases find changes sooner and say more about them, so this asserts what must hold whatever they
find, and compares with neither release's replay.
"""

import json
import signal
import sys
from collections import Counter, defaultdict

import numpy as np
import pytest

from driftwire.schemas.readings import Reading
from driftwire.schemas.times import format_time
from tests.conftest import soak
from tests.harness import telemetry
from tests.harness.cluster import until
from tests.harness.releases import FIRST, LAST

CHECKPOINT, UPGRADE, MIDWAY, END, BACK = 700, 1000, 1060, 1400, 1700  # indices in every stream
WHOLE_EPISODE = ["confirmed", "reconfigured", "warning"]
# For each kind of stream: where its level steps, and what the old release has said by the upgrade.
STEPS = {
    "early": (500, WHOLE_EPISODE),
    "replayed": (750, WHOLE_EPISODE),
    "relearning": (UPGRADE - 30, ["confirmed", "warning"]),
    "open": (UPGRADE - 12, ["warning"]),
    "after": (UPGRADE + 20, []),
    "muted": (UPGRADE + 20, []),
}
SIZES = {"open": 4}  # in sd. The rest step by 8, which a6b6996 confirms in the reading that it warns of.
SAME, EMPTY = "same data directory", "empty data directory"
COPIES = 3  # of each kind, so that every internal partition is likely to have some
# No checkpoint but at SIGTERM and at a rebalance, so that a SIGKILL is sure to be followed by a replay.
UNSAVED = {
    "b026aaf": "from agents.delivery import tenure; tenure.LEAST_INTERVAL = 1e9",
    "a6b6996": "from agents.delivery import task; task.LEAST_INTERVAL_SECONDS = 1e9",
}
NEW_UNSAVED = """
from driftwire.agents.delivery import task
task.LEAST_INTERVAL_SECONDS = 1e9
import driftwire.__main__
"""
# It dies when it has reconciled one partition. The others get no further than their pages.
KILLED_WHILE_RECONCILING = """
import asyncio, itertools, os, signal
from driftwire.agents.delivery.outbox import Outbox
publish, manifests = Outbox.publish, itertools.count()
async def dying(self, writes=(), late=()):
    if writes and next(manifests):
        await asyncio.Event().wait()
    await publish(self, writes, late)
    if writes:
        os.kill(os.getpid(), signal.SIGKILL)
Outbox.publish = dying
import driftwire.__main__
"""


class Upgrade:
    def __init__(self, app, release):
        self.app, self.release, self.sent = app, release, 0
        self.topic = app.create("pumps", partitions=4)
        noise = np.random.default_rng(1).normal(20, 1, BACK)
        lasting = np.arange(BACK) < END
        self.values = {
            f"{kind}-{copy}": (noise + SIZES.get(kind, 8) * lasting * (np.arange(BACK) >= at))
            .round(3)
            .tolist()
            for kind, (at, _) in STEPS.items()
            for copy in range(COPIES)
        }

    def send_until(self, end):
        """The next readings of every stream and one broken record, and wait for their events."""
        readings = [
            (self.topic, Reading(key, (telemetry.START + index) * 10**9, {"flow": values[index]}))
            for index in range(self.sent, end)
            for key, values in self.values.items()
        ]
        self.app.produce([*telemetry.records(readings), (self.topic, None, b"{broken %d" % end)])
        self.app.drain()
        self.sent = end

    def run_old(self, unsaved=False):
        """The old worker, at the upgrade. With `unsaved`, its last checkpoint lies far back."""
        old = self.app.start(command=self.release.command())
        self.send_until(CHECKPOINT)
        muting = self.app.run("control", "mute", "muted-*", "--for", "1h", command=self.release.command())
        assert muting.returncode == 0, muting.stderr
        if unsaved:
            old.stop()
            old = self.app.start(old.data_dir, command=self.release.command(UNSAVED[self.release.commit]))
        self.send_until(UPGRADE)
        records = self.app.records(self.app.config.changelog_topic)
        assert {json.loads(r.value())["version"] for r in records if r.key() == b"manifest"} == {
            self.release.changelog_version
        }
        assert self.episodes(self.app.events()) == {
            key: [said] for key in self.values if (said := STEPS[key.split("-")[0]][1])
        }
        return old

    def episodes(self, events):
        """For each stream, the types of event in each of its episodes, but for warnings that were cleared."""
        types, found = defaultdict(list), defaultdict(list)
        for event in events:
            if event.get("episode") and not event["key"].startswith("muted"):
                types[event["key"], event["episode"]].append(event["type"])
        for (key, _), own in types.items():
            if sorted(own) != ["cleared", "warning"]:
                found[key].append(sorted(own))
        return found

    def finish(self):
        """Send the rest, and check all that was published."""
        self.send_until(END)
        events = self.app.events()
        assert len({event["id"] for event in events}) == len(events)
        muted = [key for key in self.values if key.startswith("muted")]
        assert self.episodes(events) == {key: [WHOLE_EPISODE] for key in self.values if key not in muted}
        said = Counter((event["type"], event["key"]) for event in events)
        for key in muted:
            assert [said[kind, key] for kind in ("controlled", "warning", "cleared", "confirmed")] == [
                1,
                0,
                0,
                0,
            ]
        for event in events:
            if event["type"] == "confirmed":
                assert abs(event["change_index"] - STEPS[event["key"].split("-")[0]][0]) <= 2, event
            if event["type"] == "reconfigured":
                assert event["reason"] == "change", event
                # Had a reading been lost or applied twice, the index would have slipped against the time.
                assert event["time"] == format_time((telemetry.START + event["index"]) * 10**9), event
        letters = sorted(event["value"] for event in events if event["type"] == "rejected")
        assert letters == sorted(f"{{broken {end}" for end in (CHECKPOINT, UPGRADE, MIDWAY, END))

    def recover(self):
        """Every stream goes back to normal, which must end its alert under the episode that was published."""
        if self.release is FIRST:  # it kept no open changes, so this return would be a new one
            self.values = {key: own for key, own in self.values.items() if not key.startswith("early")}
        faults = {event["key"]: event["episode"] for event in self.app.events("confirmed")}
        assert {alert["key"]: alert["state"] for alert in self.app.events("alert")} == dict.fromkeys(
            self.values, "open"
        )
        self.send_until(BACK)
        recoveries = [(e["key"], e["recovers"]) for e in self.app.events("confirmed") if e["index"] >= END]
        assert sorted(recoveries) == sorted(pair for pair in faults.items() if pair[0] in self.values)
        assert {alert["key"]: alert["reason"] for alert in self.app.events("alert")} == dict.fromkeys(
            self.values, "recovered"
        )


@pytest.fixture
def upgrade(app, release):
    return Upgrade(app, release)


@pytest.mark.parametrize("keeps_data", [pytest.param(True, id=SAME), soak(False, id=EMPTY)])
def test_after_sigterm(app, upgrade, keeps_data):
    old = upgrade.run_old()
    old.stop()
    new = app.start(old.data_dir if keeps_data else None)
    upgrade.send_until(MIDWAY)
    assert new.metric("readings_total") == (MIDWAY - UPGRADE) * len(upgrade.values)
    upgrade.finish()
    app.produce(telemetry.records(telemetry.spike_and_short_fault(upgrade.topic, "new")[:500]))
    app.drain()
    assert [record.key() for record in app.records(app.config.output_topics["spikes"])] == [b"new"]


@pytest.mark.parametrize("keeps_data", [soak(True, id=SAME), pytest.param(False, id=EMPTY)])
def test_after_sigkill_and_others_while_reconciling_and_after(app, upgrade, keeps_data):
    def start(code):
        return app.start(old.data_dir if keeps_data else None, command=[sys.executable, "-c", code])

    old = upgrade.run_old(unsaved=True)
    old.kill()
    assert start(KILLED_WHILE_RECONCILING).process.wait(240) == -signal.SIGKILL
    worker = start(NEW_UNSAVED)
    upgrade.send_until(MIDWAY)
    assert worker.metric("readings_total") > (MIDWAY - UPGRADE) * len(upgrade.values), "no replay"
    worker.kill()
    worker = start(NEW_UNSAVED)
    upgrade.finish()
    assert worker.metric("readings_total") > (END - MIDWAY) * len(upgrade.values), "no replay"
    assert "so that consumers and the recovered state agree" not in worker.log
    upgrade.recover()


@pytest.mark.parametrize("release", [soak(FIRST.commit), LAST.commit], indirect=True)
def test_side_by_side_until_the_old_worker_meets_new_state(app, upgrade):
    old = upgrade.run_old()
    new = app.start().ready()
    until(lambda: [w.metric("partitions", stage="detect") for w in (old, new)] == [2, 2], "a fair share")
    upgrade.send_until(MIDWAY)
    assert old.alive
    assert "skipped offset" not in old.log + new.log, "each reads the other's entries"
    new.stop()
    assert old.process.wait(120) == 1
    assert "written by a newer driftwire" in old.log.splitlines()[-1]
    app.start(new.data_dir)
    upgrade.finish()
