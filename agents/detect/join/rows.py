"""Joins the readings of assets' members into rows, each field as of the row's time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from driftwire.agents.detect.join import forming
from driftwire.agents.detect.join.table import NEVER, Found, Integers, Records, Stream, Table
from driftwire.agents.ingest.partitioner import gather
from driftwire.detectors.fleet import Settings
from driftwire.schemas.config import Rules
from driftwire.schemas.names import PART, Names
from driftwire.schemas.readings import Readings
from driftwire.schemas.times import SECOND


class Surveyed(NamedTuple):
    """Members' values in order of time."""

    values: npt.NDArray[Any]
    costs: Integers  # the most values that each can add to the rows
    labels: list[str]


class Rows:
    def __init__(
        self, rules: Rules, settings: Callable[[str], Settings], unit_of: Callable[[Stream], int]
    ) -> None:
        """`settings` takes a topic."""
        self._rules, self._settings, self._unit_of = rules, settings, unit_of
        self.table = Table(
            Records(forming.ASSET, forming.ASSET_UNSAVED, ["closed", "time"]),
            Records(forming.CELL, forming.CELL_UNSAVED, ["time"]),
            rules.limits,
            lambda topic, name: settings(topic).ignores(name),
        )
        self.labels: dict[Stream, str] = {}  # of open rows
        self._laid_out = 0, 0  # how many streams and cells
        self._parts = Names.of([])  # the assets' names, and then the cells'

    @property
    def assets(self) -> npt.NDArray[Any]:
        """Their records."""
        self.lay_out()
        return self.table.streams.used

    def lay_out(self) -> None:
        """Apply the rules to the assets and fields that are new."""
        table, (streams, cells) = self.table, self._laid_out
        assets = table.streams.used
        if cells < len(table.fields):
            for number, stream in enumerate(table.names[streams:], streams):
                record = assets[number]
                record["unit"], record["label"] = self._unit_of(stream), forming.NO_LABEL
                if asset := self._rules.assets.get(stream[0]):
                    record["every"], record["hold"] = (
                        round((d or 0) * SECOND) for d in (asset.every, asset.hold)
                    )
            table.cells.used["is_counter"][cells:] = [
                self._settings(table.names[owner][0]).is_counter(name)
                for owner, name in zip(table.owners[cells:], table.fields[cells:], strict=True)
            ]
            names = [PART.join(map(str.encode, stream)) for stream in table.names]
            self._parts = Names.of([*names, *map(str.encode, table.fields)])
            self._laid_out = len(table.names), len(table.fields)

    def survey(self, found: Found) -> Surveyed:
        readings = found.readings
        widths, values = np.diff(readings.value_edges()), np.empty(len(readings.values), forming.VALUE)
        values["asset"], values["time"] = (
            np.repeat(found.stream_of, widths),
            np.repeat(readings.times, widths),
        )
        values["cell"], values["value"], values["label"] = found.cell_of, readings.values, forming.NO_LABEL
        values["is_first"] = 0
        values["is_first"][readings.value_edges()[:-1]] = 1
        codes: dict[str, int] = {}
        if readings.labels:
            own = [
                forming.NO_LABEL if n is None else codes.setdefault(n, len(codes)) for n in readings.labels
            ]
            values["label"] = np.repeat(own, widths)
        costs = forming.survey(self.assets, self.table.index().edges, len(self.table.fields), values)
        return Surveyed(values, costs, list(codes))

    def form(self, some: Surveyed, horizons: Integers, now: int) -> tuple[Readings, Integers]:
        """The rows that are complete, with their turns. `horizons` has the time that each unit is at."""
        assets, cells, (edges, by_name, _) = self.assets, self.table.cells.used, self.table.index()
        values, labels = some.values, [*some.labels, *self.labels.values()]
        for code, stream in enumerate(self.labels, len(some.labels)):
            assets["label"][self.table.numbers[stream]] = code
        keys = (
            [values["rank"], values["time"], values["asset"]] if values["rank"].any() else [values["asset"]]
        )
        room = int(some.costs.sum()) + len(cells)
        out = np.empty(room, forming.ROW), np.empty(room, np.int64), np.empty(room), np.zeros(2, np.int64)
        forming.form(assets, cells, edges, by_name, values[np.lexsort(keys)], now, out)
        overdue = np.flatnonzero((assets["time"] != NEVER) & (assets["deadline"] <= horizons[assets["unit"]]))
        forming.close(assets, cells, edges, by_name, overdue, out)
        rows, size = out[0][: out[3][0]], out[3][1]
        readings = self._named(rows, out[1][:size], out[2][:size])
        if labels:
            waiting = np.flatnonzero(assets["label"] != forming.NO_LABEL).tolist()
            self.labels = {self.table.names[number]: labels[assets["label"][number]] for number in waiting}
            own = [None if code == forming.NO_LABEL else labels[code] for code in rows["label"].tolist()]
            readings = replace(readings, labels=own)
        return readings, rows["turn"].copy()

    def _named(self, rows: npt.NDArray[Any], cells: Integers, values: npt.NDArray[np.float64]) -> Readings:
        series_of, parts, ends = forming.series_of(rows, cells, len(self.table.names))
        text, edges = gather(self._parts.data, self._parts.edges, parts)
        text[np.delete(edges[1:], ends - 1) - 1] = PART[0]  # a name ends after its last part only
        return Readings(Names(text, edges[np.append(0, ends)]), series_of, rows["time"].copy(), values)
