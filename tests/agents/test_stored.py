"""What a release stored opens whole in every later one.

Each folder of `stored` was written once, by `python -m tests.agents.test_stored`, and is never rewritten
after a release. It holds a partition's RocksDB, whose pairs are also the changelog's, and the next entries.
"""

import asyncio
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import orjson
import pytest
from pydantic import TypeAdapter

from driftwire.agents.delivery import changelog, pages
from driftwire.agents.delivery.context import ChangelogRecord, Damaged
from driftwire.agents.detect import snapshot
from driftwire.agents.ingest.starts import read_starts
from driftwire.agents.kafka.connection import Connection
from driftwire.agents.resize.transit import Plan
from driftwire.agents.runtime.app import App
from driftwire.schemas import log
from driftwire.schemas.commands import Mutes
from driftwire.schemas.config import Config
from driftwire.schemas.errors import NewerFormat
from tests.agents.log import Partition, command, ingested, rules, tick
from tests.harness import telemetry

STORED = Path(__file__).with_name("stored")
CURRENT = STORED / f"v{max(changelog.VERSION, snapshot.VERSION, log.VERSION)}"
RELEASED = {"v1", "v2"}
PROFILE = {"silent_after": "1h", "grace": "1s"}


@contextmanager
def rocksdb(folder):
    async def make():
        return App(Config(), Connection(Config().kafka), folder, "http://127.0.0.1:1").store(0)

    store = asyncio.run(make())
    try:
        yield store
    finally:
        store.close()


def opened(fixture, folder):
    shutil.unpack_archive(fixture / "data-dir.tar.gz", folder)
    return rocksdb(folder)


@pytest.fixture(params=sorted(STORED.glob("v*")), ids=lambda path: path.name)
def stored(request, tmp_path):
    with opened(request.param, tmp_path) as store:
        yield store, list(pages.join([(request.param / "entries.page").read_bytes()]))


def test_the_current_format_has_a_fixture():
    assert CURRENT.is_dir()


def test_detection_goes_on_from_stored_state_and_entries(stored):
    store, entries = stored
    partition = Partition(rules())
    partition.detect = changelog.load(store).detect
    events = [event for entry in entries for event in partition.apply(entry, after=2)]
    said = sorted(
        (event["type"], event["key"])
        for event in events
        if event["type"] not in ("warning", "cleared", "reconfigured", "alert")
    )
    assert said == [("confirmed", "s0"), ("controlled", "s0"), ("rejected", "")]  # s1 is muted
    assert {(e["key"], e["muted"]) for e in events if e["type"] == "alert"} == {("s0", False), ("s1", True)}
    (confirmed,) = [event for event in events if event["type"] == "confirmed"]
    assert abs(confirmed["change_index"] - 620) <= 2  # too soon after the restore for a new baseline
    assert confirmed["fields"][0]["before"] == pytest.approx(20, abs=0.5)
    assert partition.detect.watch.counts["readings"] == 2 * (700 - 590), (
        "held readings or repeats went astray"
    )


def test_a_critical_alert_of_the_second_release_stays_open_and_recovers_under_its_episode():
    """a6b6996 took this snapshot after 800 readings of a flow that fell from 80 ± 1 to 0 ± 1 at 600."""
    partition = Partition(rules())
    partition.detect = snapshot.restore([pages.join([(STORED / "dead-pump-a6b6996.page").read_bytes()])])
    streams = partition.detect.watch.streams
    (slot,) = streams.where()
    stored = streams.alert(slot)
    assert (stored["state"], stored["severity"], stored["fields"][0]["against"]) == (
        "open",
        "critical",
        "past",
    )

    def send(first, flows):
        records = [{"key": "a", "time": telemetry.START + n, "flow": f} for n, f in enumerate(flows, first)]
        return partition.apply(*ingested(map(orjson.dumps, records), first))

    noise = np.random.default_rng(4).normal(0, 1, 600)
    assert [e for e in send(800, noise[:300].tolist()) if e["type"] in ("confirmed", "alert")] == []
    partition.restart()
    events = send(1100, (80 + noise[300:]).tolist())
    assert [e["recovers"] for e in events if e["type"] == "confirmed"] == ["a3dbd09dc09f666de53c5e2f1b013d15"]
    assert [(e["reason"], e["since"]) for e in events if e["type"] == "alert"] == [
        ("recovered", stored["since"])
    ]


def test_the_record_of_published_events_names_its_revision_and_a_later_one_is_refused():
    assert changelog.Emitted.read({"version": 1, "offset": 7}) == changelog.Emitted(7, 1)
    second = {"version": 2, "revision": 2, "offset": 7, "earlier": [[1, 3]]}
    assert changelog.Emitted.read(second) == changelog.Emitted(7, 2)
    now = changelog.Emitted(7, alerts="id")
    assert changelog.Emitted.read(orjson.loads(now.write()[1])) == now
    with pytest.raises(NewerFormat):
        changelog.Emitted.read(second | {"revision": changelog.REVISION + 1})


def test_a_damaged_or_missing_page_is_noticed(stored):
    store, _ = stored
    page = store.get(changelog.page_key(0))
    for value in (page[:-1] + bytes([page[-1] ^ 1]), page[:100], None):
        store.apply([ChangelogRecord(9, changelog.page_key(0), value)])
        with pytest.raises(Damaged):
            changelog.load(store)


def test_an_entry_of_a_newer_format_is_refused(stored):
    with pytest.raises(NewerFormat, match="format 200"):
        log.unpack(memoryview(b"DW\xc8" + stored[1][0][3:]))


def write(folder):
    values = []
    for number, (_, reading) in enumerate(telemetry.fleet([""], 2, 700, fields=("flow", "temp"), every=9000)):
        reading.values["flow"] = round(reading.values["flow"] + 9 * (number >= 1240), 3)
        values.append(telemetry.as_json(reading))
    partition, writes, segments = Partition(rules(PROFILE)), [], []
    partition.now -= 10_000
    for start, end in ((0, 1180), (1180, 1200)):
        partition.apply(*ingested(values[start:end], start), command("mute", "s1"), tick(0), after=2)
        cut = list(pages.cut(snapshot.take(partition.detect, full=not start)))
        segments.append(changelog.Segment(len(writes), len(writes) + len(cut), 0, len(writes)))
        writes += [(changelog.page_key(len(writes) + number), page) for number, page in enumerate(cut)]
    writes += [
        changelog.Manifest("log", 1, partition.offset, tuple(segments)).write(),
        changelog.Emitted(0).write(),
    ]
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as data_dir:
        with rocksdb(Path(data_dir)) as store:
            store.apply([ChangelogRecord(offset, *pair) for offset, pair in enumerate(writes)])
        for diary in Path(data_dir).rglob("LOG"):
            diary.unlink()
        shutil.make_archive(folder / "data-dir", "gztar", data_dir, owner="root", group="root")
    entries = [
        log.pack(rules(PROFILE)),
        *ingested([*values[1100:], orjson.dumps("no number")], 1100),
        tick(0),
        command("unmute", "s0"),
    ]
    (folder / "entries.page").write_bytes(*pages.cut(entries))


def test_version_1_of_the_start_offsets_and_of_a_resizes_plan_opens_and_a_later_one_is_refused():
    starts = [(b"format version", b"1"), (b"pumps:0", b'["ab",7]'), (b"pumps:1", b"null"), (b"p*", b"true")]
    assert read_starts(starts) == {"format version": 1, "pumps:0": ["ab", 7], "pumps:1": None, "p*": True}
    with pytest.raises(NewerFormat):
        read_starts([*starts, (b"format version", b"2")])
    plan = '{"version":1,"start":4,"streams":9,"segments":[],"topics":{"t":[3,{"retention.ms":"5"}]}}'
    assert Plan.model_validate_json(plan) == Plan(
        start=4, streams=9, topics={"t": (3, {"retention.ms": "5"})}
    )
    with pytest.raises(ValueError, match="version"):
        Plan.model_validate_json(plan.replace(":1,", ":2,"))


def test_version_1_of_the_list_of_mutes_opens():
    stored = '{"type":"mutes","version":1,"mutes":[{"action":"mute","topic":"*","key":"p*","until":null}]}'
    assert TypeAdapter(Mutes).validate_json(stored)["mutes"][0]["key"] == "p*"


if __name__ == "__main__":
    assert CURRENT.name not in RELEASED, "a released fixture is never rewritten"
    write(CURRENT)
