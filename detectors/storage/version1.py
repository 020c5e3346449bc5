"""How the first release laid out each method's state. It stored bare bytes, so this must never change."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from driftwire.detectors.core.parameters import nanoseconds
from driftwire.detectors.storage.component import Members, Stored, extended

Given = Mapping[str, Any]  # all of a method's parameters
Limits = dict[str, int]  # the largest value of each member that the kernels use to find their place in memory
Frozen = tuple[dict[str, Any], dict[str, Any], Limits]  # a record's members, the arrays after it, the limits

_COUNT = 1 << 50  # more readings than any stream has had


def of(kind: str, names: str) -> dict[str, Any]:
    """Members that are all of one kind."""
    return dict.fromkeys(names.split(), kind)


def record(members: Mapping[str, Any]) -> np.dtype[Any]:
    return np.dtype(list(members.items()))


_ORIGIN = record(of("f8", "first value"))
_CURSOR = record(of("i8", "total slot start stop clock ahead behind"))
_TEST = record(of("f8", "n a b c low high"))
_TRACK = record(
    {"test": _TEST, "trained": _TEST}
    | of("i8", "block_shift held validating")
    | {"fresh_sum": "f8"}
    | of("i8", "changed refined")
)


def _lengths(p: Given) -> tuple[int, int]:
    window, hop = (
        n if isinstance(n, int) else nanoseconds(n) for n in (p["window"], p.get("hop") or p["window"])
    )
    return window, hop


def _window(p: Given, spare: int = 0) -> tuple[int, Any, Limits]:
    """The slots of its ring, the array of their ticks, and the limits of its cursor."""
    (window, hop), timed = _lengths(p), not isinstance(p["window"], int)
    slots = (p["max_readings"] + 2 if timed else window) + spare
    stamps = "i8", (slots if timed and window > hop else 0,)
    return slots, stamps, {"cursor.slot": slots - 1, "cursor.total": _COUNT}


def _blocks(p: Given) -> int:
    return int(p["history"] + p["history"] % 2)


def _page_hinkley(_p: Given, _width: int) -> Frozen:
    side = record(of("f8", "sum lowest") | {"lowest_at": "i8", "burst": "f8", "calm_at": "i8"})
    return {"count": "i8"} | of("f8", "mean spread") | {"rise": side, "fall": side}, {}, {"count": _COUNT}


def _spc(_p: Given, _width: int) -> Frozen:
    best = {"has_best": "i8"} | of("f8", "best_rate best_deviation")
    return (
        {"count": "i8", "rate": "f8"} | best | {"warned": "i8", "warned_errors": "f8"},
        {},
        {"count": _COUNT},
    )


def _adwin(p: Given, _width: int) -> Frozen:
    arrays = {"filled": ("i8", (32,)), "buckets": (record(of("f8", "sum squares")), (32, p["buckets"] + 1))}
    limits = {"width": _COUNT, "levels": 32, "filled": p["buckets"]}
    return {"origin": "f8"} | of("i8", "width unchecked levels"), arrays, limits


def _fcwm(p: Given, _width: int) -> Frozen:
    (slots, stamps, limits), bins = _window(p), p["bins"]
    arrays = {
        "stamps": stamps,
        "reference": ("f8", (bins + 2,)),
        "current": ("f8", (bins + 2,)),
        "edges": ("f4", (bins + 1,)),
        "grid_edges": ("f4", (4 * bins + 1,)),
        "grid_counts": ("f4", (4 * bins,)),
        "ring": ("u1", (slots,)),
    }
    limits |= {"count": p["training"], "used": 4 * bins, "ring": bins + 1}
    return of("i8", "count used") | {"origin": _ORIGIN, "cursor": _CURSOR}, arrays, limits


def _modl(p: Given, width: int) -> Frozen:
    slots, stamps, limits = _window(p, p["training"] if p["reference"] == "sliding" else 0)
    arrays = {
        "stamps": stamps,
        "origins": (_ORIGIN, (width,)),
        "kept": ("f4", (width, p["training"] + slots)),
    }
    return {"count": "i8", "cursor": _CURSOR}, arrays, limits | {"count": p["training"]}


def _ici(p: Given, _width: int) -> Frozen:
    scales = of("f8", "mean scale exponent feature_mean feature_scale")
    arrays = {"history": ("f4", (_blocks(p),)), "kept": ("f4", (p["training"],))}
    limits = {"count": p["training"], "slot": p["training"] - 1, "track.block_shift": 40}
    return of("i8", "count slot") | {"origin": _ORIGIN} | scales | {"track": _TRACK}, arrays, limits


def _ici_window(p: Given, _width: int) -> Frozen:
    kept = max(
        4, math.ceil(p["training"] / (p["window"] if isinstance(p["window"], int) else p["min_readings"]))
    )
    slots, _, limits = _window(p)
    arrays = {
        "features": (record(of("f8", "mean deviation") | {"track": _TRACK}), (2,)),
        "ring": ("f8", (slots,)),
        "summaries": (record(of("f8", "count mean m2 m3 m4 m5 m6")), (kept,)),
        "history": ("f4", (2, _blocks(p))),
    }
    limits |= {"windows": _COUNT, "readings": _COUNT, "features.track.block_shift": 40}
    return (
        {"cursor": _CURSOR} | of("i8", "windows readings trained warning") | {"power": "f8"},
        arrays,
        limits,
    )


def _lsdd(p: Given, width: int) -> Frozen:
    (window, hop), rank, counted = _lengths(p), p["rank"], isinstance(p["window"], int)
    slots, stamps, limits = _window(p, 0 if hop >= window else hop if counted else p["max_readings"])
    members = p["members"] if p["reference"] == "ensemble" else 1
    points = max(p["training"], slots + members * (window if counted else min(100, p["training"] // 2)))
    head = (
        of("i8", "count draws")
        | {"cursor": _CURSOR, "rank": "i8"}
        | of("f8", "sigma regulariser")
        | {"levels": record(of("f8", "clear warning confirm")), "slope": "f8"}
        | of("i8", "summed_from summed_to absorbed warned")
    )
    arrays = {
        "stamps": stamps,
        "fields": (record({"origin": _ORIGIN} | of("f8", "mean scale")), (width,)),
        "sums": ("f8", ((1 + members) * rank,)),
        "projection": ("f8", (rank * rank,)),
        "points": ("f4", (width * (rank + points),)),
    }
    return head, arrays, limits | {"count": p["training"], "rank": rank, "absorbed": _COUNT}


def _knn(p: Given, width: int) -> Frozen:
    most = p["capacity"]
    arrays = {
        "weights": ("f8", (width,)),
        "indices": ("i8", (most,)),
        "examples": ("f8", (width, most)),
        "codes": ("u1", (most,)),
    }
    limits = {"count": most, "slot": most - 1, "k": 255, "learned": _COUNT, "chosen_at": _COUNT}
    return of("i8", "count slot learned chosen_k chosen_at k"), arrays, limits


_METHODS: dict[str, Callable[[Given, int], Frozen]] = {
    frozen.__name__[1:]: frozen
    for frozen in (_page_hinkley, _spc, _adwin, _fcwm, _modl, _ici, _ici_window, _lsdd, _knn)
}


def state_of(kind: str, parameters: Given, width: int) -> np.dtype[Any]:
    """The state of the method called `kind`."""
    head, arrays, _ = _METHODS[kind](parameters, width)
    return extended(record(head), arrays)


def stored(kind: str, parameters: Given, width: int) -> Stored:
    """The state of a detector of the library."""
    return Stored(kind, 1, state_of(kind, parameters, width))


def stored_classifier(parameters: Given, width: int) -> list[Stored]:
    """The state of the library's just-in-time classifier: the k-NN, and then a test for each field."""
    test = {"window": 20, "training": parameters["training"], "history": 96}
    return [stored("knn", parameters, width), *[stored("ici_window", test, 1)] * width]


def is_sound(kind: str, parameters: Given, width: int, state: Members) -> bool:
    """Whether a kernel that is given this state stays within it. Version 1 of a stream had no checksum."""
    _, _, limits = _METHODS[kind](parameters, width)
    rules = [(state[name] >= 0) & (state[name] <= most) for name, most in limits.items()]
    rules += [~np.isnan(value) for value in state.values()]
    if "cursor.total" in state:
        start, stop, total = (state[f"cursor.{name}"] for name in ("start", "stop", "total"))
        slots = limits["cursor.slot"] + 1
        rules += [start >= 0, start <= stop, stop <= total, stop - start <= slots, total - stop <= slots]
        if kind == "lsdd":
            first, end = state["summed_from"], state["summed_to"]
            rules += [start <= first, first <= end, end == stop]
    for track in {"track", "features.track"} & {name.removesuffix(".held") for name in state}:
        held, shift = state[f"{track}.held"], np.clip(state[f"{track}.block_shift"], 0, 40)
        rules += [(n >= 0) & (n <= _blocks(parameters) << shift) for n in (held, state[f"{track}.changed"])]
    if kind == "knn":
        rules.append((state["k"] > 0) == (state["count"] > 0))
    return all(np.all(rule) for rule in rules)
