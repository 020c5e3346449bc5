"""The decorators that compile functions with Numba.

A *kernel* is called from Python. An *inner* function is called only by compiled code. An *entry point* is
called by its address, so that one kernel can run any mix of them and each is compiled only when it is used.
"""

import copy
import operator
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, event
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral
from numba.cpython.builtins import do_minmax
from numba.extending import intrinsic

from driftwire.detectors.jit.cache import cached

F = TypeVar("F", bound=Callable[..., Any])

_ENTRY_POINTS: dict[Callable[..., Any], Any] = {}  # keeps their code in memory


def _extreme(comparison: Callable[..., Any]) -> Any:
    def typed(typing: Any, *numbers: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return do_minmax(context, builder, kinds, cgutils.unpack_tuple(builder, args[0]), comparison)

        kinds = [unliteral(kind) for kind in numbers]
        return typing.unify_types(*kinds)(numba.types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(typed)


# Of two numbers or more. Numba's own are functions, which it would compile for each mix of types.
_BUILTINS = {"min": _extreme(operator.lt), "max": _extreme(operator.gt)}


class _Arguments(tuple[Any, ...]):
    """Numba describes a function's arguments before each of its passes, which is slow for large records."""

    def __str__(self) -> str:
        return "(...)"


class _Finished(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Numba optimises twice, to drop reference counts in between. Most of our code has none."""
        if any(function.name == "NRT_incref" for function in self._final_module.functions):
            super()._optimize_final_module()
        else:
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)


_SIGNATURES: dict[Any, Any] = {}


@contextmanager
def _remembering(typing: Any) -> Iterator[None]:
    """Numba searches all that it knows of `+` each time that it meets one. For numbers, once will do."""
    resolve = typing.resolve_function_type

    def remembered(function: Any, args: Any, keywords: Any) -> Any:
        if keywords or not all(isinstance(kind, numba.types.Number | numba.types.Boolean) for kind in args):
            return resolve(function, args, keywords)
        if (key := (function, *args)) not in _SIGNATURES:
            _SIGNATURES[key] = resolve(function, args, keywords)
        return _SIGNATURES[key]

    typing.resolve_function_type = remembered
    try:
        yield
    finally:
        typing.resolve_function_type = resolve


class _Compiler(Compiler):  # type: ignore[misc]
    """Numba's, with the savings above."""

    library: type[JITCodeLibrary] = _Finished

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        self.state.args = _Arguments(self.state.args)
        if func.__module__.startswith("driftwire."):
            ours = FunctionType(
                func.__code__, _BUILTINS | func.__globals__, None, func.__defaults__, func.__closure__
            )
            ours.__module__, ours.__qualname__, func = func.__module__, func.__qualname__, ours
        with _remembering(self.state.typingctx):
            return super().compile_extra(func)


_KERNEL = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": _Compiler}


def kernel(function: F) -> F:
    """Compile `function` on its first call. It releases the GIL, and divides by zero as NumPy does."""
    return cast(F, cached(numba.njit(**_KERNEL)(function), function))


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a caller, and optimised there.

    Numba would optimise it and make machine code at every level of calls, which triples the time to compile.
    """

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        # There is no machine code to point at a Python environment, and none of it needs one.
        unloaded = copy.copy(self._codegen)
        unloaded.set_env = lambda _name, _environment: None
        return unloaded


class _InnerCompiler(_Compiler):
    library = _Unfinished


_INNER = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
    "nopython": True,
    "fastmath": False,  # or it would be that of whichever caller is compiled first
}


class _InnerDispatcher(CPUDispatcher):  # type: ignore[misc]
    """Numba would compile a function again for each constant that it is called with."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        plain = {name: unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template([unliteral(kind) for kind in args], plain)


def _inner(function: F, **options: Any) -> F:
    return cast(F, _InnerDispatcher(function, targetoptions=_INNER | options, pipeline_class=_InnerCompiler))


def inner(function: F) -> F:
    """A part of a kernel: it is compiled and cached with the kernel that calls it.

    Never call it from Python. It counts no references, so it takes memory from `scratch`, not from NumPy.
    """
    return _inner(function)


def inlined(function: F) -> F:
    """An `inner` function on every reading's path. It is copied into each caller, which saves the call."""
    return _inner(function, forceinline=True)


def vectorised(function: F) -> F:
    """An `inner` function whose sums may be taken in any order, which lets its loops use SIMD."""
    return _inner(function, fastmath={"reassoc", "contract", "nsz", "nnan"})


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], object]) -> None:
        self._callback = callback

    def on_start(self, _event: Any) -> None:
        self._callback()

    def on_end(self, _event: Any) -> None:
        pass


def on_compiling(callback: Callable[[], object]) -> AbstractContextManager[None]:
    """Within it, `callback` is called before each function that was not in the cache is compiled."""
    return cast(AbstractContextManager[None], event.install_listener("numba:compile", _Listener(callback)))


def entry_point(adapter: Callable[..., int], target: Callable[..., Any]) -> int:
    """The address of `adapter`, compiled for `memory.call`: it takes integers, and returns one.

    An adapter is a closure that turns addresses into records and calls `target`, whose name it is given.
    """
    if target not in _ENTRY_POINTS:
        adapter.__module__, adapter.__qualname__ = target.__module__, f"{target.__qualname__}_entry"
        signature = (numba.int64,) * adapter.__code__.co_argcount, numba.int64
        compiled = cached(
            CFunc(adapter, signature, {}, {"error_model": "numpy", "_nrt": False}, _Compiler), adapter
        )
        compiled.compile()
        _ENTRY_POINTS[target] = compiled
    # The function itself, without the wrapper that would give it C's way of calling.
    compiled = _ENTRY_POINTS[target]
    return int(compiled._library.get_pointer_to_function(compiled.native_name.removeprefix("cfunc.")))
