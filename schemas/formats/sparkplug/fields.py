"""Names the metrics of payloads. Python sees each way of addressing a metric once, and kernels the rest."""

from array import array
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from driftwire.schemas import aliases, limits
from driftwire.schemas.directory import UNKNOWN, Directory
from driftwire.schemas.formats import budget
from driftwire.schemas.formats.record import text_fault
from driftwire.schemas.formats.sparkplug import rows
from driftwire.schemas.names import PART, Names
from driftwire.schemas.source import Source

MOST_BYTES = 32 << 20  # then its owner makes a new one
_ENTRY_BYTES = 400  # beside its text
_HOUSEKEEPING = ("bdSeq", "Node Control/", "Device Control/", "Properties/", "Node Info/")


class Address(NamedTuple):
    """How a payload refers to a metric.

    A template's members are named after its instance. In DATA that may have only an alias, and then they
    have no name, and are known by their paths: each leads from an instance's alias.
    """

    name: str
    paths: tuple[str, ...]
    alias: int | None

    @property
    def aliases(self) -> list[int]:
        return [*map(aliases.alias_of, self.paths), *([] if self.alias is None else [self.alias])]

    def member(self, own: str, alias: int | None) -> "Address":
        roots = self.paths if self.alias is None else (*self.paths, f"\0{self.alias}")
        name = f"{self.name}/{own}"[: limits.NAME_BYTES + 1] if self.name and own else ""
        return Address(name, tuple(f"{root}/{own}" for root in roots if own), alias)


class Formed(NamedTuple):
    rows: Any  # of `rows.ROW`, in order
    fields: Any
    values: Any
    nameless: Any  # by record: the metrics that have neither a name nor an alias


class Fields:
    """An address has a code. A field's name, or a stream's key, has a number among the `texts`."""

    def __init__(self, source: Source) -> None:
        self._wanted, self.holds = source.fields, source.holds_every is not None
        self._directory, self.size = Directory(), 0
        self.addresses: list[Address] = []
        self._fields, self.defines = array("q"), bytearray()  # by code; the latter if it has name and alias
        self.texts: list[str] = []
        self._numbers: dict[str, int] = {}
        self.text, self.edges, self.is_faulty = bytearray(), array("q", [0]), bytearray()
        self._seen = np.zeros(0, np.int64)
        for note in (aliases.NULL, "", aliases.HISTORICAL):  # by kind of row
            self._number(note)

    def is_wanted(self, name: str) -> bool:
        return name in self._wanted if self._wanted else not name.startswith(_HOUSEKEEPING)

    def add_text(self, text: str, before: bytes = b"") -> int:
        self.texts.append(text)
        self.text += before + text.encode(errors="replace")
        self.edges.append(len(self.text))
        self.is_faulty.append(bool(before and text_fault(text, "", limits.NAME_BYTES)))
        self.size += _ENTRY_BYTES + 2 * len(text)
        return len(self.texts) - 1

    def look_up(self, data: Any, starts: Any, sizes: Any, words: Any, learn: Callable[[int], int]) -> Any:
        """The codes of these `rows.identities`. `learn` is given the position of each new one."""
        names = Names(*rows.identities(data, starts, sizes, words))
        if len(starts) > limits.RECORD_FIELDS and (own := budget.current.get()):
            own.foresee_fields(len(set(names)))
        codes = self._directory.find(names)
        if len(new := np.flatnonzero(codes == UNKNOWN)):
            for at, name in zip(new.tolist(), names.pick(new), strict=True):
                if (code := self._directory.get(name)) == UNKNOWN:
                    self._directory.add(name, code := learn(at))
                    self.size += _ENTRY_BYTES + 2 * len(name)
                codes[at] = code
        return codes

    def codes(self, data: Any, metrics: Any) -> Any:
        """That of each metric's address."""
        if not (deepest := metrics["depth"].max(initial=0)):
            return self._codes(data, metrics, np.full(len(metrics), -1))
        codes = np.full(len(metrics) + 1, -1)  # the last stands for no parent
        for depth in range(deepest + 1):
            own = np.flatnonzero(metrics["depth"] == depth)
            codes[own] = self._codes(data, metrics[own], codes[metrics["parent"][own]])
        return codes[:-1]

    def form(self, metrics: Any, codes: Any, stamps: Any) -> Formed:
        """The rows of these metrics, whose records have these timestamps."""
        nameless, named = np.zeros(len(stamps), np.int64), np.frombuffer(self._fields, np.int64)
        order, is_sorted = rows.choose(metrics, codes, named, self.holds, nameless)
        if not is_sorted:
            order = order[np.lexsort([metrics[by][order] for by in ("time", "kind", "record")])]
        if len(self._seen) < len(self.texts):
            self._seen = np.full(2 * len(self.texts), -1)
        made = np.empty(len(order), rows.ROW)
        fields, values = np.empty(2 * len(order), np.int32), np.empty(2 * len(order))
        made = made[: rows.form(metrics, order, self.holds, self._seen, made, fields, values)]
        used, record = made["end"][-1] if len(made) else 0, made["record"]
        if len(with_nulls := record[made["kind"] == rows.NULL]):  # these go among the readings, by time
            times = np.where(made["time"], made["time"], stamps.view(np.uint64)[record])
            times[np.bincount(with_nulls, minlength=len(stamps))[record] == 0] = 0
            made = made[np.lexsort((times, made["kind"] == rows.HISTORICAL, record))]
        return Formed(made, fields[:used], values[:used], nameless)

    def _codes(self, data: Any, metrics: Any, parents: Any) -> Any:
        def learn(at: int) -> int:
            start, (size, parent, alias) = starts.item(at), words[at].tolist()
            own = data[start : start + size].tobytes().decode(errors="surrogateescape")
            alias = alias % 2**64 if parent & 1 else None
            return self._add(
                self.addresses[parent >> 1].member(own, alias) if parent >= 0 else Address(own, (), alias)
            )

        words, starts = np.empty((len(metrics), 3), np.int64), metrics["name"].copy()
        words[:, 1], words[:, 2] = 2 * parents + metrics["has_alias"], metrics["alias"].view(np.int64)
        return self.look_up(data, starts, metrics["name_size"].astype(np.int64), words, learn)

    def _add(self, address: Address) -> int:
        name, known = address.name, address.aliases
        if not name:
            fields = [self._number(aliases.use(known[0])) if known else rows.NAMELESS] * 2
        elif self.is_wanted(name):
            fields = [self._number(name), self._number(aliases.use(aliases.alias_of(name)))]
        else:
            fields = [rows.UNWANTED] * 2
        self._fields.extend(fields)
        self.defines.append(bool(name and known))
        self.addresses.append(address)
        self.size += sum(map(len, address.paths))
        return len(self.addresses) - 1

    def _number(self, name: str) -> int:
        if name not in self._numbers:
            self._numbers[name] = self.add_text(name, PART)
        return self._numbers[name]
