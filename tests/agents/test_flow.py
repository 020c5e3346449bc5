"""Ingest's watermarks, and its flow control, on a clock that the tests move."""

from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition

from driftwire.agents import notices
from driftwire.agents.delivery.progress import Progress, short
from driftwire.agents.detect.join.watermarks import Watermarks
from driftwire.agents.ingest import flow, watermarks
from driftwire.agents.ingest.flow import LEAST_WINDOW_BYTES, Flow
from driftwire.agents.kafka.group_offsets import Committed
from driftwire.schemas.config import Config

SECOND = 10**9
A, B = TopicPartition("sensors.a", 0), TopicPartition("sensors.b", 0)
RULES = Config.model_validate({"assets": {"pumps": {"from": [{"topic": "sensors.{field}"}]}}}).rules


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0, monotonic=lambda: clock.now)
    for module in (flow, watermarks):
        monkeypatch.setattr(module, "time", clock)
    return clock


def worker(*partitions, topics=("sensors.a", "sensors.b", "other")):
    marks = watermarks.SourceWatermarks(RULES)
    marks.notice(dict.fromkeys(topics, SimpleNamespace(partitions=1)))
    marks.assign(set(partitions))
    return marks


def test_one_wrong_date_moves_no_watermark(clock):
    marks, reached = worker(A), []
    for time in (10, 20, 10**18, 30, 40, -(10**18), 50, 60):
        marks.read(A, [time])
        reached.append(marks.report()["pumps"].time)
    assert reached == [watermarks.UNKNOWN, 10, 20, 30, 40, 30, 40, 50]


@pytest.mark.parametrize(("speed", "holds"), [(0, False), (1, False), (10, True)])
def test_a_partition_at_its_end_holds_rows_only_while_it_is_fed_history(clock, speed, holds):
    marks = worker(A)
    for tenth in range(200):
        clock.now += 0.1
        marks.read(A, [tenth * speed * SECOND // 10])
        marks.fetched(A, True, clock.now)
    assert (marks.report()["pumps"].time is not None) == holds


def test_a_slow_sensors_first_readings_hold_nobody_up_but_a_new_topics_history_does(clock):
    marks = worker(A)
    for number in range(4):
        clock.now += 600
        marks.read(A, [number * 600 * SECOND], is_new=not number)
        marks.fetched(A, True, clock.now)
        assert marks.report()["pumps"].time is None
    marks = worker(B)
    marks.read(B, [1, 2, 3], is_new=True)
    for wait, reached in (4, watermarks.UNKNOWN), (1, None):
        clock.now += wait
        marks.fetched(B, True, clock.now)
        assert marks.report()["pumps"].time == reached


def test_a_partition_that_cannot_be_read_holds_rows_for_a_minute(clock):
    marks = worker(A)
    clock.now += 59
    assert marks.report()["pumps"].time == watermarks.UNKNOWN
    clock.now += 2
    assert marks.report()["pumps"][3:] == (None, 0, False)
    assert any("joins go on without it" in notice.text for notice in notices.current("partition"))


def test_reports_count_once_they_cover_every_partition_that_the_workers_know(clock):
    merged = Watermarks()

    def is_whole_after(marks):
        merged.add("pumps", report := marks.report()["pumps"], 0)
        return merged.reached("pumps", report.layout) is not None

    assert [is_whole_after(w) for w in (worker(A), worker(A), worker(B), worker(A))] == [
        False,
        False,
        True,
        True,
    ]
    assert not is_whole_after(worker(B, topics=("sensors.a", "sensors.b", "sensors.new")))
    assert is_whole_after(worker(A, B))


def committed(*offsets, limits=None):
    note = Progress("id", 0, limits=limits or {}).write()
    return {TopicPartition("log", n): Committed(offset, note) for n, offset in enumerate(offsets)}


def test_the_window_is_what_detect_has_lately_finished(clock):
    paced = Flow(None, has_joins=False)
    paced.wrote({0: 5, 1: 7}, 8 * LEAST_WINDOW_BYTES)
    paced.observe(committed(6, 7))
    assert paced.room == 0
    paced.observe(committed(6, 8))
    assert paced.room == 2 * LEAST_WINDOW_BYTES
    clock.now += 5
    assert paced.room == LEAST_WINDOW_BYTES // 4


def test_a_stuck_internal_partition_holds_the_others_up_only_for_a_while(clock):
    paced = Flow(None, has_joins=False)
    paced.wrote({0: 5, 1: 7}, LEAST_WINDOW_BYTES)
    for wait, has_room in (0, False), (9, False), (2, True):
        clock.now += wait
        paced.observe(committed(6, 0))
        assert bool(paced.room) == has_room


def test_only_what_is_past_its_own_joins_limit_is_held_back(clock):
    paced = Flow(None, has_joins=True)
    paced.observe(committed(0, limits={short("pumps"): 100}))
    assert [paced.is_ahead(*case) for case in ((["pumps"], 101), (["pumps"], 100), (["fans"], 101))] == [
        True,
        False,
        False,
    ]
    paced.observe(committed(0))
    assert not paced.is_ahead(["pumps"], 101)
