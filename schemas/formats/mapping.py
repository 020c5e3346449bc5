"""Finds the key, time, fields and label in a parsed document, by default names or by a source's paths."""

from typing import Any

from driftwire.schemas import times
from driftwire.schemas.formats import budget, connect
from driftwire.schemas.formats.paths import (
    HERE,
    Item,
    elements,
    find,
    has_star,
    opened,
    plain_path,
    small,
    with_names,
)
from driftwire.schemas.formats.record import (
    Loader,
    Moment,
    Parser,
    Parts,
    Record,
    Rejected,
    each,
    numbers_in,
    shown,
    to_key,
    to_number,
    to_text,
    to_time,
)
from driftwire.schemas.readings import Reading
from driftwire.schemas.source import Source, as_paths

# In order of preference. None of them is ever taken for a field.
KEY_NAMES = ("key", "Key", "KEY")
LABEL_NAMES = ("label", "Label", "LABEL")
TIME_NAMES = (
    *("time", "timestamp", "ts", "Time", "Timestamp", "TIME", "TIMESTAMP", "TS"),
    *("timeStamp", "TimeStamp", "@timestamp"),
)
RESERVED = frozenset((*KEY_NAMES, *LABEL_NAMES, *TIME_NAMES))
ERROR = "error"  # the field that a prediction and a label give

Members = list[tuple[str, Any]]


def is_good_word(flag: str) -> bool:
    return flag.lower().startswith("good") or flag.lower() in ("ok", "true")


def _named(item: Item, names: tuple[str, ...]) -> Any:
    """The member with one of these names, in the nearest scope that has one."""
    for scope in item.scopes:
        if isinstance(scope, dict) and not scope.keys().isdisjoint(names):
            for name in names:
                if name in scope:
                    return scope[name] if scope is item.scopes[0] else small(scope[name], name)
    return None


def _default_time(item: Item) -> Any:
    """A member with a time's name, else the only timestamp. A date or a time of day alone is neither."""
    time = _named(item, TIME_NAMES)
    if isinstance(time, Moment) and time.kind == "clock":
        day = _named(item, ("date", "Date", "DATE"))
        time = _combined(day, time) if isinstance(day, Moment) else None
    if time is None and isinstance(item.scopes[0], dict):
        moments = [value for value in item.scopes[0].values() if isinstance(value, Moment)]
        stamps = [moment for moment in moments if moment.kind in ("instant", "local")]
        return stamps[0] if len(stamps) == 1 else None
    return time


def _combined(day: Any, clock: Any) -> Any:
    if isinstance(day, Moment) and isinstance(clock, Moment):
        return Moment(day.ns + clock.ns % times.DAY, "local")
    if day is None and clock is None:
        return None
    return f"{to_text(day, 'date')} {to_text(clock, 'time of day')}"


def _class(value: Any, what: str) -> str | None:
    return None if value is None or value == "" else to_text(value, what)


def joined_key(item: Item, paths: tuple[str, ...]) -> str:
    """The values at these paths, joined with `/`. With none of them there, the record's key."""
    if len(paths) == 1:  # the usual case, for speed
        return item.key if (key := item.get(paths[0])) is None else to_key(key)
    parts = [item.get(path) for path in paths]
    if parts and all(part is None for part in parts):
        return item.key
    return "/".join("" if part is None else to_text(part, "key") for part in parts)


class Mapper:
    """Turns the documents of one source into readings."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._key, self._time = as_paths(source.key), as_paths(source.time)
        self._fields = [(path, self._field_name(path), has_star(path)) for path in source.fields or ()]
        quality = source.quality
        self._good = quality and quality.good and {to_text(flag, "quality").lower() for flag in quality.good}
        roles = [
            *self._key,
            *self._time,
            *as_paths(source.label),
            *as_paths(source.prediction),
            *as_paths(quality.path if quality else None),
        ]
        own = [path.removeprefix(f"{source.each}.") for path in roles] if source.each else []
        self._taken = RESERVED | {plain_path(path) for path in roles + own}
        self._taken_in: dict[str, frozenset[str]] = {}  # the same, by the path of what holds them
        for path in self._taken:
            for at in (at for at, letter in enumerate(path) if letter == "."):
                self._taken_in[path[:at]] = self._taken_in.get(path[:at], RESERVED) | {path[at + 1 :]}
        paths = [*roles, *as_paths(source.fields), *as_paths(source.each)]
        self._enters_rows = not any(plain_path(path).split(".")[0] in ("after", "before") for path in paths)

    def _field_name(self, path: str) -> str:
        """Its path, from the element on. The one number of an element like `[time, 3.1]` is `value`."""
        each = self._source.each
        name = plain_path(path.removeprefix(f"{each}.").replace(HERE, "") if each else path)
        is_only = (each or self._source.reads_tuples) and len(self._source.fields or ()) == 1
        return "value" if is_only and name.isdecimal() else name

    def items(self, document: Any, record: Record, record_key: str) -> list[Item]:
        """What the readings are made from: the document, its elements, or those at `each`."""
        each = self._source.each
        if not each and type(document) is dict and not connect.is_change_event(document):
            return [Item(record, record_key, (document,))]
        is_split = isinstance(document, list) and not (each and plain_path(each).startswith("*"))
        is_split = is_split and not self._source.reads_tuples
        budget.foresee(len(document) if is_split else 0)
        if is_split and not document:
            raise Rejected("no number in it: the array is empty")
        items = []
        for part in document if is_split else [document]:
            scopes: tuple[Any, ...] = (part,)
            if connect.is_change_event(part):
                if (row := connect.row_of(part)) is None:
                    continue
                scopes = (row, part) if self._enters_rows else (part | {"after": row},)
            item = Item(record, record_key, scopes)
            if not each:
                items.append(item)
                continue
            before = len(items)
            for element in elements(item, each):
                items.append(element)
                budget.foresee(len(items))
            if len(items) == before and not self._has_empty_array(item):
                raise Rejected(f"it has no array at {each}")
        return items

    def _has_empty_array(self, item: Item) -> bool:
        outermost = (self._source.each or "").partition(HERE)[0]
        return isinstance(
            opened(item.get(outermost) if outermost.strip("$.") else item.scopes[0]), list | dict
        )

    def readings(self, document: Any, record: Record, record_key: str) -> Parts:
        return each(self.items(document, record, record_key), self.reading)

    def reading(self, item: Item) -> Reading | None:
        """None where quality flags leave no value, or there is only a prediction that has no label yet."""
        source, own = self._source, item.scopes[0]
        if not isinstance(own, dict) and not ((source.each or source.reads_tuples) and self._fields):
            if (number := to_number(own)) is None:
                raise Rejected(f"no number in it: it is {shown(own)}")
            item = item._replace(scopes=({"value": number}, *item.scopes[1:]))
        if source.quality and not has_star(source.quality.path) and not self._is_good(item, ()):
            return None
        flagged: list[str] = []
        members = self._chosen(item, flagged) if self._fields else self._members(item.scopes[0])
        if len(values := numbers_in(members)) < len(members):
            budget.spend(len(members) - len(values))
        label = _class(item.get(source.label) if source.label else _named(item, LABEL_NAMES), "label")
        predicted = _class(item.get(source.prediction), "prediction") if source.prediction else None
        if predicted is not None and label is not None:
            values[ERROR] = float(predicted != label)
        if not values:
            if flagged or predicted is not None:
                return None
            raise Rejected("no number in it" + (f" at {', '.join(source.fields)}" if source.fields else ""))
        return Reading(self.key(item), self.time(item), values, label)

    def key(self, item: Item) -> str:
        if self._source.key is not None:
            return joined_key(item, self._key)
        key = _named(item, KEY_NAMES)
        return item.key if key is None else to_key(key)

    def time(self, item: Item) -> int:
        if len(self._time) == 2:
            time = _combined(*map(item.get, self._time))
        else:
            time = item.get(self._time[0]) if self._time else _default_time(item)
        return to_time(time, self._source.time_unit, item.record, self._source.time_zone)

    def _is_good(self, item: Item, names: tuple[str, ...]) -> bool:
        quality = self._source.quality
        if quality is None or (flag := item.get(with_names(quality.path, names))) is None:
            return True
        text = to_text(flag, "quality").lower()
        if self._good:
            return text in self._good
        if text not in ("true", "false") and to_number(text) is not None:  # 0 is good in OPC UA, bad in DA
            raise Rejected(f"the quality is the number {shown(flag)}; list the good ones in `quality.good`")
        return is_good_word(text)

    def _members(self, own: dict[str, Any]) -> Members:
        if isinstance(own.get("values"), dict):
            return self._inside(own["values"], "values", "")
        return [member for member in own.items() if member[0] not in self._taken]

    def _inside(self, holder: dict[str, Any], path: str, prefix: str) -> Members:
        taken = self._taken_in.get(path, RESERVED)
        return [(prefix + name, value) for name, value in holder.items() if name not in taken]

    def _chosen(self, item: Item, flagged: list[str]) -> Members:
        """The values at `fields`. The paths of those whose own quality is bad go to `flagged`."""
        is_alone = len(self._fields) == 1  # or else two paths may lead to members of the same name
        chosen: Members = []
        for path, name, is_wild in self._fields:
            if not is_wild:
                chosen += self._at(item, path, name, "" if is_alone else f"{name}.")
                continue
            for names in item.expand(path):
                if plain_path(one := with_names(path, names)) in self._taken:
                    continue
                if self._is_good(item, names):
                    own_name = ".".join(names) if is_alone else with_names(name, names)
                    chosen += self._at(item, one, own_name, f"{own_name}.")
                else:
                    flagged.append(one)
        return chosen

    def _at(self, item: Item, path: str, name: str, prefix: str) -> Members:
        found = value_at(item, path)
        return self._inside(found, plain_path(path), prefix) if isinstance(found, dict) else [(name, found)]


def value_at(item: Item, path: str) -> Any:
    """What a path in `fields` leads to. It may leave out a leading `values`."""
    found, own = item.get(path), item.scopes[0]
    return opened(
        find(own.get("values"), plain_path(path)) if found is None and isinstance(own, dict) else found
    )


def mapped(source: Source, load: Loader) -> Parser:
    """The parser of a format whose records are documents."""
    mapper = Mapper(source)

    def parse(record: Record) -> Parts:
        document, key = load(record)
        return mapper.readings(document, record, key)

    return parse
