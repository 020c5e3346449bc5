"""The compiled sort into partitions, against its plain definition."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from driftwire.agents.detect.streams import Streams
from driftwire.agents.ingest.partitioner import partition_of, split_by_partition
from driftwire.agents.ingest.step import Ingest
from driftwire.schemas import log
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.readings import Reading, Readings
from tests.agents.log import ORIGIN, SOURCE

TEXT = st.text(st.characters(codec="utf-8"), max_size=12)
READINGS = st.builds(
    Reading,
    st.sampled_from(["", "a", "b"]) | TEXT,
    st.integers(0, 2**62),
    st.dictionaries(st.sampled_from("xyz") | TEXT, st.floats(-9, 9), min_size=1, max_size=3),
    st.none() | st.just("label"),
)


def listed(batch):
    origins = [batch.origins[number] for number in batch.origin_of]
    return list(
        zip(origins, batch.offsets.tolist(), batch.ordinals.tolist(), batch.readings.rows(), strict=True)
    )


@given(
    st.lists(st.tuples(TEXT, st.lists(READINGS, min_size=1, max_size=30)), min_size=1, max_size=3),
    st.integers(1, 9),
    st.integers(0, 2000),
)
def test_each_partition_gets_its_streams_readings_in_order_and_in_parts_that_fit(topics, partitions, room):
    readings = Readings.join([Readings.of(topic, own) for topic, own in topics])
    whole = log.Batch(
        [log.Origin(topic, "topic-id", number) for number, (topic, _) in enumerate(topics)],
        np.repeat(np.arange(len(topics), dtype=np.int32), [len(own) for _, own in topics]),
        np.arange(len(readings)) // 2,
        np.arange(len(readings), dtype=np.int32) % 2,
        readings,
    )
    expected, found = {}, {}
    for *place, (topic, reading) in listed(whole):
        home = partition_of(Streams.name_of(topic, reading.key), partitions)
        expected.setdefault(home, []).append((*place, (topic, reading)))
    for home, part in split_by_partition(whole, partitions, room):
        packed = log.pack(part)
        columns = len(packed) - 8 - int.from_bytes(packed[4:8], "little")
        assert columns <= room or len(part.readings) == 1
        assert set(part.readings.series_of.tolist()) == set(range(len(part.readings.series)))
        found.setdefault(home, []).extend(listed(log.unpack(memoryview(packed))))
    assert found == expected


def test_a_streams_partition_never_changes():
    assert [partition_of(Streams.name_of("sensors.pumps", key), 1000) for key in ("", "p1", "größe")] == [
        660,
        240,
        61,
    ]


def test_an_entry_that_its_labels_make_too_large_is_cut_again():
    value = b'{"value":1,"label":"%s"}' % (b"l" * 250)
    step, records = Ingest(1), Records.of((offset, b"k", value, 0) for offset in range(8000))
    entries = step.pack([step.decode([(ORIGIN, len(records))], SOURCE, records)])[0]
    assert max(map(len, entries)) <= log.MAX_BYTES
    offsets = [log.unpack(memoryview(entry)).offsets for entry in entries]
    assert np.concatenate(offsets).tolist() == list(range(8000))
