"""Keeps machine code on disk, under a key that covers everything that went into it.

Numba freezes the functions and constants that a kernel names, but its own cache notices edits to the kernel's
file only. The key here follows those names, through every module, and hashes what they stand for.

The files lie beside the source, or in the user's cache folder where the install is read-only. A process that
needs what another is compiling waits for it, so processes that start together share the work.
"""

import functools
import hashlib
import os
import pickle
import sys
import time
import types
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

LONGEST_WAIT_SECONDS = 180  # for another process, which may have been stopped
_PLAIN = (bool, int, float, complex, str, bytes, type(None), type(...), slice, np.generic, np.dtype)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@functools.cache
def _toolchain() -> str:
    """The compiler, and this package's own extensions of it."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return _digest(sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK, sources)


def _code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_objects(constant)


def _is_library(module: types.ModuleType) -> bool:
    return module.__name__.partition(".")[0] in {"numpy", "numba", *sys.stdlib_module_names}


def _describe(value: Any, names: list[str]) -> object:
    """What Numba makes of a global. `names` are those that the function uses, as attributes or otherwise."""
    if hasattr(value, "py_func"):
        return fingerprint(value.py_func), sorted(map(str, value.targetoptions.get("fastmath") or ()))
    if isinstance(value, types.ModuleType):
        own = {} if _is_library(value) else vars(value)
        return value.__name__, [_describe(own[name], names) for name in names if name in own]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_describe(item, names) for item in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, _PLAIN):
        return value
    return getattr(value, "__name__", ""), getattr(value, "_fields", ())  # a class, or an intrinsic


@functools.cache
def fingerprint(function: Callable[..., Any]) -> str:
    """A hash of a function's bytecode, and of all the functions and constants that it can reach."""
    codes = list(_code_objects(function.__code__))
    names = [name for code in codes for name in code.co_names]
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    used += [function.__defaults__, *(code.co_consts for code in codes)]
    described = [_describe(value, names) for value in used]
    return _digest(function.__module__, function.__qualname__, [c.co_code for c in codes], names, described)


class _Files:
    """One file for each function and signature. There is no index, which workers would race to write."""

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self._folder, self._function = Path(folder), function
        self.claims = ExitStack()  # on what this process is compiling

    def _path(self, key: Any) -> Path:
        name = f"{self._function.__module__}.{self._function.__qualname__}".replace("<", "").replace(">", "")
        return self._folder / f"{name}-{_digest(key)}.nbc"

    def _stamp(self) -> bytes:
        return _digest(_toolchain(), fingerprint(self._function)).encode()

    def load(self, key: Any) -> Any:
        if (found := self._read(key)) is None:
            self._claim(key)
            return self._read(key)
        return found

    def _claim(self, key: Any) -> None:
        deadline = time.monotonic() + LONGEST_WAIT_SECONDS
        with suppress(OSError, ImportError):  # without a lock, both processes compile
            import fcntl  # the library also runs where there is none

            lock = self.claims.enter_context(self._path(key).with_suffix(".lock").open("a"))
            while time.monotonic() < deadline:
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    return
                except BlockingIOError:
                    time.sleep(0.02)

    def _read(self, key: Any) -> Any:
        with suppress(OSError):
            content, stamp = self._path(key).read_bytes(), self._stamp()
            if content.startswith(stamp):
                return pickle.loads(content[len(stamp) :])
        return None

    def save(self, key: Any, data: Any) -> None:
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(self._stamp() + serialize.dumps(data))
            os.replace(draft, self._path(key))
        except OSError:  # a full disk costs only a compilation at the next start
            draft.unlink(missing_ok=True)


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, function)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return str(sig), codegen.magic_tuple(), sys.version_info[:2]


def cached(compiled: Any, function: Callable[..., Any]) -> Any:
    """Have a dispatcher or a C callback keep its code on disk."""
    with suppress(RuntimeError):  # no writable folder anywhere: compile in each process
        cache = compiled._cache = _Cache(function)
        compile_or_load = compiled.compile

        def claiming(*signature: Any) -> Any:
            with global_compiler_lock, cache._cache_file.claims:
                return compile_or_load(*signature)

        compiled.compile = claiming
    return compiled
