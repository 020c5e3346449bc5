"""Reads all that the source topics hold, as ingest would, with no group and no write."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from fnmatch import fnmatchcase

import numpy as np
from aiokafka import TopicPartition

from driftwire.agents.ingest.log_ids import log_ids
from driftwire.agents.ingest.positions import SourcePosition
from driftwire.agents.ingest.rounds import Allowance, ingest_round
from driftwire.agents.ingest.step import Ingest
from driftwire.agents.kafka.connection import DENIED, TRANSIENT, Connection, denied, failed
from driftwire.agents.kafka.fetcher import EARLIEST, LATEST, NO_EPOCH, Fetcher
from driftwire.agents.routing import Router
from driftwire.pipeline.console import terminal
from driftwire.schemas import log
from driftwire.schemas.config import Config
from driftwire.schemas.errors import RunError

STALLED_SECONDS = 60

Positions = dict[TopicPartition, SourcePosition]


async def backlog(config: Config, glob: str, show: Callable[[str], None]) -> AsyncGenerator[log.Entry]:
    """The entries of the topics that match `glob`, up to where they ended at the start."""
    connection = Connection(config.kafka)
    await connection.verify()
    step = Ingest(1, config.profiles, Router.of(config.rules))
    try:
        async with Fetcher(connection, 1 << 20) as fetcher:
            positions = await _positions(fetcher, config, glob)
            step.spread = {partition.topic for partition in positions if partition.partition}
            ends = {position.origin: position.end for position in positions.values()}
            total, moved_at = _left(positions), time.monotonic()
            while left := _left(positions):
                for packed in await _round(fetcher, step, positions):
                    if entry := _before(ends, log.unpack(memoryview(packed))):
                        yield entry
                if _left(positions) < left:
                    moved_at = time.monotonic()
                elif time.monotonic() - moved_at > STALLED_SECONDS:
                    topic, number = min(p for p, at in positions.items() if at.offset < at.end)
                    raise RunError(f"Kafka gave nothing of {topic}:{number} for {STALLED_SECONDS} s")
                show(f"{1 - _left(positions) / total:.0%} of {total:,} records")
    except DENIED as error:
        raise denied(error) from None
    except TRANSIENT as error:
        raise failed(error) from None


async def _positions(fetcher: Fetcher, config: Config, glob: str) -> Positions:
    topics = await fetcher.describe(None)
    sources = config.sources_of([name for name in topics if fnmatchcase(name, glob)])
    if not sources:
        globs = ", ".join(own for source in config.sources for own in source.topics)
        raise RunError(f"no topic matches the config's sources ({globs})" + f" and {glob}" * (glob != "*"))
    for name in (name for source in config.sources for name in source.topics if fnmatchcase(name, glob)):
        if not (set(name) & set("*?[") or name in topics):
            terminal.note(f"warning: {name} does not exist, or may not be read")
    partitions = {TopicPartition(name, n) for name in sources for n in range(topics[name].partitions)}
    deadline = time.monotonic() + STALLED_SECONDS
    while True:
        ids = await log_ids(fetcher, partitions)
        firsts, ends = await fetcher.offsets(ids, EARLIEST), await fetcher.offsets(ids, LATEST, stable=True)
        if not (missing := partitions - (firsts.keys() & ends.keys())):
            break
        if time.monotonic() > deadline:
            raise RunError("{}:{} has no leader that answers".format(*min(missing)))
        await asyncio.sleep(0.2)
    return {
        p: SourcePosition(
            log.Origin(p.topic, ids[p], p.partition), sources[p.topic], firsts[p], NO_EPOCH, ends[p]
        )
        for p in sorted(partitions)
    }


def _left(positions: Positions) -> int:
    return sum(max(position.end - position.offset, 0) for position in positions.values())


async def _round(fetcher: Fetcher, step: Ingest, positions: Positions) -> list[bytes]:
    wanted = {p: position.offset for p, position in positions.items() if position.offset < position.end}
    work = [
        (f, positions[f.partition])
        for f in await fetcher.fetch(wanted, 0.1)
        if f.position == wanted.get(f.partition)
    ]
    for fetched, position in work:
        if fetched.end is None:
            first, _ = await fetcher.span(fetched.partition)
            if first <= position.offset:
                raise RunError(f"{fetched.partition.topic} was deleted or truncated while it was being read")
            lost = first - position.offset
            terminal.note(f"warning: retention removed {lost:,} unread records of {fetched.partition.topic}")
            position.offset = first
    work = [(fetched, position) for fetched, position in work if fetched.data]
    done = ingest_round(step, work, Allowance())
    for (fetched, position), outcome in zip(work, done.outcomes, strict=False):
        if isinstance(outcome, str):
            raise RunError(
                "cannot read {}:{} at offset {}: {}".format(*fetched.partition, position.offset, outcome)
            )
        position.offset = position.offset if outcome is None else outcome
    for fetched, position in work:
        if position.offset > fetched.position:
            fetcher.put_back(fetched, position.offset)
    return done.entries.get(0, [])


def _before(ends: dict[log.Origin, int], entry: log.Entry) -> log.Entry | None:
    """Without the records that came after the start."""
    if isinstance(entry, log.Batch):
        own = np.array([ends[origin] for origin in entry.origins])[entry.origin_of]
        return entry.take(kept) if len(kept := np.flatnonzero(entry.offsets < own)) else None
    assert isinstance(entry, log.Rejections)
    records = [record for record in entry.records if record.offset < ends[entry.origin]]
    return log.Rejections(entry.origin, records) if records else None
