"""Collects, batch by batch, what a replay read and what it found."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

import numpy as np

from driftwire.agents.detect.streams import Group
from driftwire.agents.detect.watch import Watch
from driftwire.detectors.fleet import Band
from driftwire.pipeline.alerts.board import Board
from driftwire.pipeline.report.envelopes import Envelopes, Floats, Integers, grown
from driftwire.pipeline.web.episodes import Episodes
from driftwire.pipeline.web.scores import Scores
from driftwire.schemas.directory import UNKNOWN
from driftwire.schemas.events import Event
from driftwire.schemas.names import split_series
from driftwire.schemas.readings import Readings

MOST_EPISODES = 10_000
_UNWATCHED = -1


@dataclass(slots=True)
class Traces:
    """The numbers of one stream's traces."""

    slot: int
    time: int
    fields: dict[str, int] = field(default_factory=dict)
    expected: dict[str, tuple[int, int]] = field(default_factory=dict)  # by field: its band's two edges


class Recorder:
    def __init__(self, watch: Watch) -> None:
        self.watch = watch
        self.envelopes = Envelopes()
        self.episodes = Episodes(MOST_EPISODES)
        self.board = Board()
        self.scores = Scores()
        self.streams: dict[int, Traces] = {}
        self.readings: Integers = np.zeros(0, np.int64)  # by slot
        self.tally: defaultdict[str, Counter[tuple[str, str]]] = defaultdict(Counter)  # by type and stream
        self.counters: dict[int, tuple[float, int] | None] = {}  # by trace: the last total, and its time
        self._series: dict[bytes, tuple[Traces, list[int]]] = {}
        # The traces, by their profile's `missing_values`.
        self._codes: defaultdict[tuple[float, ...], list[int]] = defaultdict(list)
        self._bands: list[tuple[Group, int, int, str, Band]] = []
        for group in watch.streams.groups:
            group.fleet.trace_bands(partial(self._note_band, group))

    def add(self, readings: Readings, events: Iterable[Event]) -> None:
        """Take a batch that the watch has just processed, with its events."""
        for event in events:
            self.tally[event["type"]][event["topic"], event["key"]] += 1
            self.episodes.add(event)
            if event["type"] == "alert":
                self.board.take([event])
            elif event["type"] == "score":
                self.scores.add(event)
        accepted = self.watch.streams.series.find(readings.series) != UNKNOWN
        if not accepted.all():  # a refused reading has no index
            readings = readings.take(np.flatnonzero(accepted[readings.series_of]))
        if not len(readings):
            return
        series = [self._series.get(name) or self._meet(name) for name in readings.series]
        slots, clocks = np.array([(own.slot, own.time) for own, _ in series])[readings.series_of].T
        indices = self._number(slots)
        self.envelopes.add(clocks, indices, readings.times / 10**6)

        sizes = np.array([len(traces) for _, traces in series])
        widths, firsts = sizes[readings.series_of], (np.cumsum(sizes) - sizes)[readings.series_of]
        places = np.repeat(firsts - (np.cumsum(widths) - widths), widths) + np.arange(len(readings.values))
        traces = np.fromiter(chain.from_iterable(traces for _, traces in series), np.int64)[places]
        values = readings.values
        for codes, own in self._codes.items():
            values = np.where(np.isin(values, codes) & np.isin(traces, own), np.nan, values)
        if self.counters:
            values = self._rates(traces, np.repeat(readings.times, widths), values)
        kept = (traces != _UNWATCHED) & np.isfinite(values)
        self.envelopes.add(traces[kept], np.repeat(indices, widths)[kept], values[kept])
        self._add_bands()

    def _note_band(self, group: Group, row: int, index: int, name: str, band: Band) -> None:
        self._bands.append((group, row, index, name, band))

    def _add_bands(self) -> None:
        traces: list[int] = []
        indices: list[int] = []
        edges: list[float] = []
        for group, row, index, name, band in self._bands:
            own = self.streams[group.slot_of[row]]
            if name not in own.expected:
                own.expected[name] = self.envelopes.new_trace(own.slot), self.envelopes.new_trace(own.slot)
            traces += own.expected[name]
            indices += index, index
            edges += band.low, band.high
        self._bands.clear()
        if traces:
            self.envelopes.add(np.array(traces), np.array(indices), np.array(edges))

    def _meet(self, series: bytes) -> tuple[Traces, list[int]]:
        streams = self.watch.streams
        topic, key, names = split_series(series)
        slot = streams.by_name[streams.name_of(topic, key)]
        if slot not in self.streams:
            self.streams[slot] = Traces(slot, self.envelopes.new_trace(slot))
        own, settings = self.streams[slot], streams.home(slot)[0].fleet.settings
        for name in names:
            if name not in own.fields and not settings.ignores(name):
                own.fields[name] = self.envelopes.new_trace(slot)
                if settings.missing_values:
                    self._codes[settings.missing_values].append(own.fields[name])
                if settings.is_counter(name):
                    self.counters[own.fields[name]] = None
        self._series[series] = own, [own.fields.get(name, _UNWATCHED) for name in names]
        return self._series[series]

    def _number(self, slots: Integers) -> Integers:
        """Each reading's index in its stream."""
        self.readings = grown(self.readings, slots.max() + 1)
        order = np.argsort(slots, kind="stable")
        ordered = slots[order]
        indices = np.empty_like(slots)
        indices[order] = self.readings[ordered] + np.arange(len(slots)) - np.searchsorted(ordered, ordered)
        np.add.at(self.readings, slots, 1)
        return indices

    def _rates(self, traces: Integers, times: Integers, values: Floats) -> Floats:
        """Counters as the detectors watch them: their rise per second, and NaN at a start or a reset."""
        values = values.copy()
        at = np.flatnonzero(np.isin(traces, list(self.counters)) & ~np.isnan(values))
        rates = []
        for trace, time, total in zip(
            *(column[at].tolist() for column in (traces, times, values)), strict=True
        ):
            before, since = self.counters[trace] or (np.inf, time)
            rates.append(
                (total - before) * 1e9 / (time - since) if time > since and total >= before else np.nan
            )
            if time != since or total < before:
                self.counters[trace] = total, time
        values[at] = rates
        return values
