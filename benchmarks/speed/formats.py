"""The rate of each format, with 1,000 sensors in one topic; for six, against Kafka Streams."""

import sys
from contextlib import closing
from functools import cache
from itertools import count
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen

import jgo
import numpy as np
from jgo.maven import MavenContext

from benchmarks.speed import payloads
from benchmarks.speed.load import RUNS, feed, running
from benchmarks.speed.payloads import STREAMS, records
from driftwire.pipeline.local.install import KAFKA_VERSION
from tests.schemas.formats.encode import SchemaRegistry

WARM, MEASURED = 1000, 2000  # records of each sensor
PEER = Path(__file__).with_name("StreamsPeer.java")
STREAMS_JARS = f"org.apache.kafka:kafka-streams:{KAFKA_VERSION}"
MOA = "nz.ac.waikato.cms.moa", "moa", "2024.07.0"


@cache
def _class_path():
    """MOA is under the GPL, so it is fetched for this alone."""
    moa = MavenContext().project(*MOA[:2]).at_version(MOA[2]).artifact().resolve()  # ADWIN needs no other jar
    return ":".join(map(str, [moa, *jgo.build(STREAMS_JARS, cache_dir=Path(sys.prefix) / "peer").all_jars]))


def _ours(app, topics, shape, warm, measured):
    """Records per CPU-second, run by run. The worker has caught up before and after each."""
    for first, rounds in ((0, 1), (1, warm - 1)):  # Sparkplug's births come first
        feed(app, topics, records(shape, first, rounds), compression="lz4")
    for run in range(RUNS):
        cost = feed(app, topics, records(shape, warm + run * measured, measured), compression="lz4")
        assert cost.readings >= STREAMS * measured and not app.workers[0].metric("rejected_total")
        yield STREAMS * measured / sum(cost.cpu)


def _theirs(app, topic, shape):
    """Records per CPU-second in one pass after another, once three passes have warmed the JIT."""
    app.create_topics(f"{topic}-changes")
    arguments = [app.broker, topic, shape.peer, STREAMS * WARM, STREAMS * MEASURED, app.folder]
    command = ["java", "-cp", _class_path(), PEER, *map(str, arguments)]
    with Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, text=True) as peer:
        for number in count():
            print(file=peer.stdin, flush=True)
            seconds = float(peer.stdout.readline())
            if number >= 3:
                yield STREAMS * MEASURED / seconds


def formats(new_app):
    """The two take turns, as a shared machine's speed drifts by the minute."""
    for title, shape in payloads.WITH_A_PEER.items():
        with (
            running(new_app, source=shape.source) as (app, topics),
            closing(_theirs(app, *topics, shape)) as peer,
        ):
            runs = np.array(list(zip(_ours(app, topics, shape, WARM, MEASURED), peer, strict=False)))
            checkpoints = app.workers[0].metric("changelog_bytes_total") / 1e6
        (ours, theirs), ratios = np.median(runs, axis=0), runs[:, 0] / runs[:, 1]
        yield (
            title,
            f"{ours:,.0f} against {theirs:,.0f} records per CPU-second; "
            f"ratio {np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f}); "
            f"{checkpoints:.0f} MB of checkpoints",
        )


def other_formats(new_app):
    with SchemaRegistry() as registry:
        for title, shape in payloads.OTHERS.items():
            source = shape.source
            if source.get("format") == "avro":
                registry.register(payloads.AVRO_ID + shape.width, payloads.avro_schema(shape.width))
                source = source | {"registry": registry.settings}
            with running(new_app, topics=shape.topics, source=source) as (app, topics):
                rates = list(_ours(app, topics, shape, 200, 1000 // shape.width))
            yield title, f"{shape.width * np.median(rates):,.0f} values per CPU-second"
