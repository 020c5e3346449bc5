"""Reads a stream as the first release saved it. It stored bare bytes, so the layout here must never change.

They were: a header, the layout and the labels as JSON, and the memory. Its parts are given the names of
version 1 of today's components, from which those components' own migrations go on.
"""

import functools
import json
import re
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from driftwire.detectors.fleet.state.layout import Field, Layout, Memory, Place, Scope, instances
from driftwire.detectors.methods.knn import KNN
from driftwire.detectors.methods.registry import METHODS
from driftwire.detectors.storage import version1 as methods
from driftwire.detectors.storage.component import Stored, members
from driftwire.detectors.storage.version1 import of, record

_HEADER = struct.Struct("<4sIII")  # magic, version, bytes of layout, bytes of labels
_CLASSES = {
    "ADWINMethod": "adwin",
    "FCWMMethod": "fcwm",
    "ICIMethod": "ici",
    "ICIWindowMethod": "ici_window",
    "KNN": "knn",
    "LSDDMethod": "lsdd",
    "MODLMethod": "modl",
    "PageHinkleyMethod": "page_hinkley",
    "SPCMethod": "spc",
}
_WORDS = {"True": "true", "False": "false", "None": "null"}
_MOST_READINGS = 1 << 50

_SCALE = record(
    {"blocks": "i8"}
    | of("f8", "previous reference learned square fourth new_square new_fourth new_weight")
    | {"waiting": ("f8", (3,))}
    | of("f8", "dropped burst")
)
_SUMMARY = record(of("i8", "time index") | of("f8", "mean variance") | of("f4", "shape size"))
_READING = record(of("i8", "time index") | {"value": "f8"})
_ALARM = record(of("i8", "index age windows") | of("f8", "mean variance"))

# Each member in the order of its bytes, as `component.member`.
_STREAM = record(
    of("i8", "clock.seen clock.time clock.previous_time episode.phase episode.deadline episode.opened")
    | of("i8", "baseline.index baseline.time")
)
_FIELD = record(
    of("i8", "position.count position.tested position.start")
    | {"counter.total": "f8", "counter.time": "i8", "counter.is_known": "i8"}
    | {"noise.resolution": "f8", "noise.move": "f8", "noise.moves": "i8", "noise.sign": "f8"}
    | {"runs.value": "f8", "runs.length": "i8", "runs.longest": "i8", "runs.count": "i8"}
    | of("f8", "model.last model.mean model.variance model.covariance model.error model.skew")
    | {"evidence.log_arl": "f8"}
    | of("i8", "evidence.feature evidence.window evidence.found_at evidence.partner")
    | {"evidence.before": "f8", "evidence.after": "f8", "evidence.alarm_until": "i8"}
    | {"change.feature": "i8", "change.before": "f8", "change.after": "f8"}
    | of("i8", "change.at change.streak position.steady_from noise.not_binary")
    | {
        "multiscale.level": (_SCALE, (7,)),
        "multiscale.spread": (_SCALE, (5,)),
        "multiscale.shape": (_SCALE, (4,)),
    }
    | {"history.summaries": (_SUMMARY, (32,)), "recent.readings": (_READING, (128,))}
)
_PAIR = record({"correlation.scales": (_SCALE, (3,))})


class _Detector(NamedTuple):
    kind: str
    parameters: Mapping[str, Any]
    width: int
    place: Place


def unpack(saved: bytes) -> tuple[Memory, list[str]]:
    _, _, layout_size, labels_size = _HEADER.unpack_from(saved)
    labels_at = _HEADER.size + layout_size
    layout, fields, detectors = _read_layout(saved[_HEADER.size : labels_at])
    labels = json.loads(saved[labels_at : labels_at + labels_size]) if labels_size else []
    memory = Memory(layout, fields, np.frombuffer(saved, np.uint8, offset=labels_at + labels_size))
    if len(memory.data) != layout.size or not _are_names(labels):
        raise ValueError("its size or its labels are wrong")
    if not _is_sound(memory, detectors, len(labels)):
        raise ValueError("it holds numbers that no stream can have")
    return memory, labels


def _are_names(names: Any) -> bool:
    return (
        isinstance(names, list)
        and all(isinstance(name, str) for name in names)
        and len({*names}) == len(names)
    )


@functools.lru_cache(maxsize=256)
def _read_layout(text: bytes) -> tuple[Layout, tuple[Field, ...], list[_Detector]]:
    names, counters, recent, each, joint = json.loads(text)
    if not _are_names(names) or recent != 128:
        raise ValueError("its fields are wrong")
    width, stride = len(names), _FIELD.itemsize + sum(size for _, size in each)
    pairs_at = _STREAM.itemsize + width * stride
    latest_at = pairs_at + len(instances("pair", names)) * _PAIR.itemsize
    places = [*_split("stream", _STREAM, 0, 0), *_split("field", _FIELD, _STREAM.itemsize, stride)]
    places += _split("pair", _PAIR, pairs_at, _PAIR.itemsize)
    latest = np.dtype(
        {"names": ["value", "residual"], "formats": ["f8", "f8"], "offsets": [0, 8 * max(width, 1)]}
    )
    places.append(Place("field", Stored("latest", 1, latest), latest_at, 8))
    detectors = _detectors("field", each, 1, _STREAM.itemsize + _FIELD.itemsize, stride)
    detectors += _detectors("joint", joint, width, latest_at + 16 * width, 0)
    for detector in detectors:
        place = detector.place
        places.append(place)
        if detector.kind != "knn":
            alarm = Stored(f"alarm of {place.stored.id}", 1, _ALARM)
            places.append(place._replace(stored=alarm, offset=place.offset - _ALARM.itemsize))
    size = -(-(latest_at + 16 * width + sum(size for _, size in joint)) // 64) * 64
    fields = tuple(Field(name, "counter" if name in counters else "") for name in names)
    return Layout(width, size, tuple(places)), fields, detectors


def _split(scope: Scope, whole: np.dtype[Any], offset: int, stride: int) -> list[Place]:
    """Each component as a view of the whole record that shows its own members."""
    parts: dict[str, dict[str, Any]] = {}
    for name, (kind, at, *_) in (whole.fields or {}).items():
        component, member = name.split(".")
        parts.setdefault(component, {})[member] = kind, at
    return [Place(scope, Stored(name, 1, np.dtype(own)), offset, stride) for name, own in parts.items()]  # type: ignore[call-overload]


def _detectors(scope: Scope, parts: Any, width: int, offset: int, stride: int) -> list[_Detector]:
    """Each part is a method's `repr` and its size."""
    found = []
    for text, size in parts:
        name, _, listed = text.removesuffix(")").partition("(")
        pairs = re.findall(r"(\w+)=([^,]+)", listed.replace("'", '"'))
        kind, parameters = _CLASSES[name], {key: json.loads(_WORDS.get(word, word)) for key, word in pairs}
        today = KNN if kind == "knn" else METHODS[kind]
        today(**parameters)  # refuses a parameter that is out of range
        dtype = methods.state_of(kind, parameters, width)
        if size != dtype.itemsize + (0 if kind == "knn" else _ALARM.itemsize):
            raise ValueError(f"the size of {kind} is wrong")
        offset += size
        place = Place(scope, Stored(today.identity(parameters), 1, dtype), offset - dtype.itemsize, stride)
        found.append(_Detector(kind, parameters, width, place))
    return found


def _is_sound(memory: Memory, detectors: list[_Detector], labels: int) -> bool:
    """There was no checksum, so check each number that the kernels use to find their place in memory."""
    layout, data = memory.layout, memory.data
    stream = np.ndarray((), _STREAM, data)
    seen = stream["clock.seen"]
    rules: list[Any] = [
        0 <= stream["baseline.index"] <= seen < _MOST_READINGS,
        0 <= stream["episode.phase"] <= 2,
    ]
    if layout.width:
        stride = layout.by_id["field", "position"].stride
        field = members(np.ndarray(layout.width, _FIELD, data, _STREAM.itemsize, (stride,)))
        start, tested, count = (field[f"position.{name}"] for name in ("start", "tested", "count"))
        rules += [start >= 0, start <= tested, tested <= count, count <= seen, count - tested <= 32]
        rules += [(tested - start) % 8 == 0, field["evidence.found_at"] <= count]
        limits = {"evidence.feature": 6, "evidence.partner": layout.width - 1, "evidence.found_at": seen}
        limits |= {"evidence.window": seen, "runs.length": seen, "history.summaries.size": 32}
        rules += [(field[name] >= 0) & (field[name] <= most) for name, most in limits.items()]
        sizes = "model.variance", "model.error", "noise.move", "noise.resolution"
        rules += [field[name] >= 0 for name in sizes]
        rules += [np.abs(field["recent.readings.value"]) <= 1e75]
        rules += [np.isfinite(values) for values in field.values() if values.dtype.kind == "f"]
    for kind, parameters, width, place in detectors:
        state = members(layout.view(data, place.scope, place.stored.id))
        rules.append(methods.is_sound(kind, parameters, width, state))
        if kind == "knn":
            rules.append(state["codes"] < max(labels, 1))
    return all(np.all(rule) for rule in rules)
