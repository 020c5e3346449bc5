"""Samples each topic now and then, and posts a notice where its source seems to misread it.

It decides no event, so it may go by the clock.
"""

import logging
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from driftwire.agents import notices
from driftwire.schemas.formats import Record, Unavailable
from driftwire.schemas.formats.batches import DecodedBatch
from driftwire.schemas.formats.budget import PER_RECORD
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.profile import Profile
from driftwire.schemas.source import Source
from driftwire.schemas.survey.doubts import Doubter

log = logging.getLogger(__name__)

FIRST_RECORDS = 5  # a sample is judged at this size, and whenever it has tripled, so that a slow topic is too
SAMPLE_RECORDS = 300
SAMPLE_BYTES = 256 << 10
MOST_READINGS = 10_000  # of a record; judging a larger one would take the interpreter from other streams
HELD_BYTES = 32 << 20  # in all samples
REST_SECONDS = 600  # between a topic's samples
NOTICE_SECONDS = 86_400  # unless a later sample clears it
# Judging may take this share of the time, and save up this much for the topics that a worker starts with.
SHARE, MOST_SAVED_SECONDS = 0.01, 4.0
_EXCESSIVE = -1  # in place of how many values a record has


@dataclass
class _Sample:
    records: list[Record] = field(default_factory=list)
    size: int = 0  # in bytes
    judged: int = 0  # its records, at the last judgement
    resumes: float = 0.0
    doubted: set[str] = field(default_factory=set)


class Sampler:
    def __init__(self, profiles: Mapping[str, Profile]) -> None:
        self._profiles = profiles
        self._samples: dict[str, _Sample] = {}
        self._doubters: dict[Source, Doubter] = {}
        self._held = 0
        self._thread = ThreadPoolExecutor(1, "sampling")  # a large record takes a while, and no round waits
        self._judged: deque[tuple[int, float]] = deque()  # the bytes and seconds of each finished judgement
        self._saved, self._saved_at = MOST_SAVED_SECONDS, time.monotonic()

    def take(
        self, topics: list[tuple[str, range]], source: Source, records: Records, batch: DecodedBatch
    ) -> None:
        """Each topic comes with the positions of its records."""
        now = time.monotonic()
        due = [(t, own) for t, own in topics if t not in self._samples or now >= self._samples[t].resumes]
        if not due:
            return
        while self._judged:
            size, seconds = self._judged.popleft()
            self._held, self._saved = self._held - size, self._saved - seconds
        self._saved = min(self._saved + (now - self._saved_at) * SHARE, MOST_SAVED_SECONDS)
        self._saved_at = now
        if self._saved <= 0:
            return
        firsts = np.searchsorted(batch.record_of, np.arange(len(records) + 1))
        values = np.diff(batch.readings.value_edges()[firsts])
        values[np.diff(firsts) > MOST_READINGS] = _EXCESSIVE
        values[[position for position, reason in batch.rejected if PER_RECORD in reason]] = _EXCESSIVE
        for topic, positions in due:
            sample = self._samples[topic] = self._samples.get(topic) or _Sample()
            if now >= sample.resumes:
                self._add(topic, sample, source, records, positions, values)

    def _add(
        self, topic: str, sample: _Sample, source: Source, records: Records, positions: range, values: Any
    ) -> None:
        for position in positions[: SAMPLE_RECORDS - len(sample.records)]:
            if (
                sample.size < SAMPLE_BYTES
                and values.item(position) != _EXCESSIVE
                and (record := records.record(position)).value
            ):
                size = 200 + sum(map(len, (record.key or b"", record.value, *record.headers.values())))
                size = max(size, 2 * values.item(position))  # a small record may give many
                sample.records.append(record)
                sample.size, self._held = sample.size + size, self._held + size
        is_full = (
            len(sample.records) == SAMPLE_RECORDS or sample.size >= SAMPLE_BYTES or self._held > HELD_BYTES
        )
        if sample.records and (is_full or len(sample.records) >= max(FIRST_RECORDS, 3 * sample.judged)):
            sample.judged = len(sample.records)
            self._held += sample.size
            self._thread.submit(
                self._judge_in_turn, topic, source, replace(sample, records=[*sample.records])
            )
        if is_full:
            self._held -= sample.size
            self._samples[topic] = _Sample(resumes=time.monotonic() + REST_SECONDS, doubted=sample.doubted)

    def _judge_in_turn(self, topic: str, source: Source, sample: _Sample) -> None:
        began = time.thread_time()
        if self._saved > sum(seconds for _, seconds in self._judged.copy()):
            self._judge(topic, source, sample)
        self._judged.append((sample.size, time.thread_time() - began))

    def _judge(self, topic: str, source: Source, sample: _Sample) -> None:
        try:
            if source not in self._doubters:
                profile = self._profiles.get(source.profile, Profile())
                globs = (*profile.ignore, *profile.counters)
                self._doubters[source] = Doubter(
                    source, lambda name: any(fnmatchcase(name, g) for g in globs)
                )
            doubts = self._doubters[source](sample.records)
        except Unavailable:
            return
        except Exception:  # a bug here must be seen, but is no reason to stop reading
            log.exception("%s: could not judge a sample of its records", topic)
            return
        for about in sample.doubted - doubts.keys():
            notices.clear("doubt", topic, about)
        for about, text in doubts.items():
            notices.post(
                "doubt", topic, f"{text}; see `driftwire inspect --topic {topic}`", about, NOTICE_SECONDS
            )
        sample.doubted.clear()  # the topic's samples share this set
        sample.doubted.update(doubts)
