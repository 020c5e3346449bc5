"""The work on one internal partition: apply its entries, queue their events, and write checkpoints.

A task lasts from a restore until the partition is revoked or a commit fails.
"""

import asyncio
import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from driftwire.agents import metrics, stalls
from driftwire.agents.delivery import changelog, pages
from driftwire.agents.delivery.changelog import Manifest, Segment
from driftwire.agents.delivery.context import Context, Store
from driftwire.agents.delivery.outbox import MOST_EVENTS, Outbox
from driftwire.agents.delivery.transactions import Outgoing, TransactionalProducer
from driftwire.agents.delivery.writer import entry_key
from driftwire.agents.detect import snapshot
from driftwire.agents.detect.profiles import check_rules
from driftwire.agents.detect.reconcile import Reconciliation
from driftwire.agents.detect.step import Detect
from driftwire.agents.kafka.fetcher import NO_EPOCH, Fetched
from driftwire.agents.kafka.protocol.record_batches import read_batches
from driftwire.agents.kafka.topics import checkpoint_interval
from driftwire.schemas import log as entries
from driftwire.schemas.config import Rules

log = logging.getLogger(__name__)

# A round stops at these or at `MOST_EVENTS`, so that no transaction or probe times out under any backlog.
UNPACKED_BYTES, MOST_SECONDS = 4 << 20, 0.5
PAGES_PER_COMMIT = 4  # events wait for no more than this
PAUSE_FACTOR = 3  # after writing pages, pause for this many times as long, to leave the CPU to events
MOST_SEGMENTS = 16

BYTES_PER_SECOND = 16_000  # of a partition's checkpoints, unless a replay would otherwise grow long
LEAST_INTERVAL_SECONDS = 5


class PartitionTask:
    def __init__(
        self,
        context: Context,
        producer: TransactionalProducer,
        store: Store,
        stored: changelog.Restored,
        reconciliation: Reconciliation | None = None,
    ) -> None:
        self._context, self._store = context, store
        self.outbox = Outbox(context, producer, stored.emitted)
        self.detect: Detect = stored.detect
        self.manifest = stored.manifest
        self.position = stored.manifest.offset  # of the next entry
        self.end = self.position
        self.epoch = NO_EPOCH  # the leader's, under which the log was read up to `position`
        self.lock = asyncio.Lock()  # over the state
        self.broken = False  # the state is past `position`, by an unknown number of entries
        self.hurried = False  # a next owner is waiting for the checkpoint, or a replay grows long
        self.reconciliation = reconciliation  # until it is committed
        self.limits: dict[str, int] = {}  # those of the join, as of the last round
        self.work = 0.0  # the CPU-seconds that a replay from the last checkpoint would take
        self._replayed = asyncio.Event()
        self._saving = asyncio.Lock()
        self._may_have_strays = True  # pages of a checkpoint that was cut short
        self._sized = -1, self.manifest, 0  # the last result of `unsaved`, after its position and manifest
        self._saved_at = time.monotonic()

    @property
    def settled(self) -> int:
        """The offset below which every entry is applied, and its events are committed."""
        return self.outbox.settled(self.position)

    @property
    def is_paused(self) -> bool:
        """All that was published has been replayed, and no entry may be applied until `reconcile` is done."""
        return self.reconciliation is not None and self.position >= self.outbox.emitted.offset

    async def run(self) -> None:
        """Until a commit fails."""
        if self.reconciliation:
            await self._replayed.wait()
            await self.reconcile()
        await self.outbox.run()

    async def reconcile(self) -> None:
        """No replay could repeat this step, so its events are committed with a checkpoint, or not at all."""
        assert self.reconciliation
        async with self.lock:
            late = await self._context.compute(self.reconciliation.finish)
        if late:
            log.info("publishing %d events so that consumers and the recovered state agree", len(late))
        # A first checkpoint is needed anyway, so that a replay starts from the same rules as this run.
        if late is not None or not self.manifest.segments:
            await self._checkpoint(late or ())
        self.reconciliation = None

    def move_to(self, position: int) -> None:
        self.position = position
        if self.is_paused:
            self._replayed.set()

    async def consume(self, fetched: Fetched) -> None:
        """Apply fetched entries. Their events go out at once; the state follows in a later checkpoint."""
        async with self.lock:
            if self.broken or self.is_paused or fetched.position != self.position:
                return
            self.broken = True
            events, following = await self._context.compute(self._timed, fetched)
            if self.limits or self.detect.join.is_crowded:
                self.limits = await self._context.compute(self.detect.join.limits, self.detect.watermarks)
            if events:
                await self.outbox.post(self.position, following, events)
            self.move_to(following)
            self.broken = False
            metrics.drain(self.detect.watch.counts)

    async def unsaved(self) -> int:
        """About how many bytes a checkpoint would write."""
        async with self.lock:
            if self.broken or self.reconciliation or self.position == self.manifest.offset:
                return 0
            if self._sized[:2] != (self.position, self.manifest):
                self._sized = self.position, self.manifest, snapshot.size(self.detect, self._needs_full())
            return self._sized[2]

    async def checkpoint_is_due(self, is_wanted: bool = False) -> bool:
        """One that `is_wanted`, to shorten a replay, may be of any size."""
        age = time.monotonic() - self._saved_at
        if age < LEAST_INTERVAL_SECONDS or not (size := await self.unsaved()):
            return False
        overdue = age > checkpoint_interval(self._context.config)
        return is_wanted or overdue or size <= age * BYTES_PER_SECOND

    async def checkpoint(self) -> None:
        if not self.reconciliation:
            await self._checkpoint()

    async def _checkpoint(self, late: Sequence[Outgoing] = ()) -> None:
        """Freeze the state at one offset, and write it a few pages at a time, between commits of events."""
        async with self._saving:
            async with self.lock:
                if self.broken or (self.position == self.manifest.offset and not self.reconciliation):
                    return
                started, offset, full = time.monotonic(), self.position, self._needs_full()
                work = self.work
                size = snapshot.size(self.detect, full)
                frames = await self._context.compute(snapshot.take, self.detect, full, self._context.data_dir)
            kept = () if full else self.manifest.segments
            first = self.manifest.segments[-1].end if self.manifest.segments else 0
            must_search, self._may_have_strays = self._may_have_strays, True
            end, written_at = await self._write_pages(pages.cut(frames), first)
            manifest = replace(
                self.manifest, offset=offset, segments=(*kept, Segment(first, end, size, written_at))
            )
            # The waiting events go with it, as no replay will reach back to raise them again.
            obsolete = await self._context.on_disk(self._obsolete, manifest, must_search)
            await self.outbox.publish([manifest.write(), *obsolete], late)
            self._may_have_strays = False
            self.manifest, self._saved_at, self.work = manifest, time.monotonic(), self.work - work
            metrics.CHECKPOINT.observe(self._saved_at - started)

    async def _write_pages(self, cut: Iterator[bytes], number: int) -> tuple[int, int]:
        """Returns the number after the last page, and the changelog offset of the first."""
        offsets, rest = [], 0.0
        while some := await self._context.compute(lambda: list(islice(cut, PAGES_PER_COMMIT))):
            await asyncio.sleep(0 if self.hurried else rest)
            started = time.monotonic()
            changes = await self.outbox.write(
                [(changelog.page_key(number + n), p) for n, p in enumerate(some)]
            )
            offsets.append(changes[0].offset)
            number, rest = number + len(some), min(PAUSE_FACTOR * (time.monotonic() - started), MOST_SECONDS)
        return number, offsets[0]

    def _obsolete(self, manifest: Manifest, must_search: bool) -> list[changelog.Write]:
        """Tombstones for the pages of replaced snapshots, and of any that a crash cut short.

        A search for those reads every page.
        """
        live = set(manifest.page_keys())
        stored = self._store.keys() if must_search else self.manifest.page_keys()
        return [(key, None) for key in stored if key.startswith(changelog.PAGE) and key not in live]

    def _needs_full(self) -> bool:
        """Partial snapshots may add half again to what a restore must read."""
        segments = self.manifest.segments
        partial = sum(segment.size for segment in segments[1:]) + snapshot.size(self.detect, False)
        return not 0 < len(segments) < MOST_SEGMENTS or 2 * partial > snapshot.size(self.detect, True)

    def _timed(self, fetched: Fetched) -> tuple[list[Outgoing], int]:
        """A replay counts for half, so that a recovery is not held up at once for a checkpoint."""
        streams = self.detect.watch.streams
        began = time.thread_time() - streams.copy_seconds
        applied = self._apply(fetched)
        self.work += (time.thread_time() - streams.copy_seconds - began) / (2 if self.reconciliation else 1)
        return applied

    def _apply(self, fetched: Fetched) -> tuple[list[Outgoing], int]:
        records, following = read_batches(fetched.data, fetched.position, fetched.aborted, UNPACKED_BYTES)
        events: list[Outgoing] = []
        deadline, emitted = time.monotonic() + MOST_SECONDS, self.outbox.emitted
        data, keys = records.data.data, (b"", entry_key(self.manifest.partitions, self.manifest.routing))
        columns = records.offsets, records.timestamps, records.value_start, records.value_size
        rows = zip(*(c.tolist() for c in (*columns, records.key_start, records.key_size)), strict=True)
        for offset, stamp, start, size, key_start, key_size in rows:
            if offset > records.offsets[0] and (len(events) >= MOST_EVENTS or time.monotonic() > deadline):
                return events, offset
            if self.reconciliation and offset >= emitted.offset:
                return events, offset
            try:
                entry = entries.unpack(data[start : start + max(size, 0)], check_rules)
            except entries.NotAnEntry as fault:
                log.warning(
                    "skipped offset %d of %s:%d, which driftwire did not write: %s",
                    offset,
                    *fetched.partition,
                    fault,
                )
                continue
            if bytes(data[key_start : key_start + max(key_size, 0)]) not in keys:
                log.warning(
                    "skipped offset %d of %s:%d, from a worker that missed a resize",
                    offset,
                    *fetched.partition,
                )
                continue
            excerpts = self.detect.watch.excerpts = None if self.reconciliation else []
            with stalls.watched("detect", partial(stalls.of_entry, entry, fetched.partition, offset)):
                found = self.detect.apply(entry, offset, stamp)
            if self.reconciliation:
                self.reconciliation.replayed(found)
            else:
                events += [*found, *(excerpts or ())]
                if fetched.partition.partition == 0 and isinstance(entry, entries.CommandEntry | Rules):
                    events.append(self.detect.watch.commands.listed())  # every partition has the same
        return events, following
