"""Where the sources with `start: latest` were begun, kept in a compacted topic of their own.

The group's offsets cannot tell a partition that was there at the first start from one that is new, or whose
offset was lost. Only the first kind may be skipped, and only as far as it reached then.

| Key               | Value                                                                 |
|-------------------|-----------------------------------------------------------------------|
| `topic:partition` | its log's id, and the first offset to read; null while that is unknown |
| `glob`            | true, once all the partitions that it matched are recorded             |
| `format version`  | 1                                                                      |
"""

import asyncio
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

import orjson
from aiokafka import TopicPartition

from driftwire.agents.delivery.context import Context
from driftwire.agents.ingest.log_ids import is_same_log, log_ids
from driftwire.agents.kafka.connection import REQUEST_TIMEOUT_SECONDS, abandon
from driftwire.agents.kafka.fetcher import LATEST, Fetcher
from driftwire.schemas.errors import NewerFormat

VERSION, _VERSION_KEY = 1, "format version"


def read_starts(records: Iterable[tuple[bytes, bytes]]) -> dict[str, Any]:
    recorded = {key.decode(): orjson.loads(value) for key, value in records}
    if (version := recorded.get(_VERSION_KEY, VERSION)) > VERSION:
        raise NewerFormat("the topic of start offsets", version, VERSION)
    return recorded


class Starts:
    def __init__(self, context: Context, fetcher: Fetcher) -> None:
        self._context, self._fetcher = context, fetcher
        self._globs = [g for s in context.config.sources if s.start == "latest" for g in s.topics]
        self._recorded: dict[str, Any] = {}

    @property
    def complete(self) -> bool:
        return all(glob in self._recorded for glob in self._globs)

    async def record(self) -> None:
        """Load the starts, and add those of any glob that is new to this app."""
        config = self._context.config
        await self._load()
        if self.complete:
            return
        known = [glob for glob, value in self._recorded.items() if value is True]
        topics = await self._fetcher.describe(None)
        partitions = [
            TopicPartition(name, number)
            for name, source in config.sources_of(list(topics)).items()
            if source.start == "latest" and not any(fnmatchcase(name, glob) for glob in known)
            for number in range(topics[name].partitions)
        ]
        # A topic that has offsets was read before its source had this glob, or by the first release.
        committed = await self._context.group.committed(partitions)
        ids = await log_ids(self._fetcher, partitions)
        begun = {partition.topic for partition in committed}
        unread = [partition for partition in partitions if partition.topic not in begun]
        starts = dict.fromkeys(map(_key, unread)) | await self._ends({p: ids[p] for p in unread if p in ids})
        starts |= {_key(p): [at.metadata or ids.get(p, ""), at.offset] for p, at in committed.items()}
        await self._write({_VERSION_KEY: VERSION} | starts)
        await self._write(dict.fromkeys(self._globs, True))

    async def offsets(self, ids: Mapping[TopicPartition, str]) -> dict[TopicPartition, int]:
        """Where these logs start for us: 0 if they came later. One whose leader is away is left out."""
        if any(self._recorded.get(_key(partition), ()) is None for partition in ids):
            await self._load()
            await self._write(
                await self._ends({p: ids[p] for p in ids if not self._recorded.get(_key(p), 1)})
            )
        starts = {partition: self._recorded.get(_key(partition), ("", 0)) for partition in ids}
        return {p: start[1] if is_same_log(start[0], ids[p]) else 0 for p, start in starts.items() if start}

    async def _ends(self, ids: Mapping[TopicPartition, str]) -> dict[str, Any]:
        ends = await self._fetcher.offsets(ids, LATEST, stable=True)
        return {_key(partition): [ids[partition], end] for partition, end in ends.items()}

    async def _load(self) -> None:
        async with (
            asyncio.timeout(REQUEST_TIMEOUT_SECONDS),
            Fetcher(self._context.connection, 1 << 20) as fetcher,
        ):
            records = fetcher.scan(TopicPartition(self._context.config.starts_topic, 0))
            self._recorded = read_starts([record async for record in records])

    async def _write(self, starts: Mapping[str, Any]) -> None:
        if not starts:
            return
        topic = self._context.config.starts_topic
        async with asyncio.timeout(REQUEST_TIMEOUT_SECONDS):
            producer = await self._context.connection.producer()
            try:
                sent = [await producer.send(topic, orjson.dumps(v), k.encode(), 0) for k, v in starts.items()]
                await asyncio.gather(*sent)
            finally:
                await abandon(producer)
        self._recorded |= starts


def _key(partition: TopicPartition) -> str:
    return f"{partition.topic}:{partition.partition}"
