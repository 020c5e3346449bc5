"""The streams of one partition and profile: their rows, their series, and the way in for readings."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import numpy.typing as npt

from driftwire.detectors.fleet.engine import explaining
from driftwire.detectors.fleet.engine.batch import run_batch
from driftwire.detectors.fleet.engine.grouping import by_stream
from driftwire.detectors.fleet.engine.interface import (
    AT_FORMER,
    BATCH,
    COMMAND,
    CONTEXT,
    HOUR_CLOSED,
    MALFORMED,
    MEAN,
    NOTED,
    RIGHT,
    SERIES,
    STEPPED_BACK,
    UNBOUND,
    UNCHECKED,
)
from driftwire.detectors.fleet.engine.labels import encode, predictions
from driftwire.detectors.fleet.engine.numbered import Numbered
from driftwire.detectors.fleet.engine.routes import Route
from driftwire.detectors.fleet.engine.rows import Rows
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.engine.tape import TAPE, Tracer
from driftwire.detectors.fleet.episodes.bare import BareMachine
from driftwire.detectors.fleet.episodes.doubts import doubts_of
from driftwire.detectors.fleet.episodes.expected import band_of_hour, hours_of, with_excerpt
from driftwire.detectors.fleet.episodes.explain import Explainer
from driftwire.detectors.fleet.episodes.machine import EpisodeMachine, Shared
from driftwire.detectors.fleet.episodes.scores import score_finding
from driftwire.detectors.fleet.episodes.status import PHASES, phase_of, status_of
from driftwire.detectors.fleet.findings import (
    NO_FIELD,
    Episode,
    Finding,
    Hours,
    Kind,
    OpenChange,
    Phase,
    Reason,
    Status,
)
from driftwire.detectors.fleet.ledger import reopening
from driftwire.detectors.fleet.ledger.book import Ledger
from driftwire.detectors.fleet.peers import Peers
from driftwire.detectors.fleet.settings import Settings
from driftwire.detectors.fleet.signal import clock
from driftwire.detectors.fleet.signal.formulas import Program
from driftwire.detectors.fleet.signal.hours import mark_faulty
from driftwire.detectors.fleet.signal.maintenance import time_outside
from driftwire.detectors.fleet.state.layout import only
from driftwire.detectors.fleet.state.records import BY_FORMULA, FIELD_STATES, STREAM_STATES

_LEAST_TO_GROUP = 64  # readings


class Fleet:
    """Findings depend only on each stream's own readings and the settings, never on how they are batched.

    >>> fleet = Fleet(Settings())
    >>> flow = fleet.series(fleet.add(), ("flow",))
    >>> values = np.random.default_rng(1).normal(32, 0.2, 900) - 2 * (np.arange(900) >= 600)
    >>> findings = fleet.process(np.full(900, flow, np.int32), np.arange(900), values)
    >>> [(f.change_index, f.fields[0].direction) for f in findings if f.type == "confirmed"]
    [(600, 'down')]
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        # A series has a route from its first reading on.
        self._series: Numbered[Route | tuple[str, ...]] = Numbered(SERIES)
        self._routes: WeakValueDictionary[tuple[tuple[str, ...], ...], Route] = WeakValueDictionary()
        self._context: Any = np.zeros(1, CONTEXT)
        self._context_at = self._context.ctypes.data
        self._context["report"]["explains"] = settings.scores > 0
        self._rows = Rows(settings, self._context)
        self._shared = Shared(Explainer())
        self._batch: Any = np.zeros(1, BATCH)
        self._batch_at = self._batch.ctypes.data
        self._peers: Peers | None = None  # of the batch under way
        self._with_excerpts = False
        self._tracer: Tracer | None = None
        self.late = 0  # readings that were history, or older than both of their stream's previous two
        self.repeated = 0  # readings that were sent again, and were not tested
        self.errors = 0  # bugs that were logged and contained
        self.checked = self.correct = 0  # predictions that were compared with a label, and the right ones

    def warm_up(self, wide: bool = True) -> None:
        """Load or compile the kernels that these settings can need: for one field, or if `wide`, for more."""
        row = self._rows.new(("a", "b") if wide else ("a",))
        stream, nothing = self._rows.stream(row), (np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0))
        stream.restart(COMMAND)
        stream.settle()
        stream.forget_labels(0)
        self.phase(row)
        mark_faulty(stream.field_address(0), round(stream.bar), False)
        if not self.settings.bare:
            self._shared.explainer.warm_up(stream.field_address(0))
            hours_of(stream, 0)
            stream.expected(0, MEAN, 0, 1, 0)
            by_stream(*nothing, self._series.records, 0)
        self.remove(row)
        self.process(*nothing)

    def add(self) -> int:
        """A new stream's row. Rows are used again after `remove`."""
        return self._rows.new()

    def remove(self, row: int) -> None:
        """Drop a stream, and with it the handles of its series."""
        for handle in self._rows.remove(row).handles:
            self._series.remove(handle)

    def series(self, row: int, fields: tuple[str, ...]) -> int:
        """A handle for the stream's readings that have these fields in this order. It changes nothing."""
        held = self._rows[row]
        handle = self._series.add(fields)
        self._series.records[handle] = 0, 0, row, len(fields), 0
        held.handles += (handle,)
        return handle

    def fields_from(self, fields: tuple[str, ...]) -> tuple[str, ...]:
        """Those that a reading with these has, once the derived ones are worked out."""
        return tuple(Program(self.settings, fields).places) if self.settings.derived else fields

    def process(
        self,
        series: npt.NDArray[np.int32],
        times: npt.NDArray[np.int64],
        values: npt.NDArray[np.float64],
        labels: list[str | None] | None = None,
        peers: Peers | None = None,
        with_excerpts: bool = False,
    ) -> list[Finding]:
        """Take readings in order: a handle and a time for each, and all their finite values end to end."""
        series, times = np.ascontiguousarray(series, np.int32), np.ascontiguousarray(times, np.int64)
        values = np.ascontiguousarray(values, np.float64)
        if len(times) != len(series) or (labels is not None and len(labels) != len(series)):
            raise ValueError(f"each of the {len(series)} readings needs one time, and one label or None")
        self._peers = None if peers is None else peers.checked(len(series), len(values))
        self._with_excerpts = with_excerpts
        if not self.settings.classifier:
            return self._run_by_stream(series, times, values)
        rows = self._series.records["row"][series].tolist()
        seen = {row: self._rows.stream(row).seen for row in set(rows)}
        codes = encode(self._rows.labels, rows, labels)
        findings = self._run(series, times, values, codes)
        predicted = predictions(self._rows.labels, rows, times.tolist(), codes, seen)
        self.checked += int((codes["outcome"] != UNCHECKED).sum())
        self.correct += int((codes["outcome"] == RIGHT).sum())
        return sorted(predicted + findings, key=lambda finding: finding.position)

    def save(self, row: int) -> bytes:
        """The stream as `load` takes it. The settings are not included."""
        return b"".join(self.save_parts(row))

    def save_parts(self, row: int) -> tuple[bytes, bytes]:
        """`save` in two parts. The first describes the layout, and is the same for many streams."""
        return self._rows.save_parts(row)

    def load(self, data: bytes) -> int:
        """A row for a saved stream. Raises `NewerState`, or ValueError for damaged bytes."""
        return self._rows.load(data)

    def size(self, rows: npt.NDArray[np.integer[Any]]) -> int:
        """About how many bytes the state of all these rows takes when it is saved."""
        return int(self._rows.records["size"][rows].sum())

    def adopt(self, old: "Fleet", row: int, reason: Reason = "config") -> tuple[int, list[Finding]]:
        """Copy a stream from a fleet with other settings, keeping what still applies. `old` keeps its row."""
        memory, is_unlike = old._rows[row].memory, old.settings.bare != self.settings.bare
        if is_unlike:  # what was learned from raw values is no use on residuals, nor the other way round
            memory = only(memory, {state.id for state in (*STREAM_STATES, *FIELD_STATES)})
        # What a field has learned is of no use once its formula is another.
        redefined = {name for name, _ in set(old.settings.derived) ^ set(self.settings.derived)}
        stream = self._rows.stream(self._rows.receive(memory, old._rows.labels.get(row, []), redefined))
        if is_unlike:
            stream.forget()
            stream.episode["confirmed_at"] = stream.index
        if not stream.fields["position"]["count"].any():
            stream.restart(COMMAND)
            stream.mark_baseline()
        stream.settle()
        stream.dismiss(list(range(stream.plan.width)))
        machine = EpisodeMachine(stream, self._shared)
        if (stream.plan.relation, stream.memory.fields) != (
            old._rows[row].schema.plan.relation,
            memory.fields,
        ):
            stream.forget_relations()
        if self.settings.maintenance != old.settings.maintenance:
            stream.header["running"]["is_stopped"] &= BY_FORMULA
        if self.settings.running != old.settings.running:
            stream.header["running"]["is_known"] = stream.header["running"]["is_stopped"] = 0
        machine.ledger.drop_unwatched()
        return stream.row, machine.reconfigure(reason)

    def relearn(self, row: int) -> list[Finding]:
        """Forget the stream's past, and learn a baseline from its last reading on."""
        stream = self._rows.stream(row)
        stream.forget()
        self._rows.drop_former(row)
        return EpisodeMachine(stream, self._shared).reconfigure("relearn")

    def accept(self, row: int) -> list[Finding]:
        """Take the stream's open changes for the new normal."""
        machine = EpisodeMachine(self._rows.stream(row), self._shared)
        self._rows.drop_former(row)
        for slot, entry in machine.ledger:
            if not entry["is_accepted"]:
                machine.ledger.accept(slot, entry)
        return machine.show_ledger("accepted")

    def open_changes(self, row: int, accepted: bool = False) -> tuple[OpenChange, ...]:
        """With `accepted`, those that were accepted and have not been undone since."""
        return Ledger(self._rows.stream(row)).open_changes(accepted)

    def reopen(self, row: int, change: OpenChange) -> None:
        """Have this change open and not accepted, as it was published. A field that is not there is added."""
        if not self.settings.ignores(change.field.name):
            if change.field.name != NO_FIELD:
                self._rows.widen(row, (change.field.name,))
            reopening.reopen(self._rows.stream(row), change)

    def withdraw(self, row: int, name: str, kind: Kind, *, accepted: bool) -> None:
        """Have a change accepted, or gone, as it was published."""
        reopening.withdraw(self._rows.stream(row), name, kind, accepted)

    def episode(self, row: int) -> tuple[Phase, Episode | None]:
        episode = self._rows.stream(row).episode
        return PHASES[episode["phase"]], Episode(*episode["name"].item()) if episode["is_open"] else None

    def set_episode(self, row: int, phase: Phase, episode: Episode | None) -> None:
        """Go on with an episode that was published."""
        reopening.set_episode(self._rows.stream(row), PHASES.index(phase), episode)

    def status(self, row: int, with_bands: bool = False) -> Status:
        return status_of(self._rows.stream(row), with_bands)

    def history(self, row: int, names: Container[str]) -> dict[str, Hours]:
        """The last 28 days of these fields. A bare fleet keeps none."""
        stream = self._rows.stream(row)
        slots = () if self.settings.bare else range(stream.plan.width)
        return {stream.name(slot): hours_of(stream, slot) for slot in slots if stream.name(slot) in names}

    def span(self, row: int) -> tuple[int, int]:
        """The event time that the stream has covered, without leaps of its clock; and its newest time."""
        line = self._rows.stream(row).header["timeline"]
        return int(line["elapsed"]), int(line["newest"])

    def silence_counted(self, row: int, nanoseconds: int) -> int:
        """How much of a silence since the stream's newest reading lay outside its maintenance windows."""
        stream = self._rows.stream(row)
        return time_outside(stream.plan.address, stream.now, min(stream.now + nanoseconds, 2**63 - 1))

    def sent_history(self) -> int | None:
        """The row of a stream that was sent history since this was last asked."""
        row, self._context["old_row"] = self._context["old_row"].item() - 1, 0
        return row if row >= 0 and self._rows.records["stream"][row] else None

    @contextmanager
    def explaining(self, rows: Any) -> Iterator[None]:
        """Meanwhile, write an `EXPLAINED` in the next of these rows for each value that is judged."""
        self._context["explained"] = explaining.address(), rows.ctypes.data, 0
        try:
            yield
        finally:
            self._context["explained"] = 0

    def phase(self, row: int) -> Phase:
        stream, plan, *_ = self._rows.records.item(row)
        return PHASES[phase_of(plan, stream)]

    def unwatched(self, row: int) -> str | None:
        """Why a method that the profile lists has nothing to watch in this stream, if that is so."""
        stream = self._rows.stream(row)
        if not stream.plan.width:
            return "the profile ignores every field"
        if stream.fields["noise"]["not_binary"].all():
            for method in stream.plan.each:
                if method.binary:
                    return f"{method.type} takes only 0 and 1, and every field has other values"
        return None

    def doubts(self, row: int) -> list[str]:
        """What the profile asks for and this stream cannot give."""
        return list(doubts_of(self._rows.stream(row)))

    def trace(self, tracer: Tracer) -> None:
        """From now on, tell `tracer` what is watched and what is expected."""
        self._tracer, self._context["traces"] = tracer, 1

    def _run_by_stream(
        self, series: npt.NDArray[np.int32], times: npt.NDArray[np.int64], values: npt.NDArray[np.float64]
    ) -> list[Finding]:
        if len(series) >= _LEAST_TO_GROUP and not self.settings.bare and self._peers is None:
            # The kernel would be compiled again for arrays that are read-only or unaligned.
            columns = [np.require(column, requirements=["A", "W"]) for column in (series, times, values)]
            order, *grouped = by_stream(
                columns[0], columns[1], columns[2], self._series.records, len(self._rows.records)
            )
            if len(order):
                found = self._run(grouped[0], grouped[1], grouped[2], None, order)
                return sorted(found, key=lambda finding: finding.position)
        return self._run(series, times, values, None)

    def _run(
        self,
        series: npt.NDArray[np.int32],
        times: npt.NDArray[np.int64],
        values: npt.NDArray[np.float64],
        codes: Any,
        order: npt.NDArray[np.int32] | None = None,
    ) -> list[Finding]:
        """Run the kernel to the end of the batch. It turns each true label's code into the predicted one.

        `order` has the position that each reading's findings are to name.
        """
        self._batch[0] = (
            *(array.ctypes.data for array in (series, times, values)),
            0 if codes is None else codes.ctypes.data,
            *(self._series.address, self._rows.address, self._context_at),
            *([table.ctypes.data for table in self._peers] if self._peers else (0, 0, 0)),
            *(len(series), len(values), len(self._series.records), len(self._rows.records)),
            *(0, 0, self.late, self.repeated, 0, 0, 0),
        )
        batch = self._batch[0]
        if self._tracer:
            tape = np.empty(2 * (len(values) + len(series) * len(self.settings.derived)), TAPE)
            self._context["tape"] = tape.ctypes.data, 0, 0
        findings: list[Finding] = []
        while signals := run_batch(self._batch_at):
            position = int(batch["position"])
            if signals == UNBOUND:
                self._bind(int(series[position]))
            elif signals == AT_FORMER:
                row, named = self._series.records["row"].item(series[position]), _named(position, order)
                findings += self._return_to_former(row, times.item(position), named)
            elif signals == MALFORMED:
                raise ValueError(f"reading {position} has an unknown handle, or too few values")
            else:
                stream = self._rows.stream(int(self._series.records[series[position - 1]]["row"]))
                if signals & HOUR_CLOSED:
                    self._tell_bands(stream)
                found = self._follow(stream, _named(position - 1, order), signals & ~STEPPED_BACK)
                findings += [with_excerpt(stream, one) for one in found] if self._with_excerpts else found
                if signals & STEPPED_BACK:
                    before = self.save(stream.row)
                    if clock.leave(stream):
                        self._rows.keep_former(stream.row, before)
        if self._tracer:
            taped = tape[: self._context["tape"]["count"].item()]
            self._tracer.taped(taped, lambda row, slot: self._rows[row].schema.names[slot])
        self.late, self.repeated = int(batch["late"]), int(batch["repeated"])
        self.errors, self._shared.errors = self.errors + self._shared.errors, 0
        return findings

    def _return_to_former(self, row: int, time: int, position: int) -> list[Finding]:
        stream = self._rows.stream(row)
        header, changes = stream.header.copy(), Ledger(stream).open_changes()
        if not (clock.was_history(stream, time) and self._rows.restore_former(row)):
            self._rows.drop_former(row)
            clock.go_on(stream, time)
            return []
        episode = stream.episode["name"].copy()
        self._batch["late"] += clock.take_over(stream, header)
        self._context["old_row"] = row + 1
        machine = EpisodeMachine(self._rows.stream(row), self._shared, position)
        return machine.withdraw(
            changes, is_new=bool(stream.episode["is_open"] and stream.episode["name"] != episode)
        )

    def _follow(self, stream: Stream, position: int, signals: int) -> list[Finding]:
        notes = self._rows.notebook.take() if self.settings.takes_notes else []
        scores = [score_finding(stream, note, position) for note in notes if note.is_due]
        if signals == NOTED and not (self.settings.bare and any(note.is_new for note in notes)):
            return scores
        if self.settings.bare:
            return scores + BareMachine(stream, self._shared, position).hear(signals, notes)
        return scores + EpisodeMachine(stream, self._shared, position).follow(signals)

    def _tell_bands(self, stream: Stream) -> None:
        for slot in np.flatnonzero(stream.fields["hour"]["index"] == stream.index).tolist():
            if self._tracer and (band := band_of_hour(stream, slot)):
                self._tracer.hour_begun(stream.row, stream.index, stream.name(slot), band)

    def _bind(self, handle: int) -> None:
        """At a series' first reading, let its new fields join the stream."""
        fields = self._series[handle]
        assert isinstance(fields, tuple)
        row = int(self._series.records[handle]["row"])
        held = self._rows[row]
        self._rows.widen(row, self.fields_from(fields))
        route = self._routes.get((held.schema.names, fields))
        if route is None:
            route = self._routes[held.schema.names, fields] = Route(held.schema, fields)
        self._series[handle] = route
        self._series.records[handle] = route.address, route.program.address, row, len(fields), route.watched


def _named(position: int, order: npt.NDArray[np.int32] | None) -> int:
    return position if order is None else order.item(position)
