"""What one record can produce is bounded, and a round can stop at any record, or within one."""

import json
import logging
import math
import random
import resource
import subprocess
import sys
import threading
from functools import partial

import pytest
from aiokafka import TopicPartition

from driftwire.agents import stalls
from driftwire.agents.ingest import pacing, rounds, sampling
from driftwire.agents.ingest.positions import SourcePosition
from driftwire.agents.ingest.step import Ingest
from driftwire.agents.kafka.fetcher import Fetched
from driftwire.schemas import limits, log
from driftwire.schemas.formats import Record, decoder
from driftwire.schemas.formats.batches import batch_decoder
from driftwire.schemas.formats.budget import Turn
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.source import FORMATS, Source
from tests.agents.log import ORIGIN, Partition, ingested, rules
from tests.agents.test_record_batches import built
from tests.harness import large_records
from tests.harness.cluster import ROOT, environment, until
from tests.harness.large_records import EACH, KNOWN, WRITERS, as_json
from tests.schemas.formats.encode import NEED_A_REGISTRY, SchemaRegistry

CAP = 1_500_000_000


def _shared(count, context):
    return {"id": "a", "ctx": context, "pts": [{"v": 1}] * count}


@pytest.mark.parametrize(
    ("limit", "settings", "document", "most"),
    [
        ("readings", {}, lambda n: [1] * n, limits.RECORD_READINGS),
        ("series", {}, lambda n: [{"key": k, "v": 1} for k in range(n)], limits.RECORD_SERIES),
        ("fields", {}, lambda n: [{"key": k, **{f"f{f}": 1 for f in range(512)}} for k in range(n)], 64),
        ("values", EACH, lambda n: _shared(n, {f"c{c}": 1 for c in range(500)}), 580),
        ("values", EACH, lambda n: _shared(n, dict.fromkeys(map(str, range(500)))), 580),
        ("bytes of names", {}, lambda n: [{f"{f:024}": 1} for f in range(n)], 8192),
    ],
)
def test_each_limit_is_named_and_holds_alike_in_compiled_code(limit, settings, document, most):
    source, key = Source(topics="t", **settings), b"k" * 1000
    over = 600 if limit == "values" else most + 1  # finding the values counts a little too
    records = Records.of((n, key, as_json(document(count)), 0) for n, count in enumerate([over, most]))
    batch = batch_decoder(source)("t", records)
    ((position, reason),) = batch.rejected
    assert (position, batch.record_of.tolist()) == (0, [1] * most)
    assert f"the limit on {limit} per record" in reason


def test_a_file_that_is_one_document_may_give_more():
    decode = decoder(Source(topics="t", each="[*]"), limits.DOCUMENT_BYTES)
    assert len(decode(Record(None, as_json([1] * 41_000), 0)).readings) == 41_000


def through_rounds(step, source, values, partitions=1):
    """The entries of each round, for source partitions that all hold these records."""
    data = memoryview(built([(1, [(5, large_records.SPARKPLUG_TOPIC, value) for value in values])], 64 << 20))
    origins = [ORIGIN._replace(partition=number) for number in range(partitions)]
    left = [SourcePosition(origin, source, 0, 0) for origin in origins]
    while left:
        work = [(Fetched(TopicPartition("t", 0), p.offset, 1, 0, len(values), data=data), p) for p in left]
        done = rounds.ingest_round(step, work, rounds.Allowance())
        for position, outcome in zip(left, done.outcomes, strict=True):
            position.offset = position.offset if outcome is None else outcome
        left = [position for position in left if position.offset < len(values)]
        yield done.entries.get(0, [])


def survive(seed, each):
    """Run in a process of its own, whose memory is capped."""
    resource.setrlimit(resource.RLIMIT_DATA, (2 * CAP, 2 * CAP))  # it counts pages that are never touched
    draws, outcomes = random.Random(seed), {}
    with SchemaRegistry() as registry:
        large_records.register(registry)
        known = [KNOWN["120,000 points beside 500 numbers"], KNOWN["60 new streams of 512 fields"]]
        cases = [(settings, partial(large_records.drawn, draws, write)) for settings, write in WRITERS * each]
        for settings, write in [({"format": "json", **settings}, write) for settings, write in known] + cases:
            more = {"registry": registry.settings} if settings["format"] in NEED_A_REGISTRY else {}
            source, partition = Source(topics="*", **settings, **more), Partition(rules())
            entries = [entry for some in through_rounds(Ingest(1), source, [write()]) for entry in some]
            reasons = [e["reason"] for e in partition.apply(*entries) if e["type"] == "rejected"]
            assert reasons or partition.detect.watch.counts["readings"], settings
            outcomes.setdefault(settings["format"], []).append(reasons[0] if reasons else "read")
            del partition
    print(json.dumps({"peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, **outcomes}))


@pytest.mark.parametrize(("seed", "each"), [(0, 1), pytest.param(1, 10, marks=pytest.mark.soak)])
def test_any_large_record_is_read_or_a_dead_letter_within_the_cap(seed, each):
    code = f"from tests.agents.test_large_records import survive; survive({seed}, {each})"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, env=environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    outcomes = json.loads(done.stdout)
    assert outcomes.pop("peak") < CAP
    assert outcomes.keys() == FORMATS.keys()
    found = [outcome for own in outcomes.values() for outcome in own]
    assert all(outcome == "read" or "limit" in outcome for outcome in found), outcomes
    assert 3 <= found.count("read") <= len(found) - 3, outcomes


@pytest.fixture(autouse=True)
def no_samples(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_SAVED_SECONDS", 0)


@pytest.mark.parametrize("settings", [{}, {"fields": "v"}, {"format": "senml"}])
@pytest.mark.parametrize("stop", ["time", "room", "new series"])
def test_rounds_that_stop_early_lose_and_repeat_nothing(settings, stop, monkeypatch):
    def value(number):
        count = 26 if number % 10 == 3 else 2
        return as_json(
            [{"n" if "format" in settings else "key": f"{number}-{n}", "v": number} for n in range(count)]
        )

    def watched():
        partition, found, count = Partition(rules()), [], 0
        partition.detect.watch.listener = lambda readings, _: found.extend(readings.rows())
        for entries in through_rounds(Ingest(1), Source(topics="*", **settings), values, partitions=2):
            found += [(e["partition"], e["offset"]) for e in partition.apply(*entries) if "offset" in e]
            count += 1
        return sorted(map(repr, found)), count

    values = [b"{" if number % 7 == 0 else value(number) for number in range(14)]
    monkeypatch.setattr(rounds, "ROUND_SECONDS", math.inf)
    expected, count = watched()
    assert count == 1
    if stop == "time":
        monkeypatch.setattr(rounds, "ROUND_SECONDS", -1)
    elif stop == "room":
        monkeypatch.setattr(rounds, "Turn", lambda deadline: Turn(deadline, 200))
    else:
        monkeypatch.setattr(pacing, "LARGE_VALUES", 20)
        monkeypatch.setattr(pacing, "MOST_SLICE_BYTES", 15 * pacing.SERIES_BYTES)
    found, count = watched()
    assert found == expected
    assert count >= 4


def test_fields_that_will_be_refused_do_not_take_a_round_each():
    value = as_json([{"key": "a", f"f{n}": 1} for n in range(5000)])
    assert sum(1 for _ in through_rounds(Ingest(1), Source(topics="*"), [value])) < 10


def test_a_batch_that_unpacks_to_millions_of_readings_goes_in_pieces():
    sizes = [
        sum(len(log.unpack(memoryview(entry)).readings) for entry in entries)
        for entries in through_rounds(Ingest(1), Source(topics="*"), [as_json([1] * 40_000)] * 50)
    ]
    assert sum(sizes) == 2_000_000
    assert max(sizes) <= 1 << 19


def test_a_stall_is_logged_with_its_record_while_it_lasts(caplog, monkeypatch):
    monkeypatch.setattr(stalls, "STALL_SECONDS", 0.1)
    step, release = Ingest(1), threading.Event()

    def decode(record):
        return release.wait() and ([], None) if record.value == b"slow" else ([], None)

    monkeypatch.setattr(step._decoder(source := Source(topics="*", format="senml")), "_decode", decode)
    records = Records.of([(40, None, b"a longer one", 0), (41, None, b"slow", 0)])
    thread = threading.Thread(target=step.decode, args=([(ORIGIN, 2)], source, records, Turn()))
    with caplog.at_level(logging.WARNING):
        thread.start()
        try:
            until(lambda: "offset 41 of sensors.a:0" in caplog.text, "the stall to be logged")
        finally:
            release.set()
            thread.join()


def test_a_slow_entry_is_known_by_its_largest_record():
    (packed,) = ingested([b"[1,2,3]", b'{"a":1,"b":1,"c":1,"d":1}', b"5"], first=70)
    assert stalls.of_entry(log.unpack(memoryview(packed)), ("log", 2), 9) == "offset 71 of sensors.a:0"
    assert stalls.of_entry(log.Tick(1.0, {}), ("log", 2), 9) == "offset 9 of log:2"
