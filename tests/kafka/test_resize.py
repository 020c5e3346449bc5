"""`driftwire resize`, in mid-stream."""

import json
import signal
import sys

from tests.agents.log import command
from tests.harness import telemetry
from tests.harness.chaos import FAULTY

STREAMS, LENGTH = 60, 1500
MAIN = "from driftwire.pipeline.cli import main; main()"
# Its first append reaches only the even partitions, as when a worker dies with some requests under way.
HALF_WRITTEN = f"""
import os
from driftwire.agents.delivery.writer import LogWriter
append = LogWriter.append
async def half(self, entries):
    if not any(entry[3:4] == b"B" for own in entries.values() for entry in own):
        return await append(self, entries)
    await append(self, {{number: own for number, own in entries.items() if number % 2 == 0}})
    os.kill(os.getpid(), 9)
LogWriter.append = half
{MAIN}"""


def test_from_8_to_20_to_4_with_kills_gives_the_events_of_replay(app):
    topics = [app.create("wide", partitions=3), app.create("narrow")]
    readings = telemetry.fleet(topics, STREAMS, LENGTH, stagger=1)  # so that some episode is always open
    records, third = telemetry.records(readings), len(readings) // 3

    def resize(count, crash_at=""):
        result = app.run("resize", count, command=FAULTY, CRASH_AT=crash_at, TMPDIR=str(app.folder))
        assert result.returncode == (-signal.SIGKILL if crash_at else 0), result.stderr
        return result.stdout

    app.configure(kafka={"partitions": 8})
    assert "has never run" in app.run("resize", 20).stderr
    worker = app.start()
    app.produce(records[:third])
    app.drain()
    assert "are running on 127.0.0.1; stop them all first" in app.run("resize", 20).stderr
    worker.stop()
    app.produce(records[third : third + 6000])
    assert app.start(command=[sys.executable, "-c", HALF_WRITTEN]).process.wait(120) == -signal.SIGKILL
    app.produce(records[third + 6000 : 2 * third])
    assert resize(20) == f"moved {STREAMS} streams to 20 internal partitions; set kafka.partitions to 20\n"
    assert "has 20 partitions, but kafka.partitions is 8" in app.run("topics").stderr

    app.configure(kafka={"partitions": 20})
    worker = app.start(worker.data_dir)
    app.drain()
    worker.process.send_signal(signal.SIGSTOP)  # it wakes after the resize, with readings to send
    app.produce(records[2 * third :])
    resize(4, "resize:packing")
    resize(4, "resize:deleted")
    assert "run `driftwire resize` again" in app.run("topics").stderr
    resize(4)
    worker.process.send_signal(signal.SIGCONT)
    assert worker.process.wait(120) == 1

    app.configure(kafka={"partitions": 4})
    app.start(worker.data_dir)
    app.drain()
    assert "already has 4" in resize(4)
    telemetry.assert_same(app.events(), telemetry.replayed(app.config, readings))


def test_commands_and_alerts_move_too(app):
    profiles = {"default": {}, "deaf": {"min_change": 100}}
    app.configure(profiles=profiles)
    topic = app.create("pumps")
    records = telemetry.records(telemetry.fleet([topic], 4, 1500, every=800, stagger=1 / 8))

    def control(*words):
        return [json.loads(line)["key"] for line in app.run("control", *words, "--json").stdout.splitlines()]

    def alerts():
        return {e["key"]: (e["state"], e["muted"]) for e in app.events("alert")}

    worker = app.start()
    app.produce(records[:2000])
    app.drain()
    assert control("profile", "deaf", "s3") == ["s3"]
    app.produce(records[2000:4000])
    app.drain()
    assert control("mute", "s[01]") == ["s0", "s1"]
    worker.stop()
    producer = app.producer()
    for number in range(4):  # as `control` leaves it while no worker runs
        producer.produce(app.config.log_topic, command("unmute", "s1"), partition=number)
    producer.flush()

    app.configure(profiles=profiles, limits={"streams_per_partition": 3})
    assert "over limits.streams_per_partition (3)" in app.run("resize", 1).stderr
    app.configure(profiles=profiles, kafka={"partitions": 7})
    assert app.run("resize", 7).stdout == "moved 4 streams to 7 internal partitions\n"
    assert alerts() == {"s0": ("open", True), "s1": ("open", False), "s2": ("open", False)}

    worker = app.start().ready()
    assert control("accept", "s2") == ["s2"]
    assert control("unmute", "s1") == ["s1"]
    mutes = json.loads(app.records(app.config.mutes_topic)[-1].value())["mutes"]
    assert [(mute["action"], mute["key"]) for mute in mutes] == [("mute", "s[01]"), ("unmute", "s1")]
    app.produce(records[4000:])
    app.drain()
    assert alerts() == {"s0": ("open", True), "s1": ("open", False), "s2": ("resolved", False)}
    assert sorted(event["key"] for event in app.events("confirmed")) == ["s0", "s1", "s2"]
    assert worker.metric("readings_total") == 2000
