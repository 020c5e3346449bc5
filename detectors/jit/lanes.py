"""Eight floats that compiled code works on at once, with vector instructions.

`Lanes` have `+ - * /` and `abs`, with each other or with a number, and `< <= > >= == !=`, which give 1.0
or 0.0 in each lane. The order of every sum is fixed, so all processors give the same result.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, models, register_model

LANES = 8
Lanes = Any  # inside a kernel; Numba checks the types

_INT = ir.IntType(32)


class _Type(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Type)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Type) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def _pick(builder: Any, a: Any, b: Any, places: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(places)), list(places)))


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """With each number copied to all lanes."""
    kind, vectors = signature.return_type, []
    for value, given in zip(args, signature.args, strict=True):
        if not isinstance(given, _Type):
            number = context.cast(builder, value, given, kind.dtype)
            first = builder.insert_element(context.get_constant_undef(kind), number, _INT(0))
            vectors.append(_pick(builder, first, first, [0] * LANES))
        else:
            vectors.append(value)
    return vectors


def _signature(*args: Any) -> Any:
    """None unless they are lanes of one precision, or numbers beside those."""
    kinds = {kind for kind in args if not isinstance(kind, types.Number | types.Boolean)}
    return kind(*args) if len(kinds) == 1 and isinstance(kind := kinds.pop(), _Type) else None


def _define(function: Any, count: int, emit: Callable[..., Any]) -> None:
    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, args: Any, _keywords: Any) -> Any:
            return _signature(*args)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature, args))

    infer_global(function)(Typing)
    lower_builtin(function, *[_Type] * count)(lower)
    for number in (types.Number, types.Boolean) if count == 2 else ():
        lower_builtin(function, _Type, number)(lower)
        lower_builtin(function, number, _Type)(lower)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a.type(1.0), a.type(0.0))


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _builtin(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        whole, kind = (
            f"llvm.{name}.v{LANES}{a.type.element.intrinsic_name}",
            ir.FunctionType(a.type, [a.type]),
        )
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, whole), [a])

    return emit


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), 2, getattr(ir.IRBuilder, _instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), 2, _comparison(_sign))
_define(abs, 1, _builtin("fabs"))


def _each(emit: Callable[..., Any], *args: Any) -> Any:
    return _signature(*args), lambda *call: emit(call[1], *_operands(*call))


@intrinsic  # type: ignore[untyped-decorator]
def minimum(_typing: Any, a: Any, b: Any) -> Any:
    return _each(_extreme("<"), a, b)


@intrinsic  # type: ignore[untyped-decorator]
def maximum(_typing: Any, a: Any, b: Any) -> Any:
    return _each(_extreme(">"), a, b)


@intrinsic  # type: ignore[untyped-decorator]
def floor(_typing: Any, lanes: Any) -> Any:
    return _each(_builtin("floor"), lanes)


@intrinsic  # type: ignore[untyped-decorator]
def shifted(_typing: Any, first: Any, lanes: Any) -> Any:
    """`shifted(first, lanes)`: a number, and then all but the last lane."""
    return _each(lambda builder, a, b: _pick(builder, a, b, [0, *range(LANES, 2 * LANES - 1)]), first, lanes)


def _reduced(emit: Callable[..., Any], lanes: Any, first: int = 0, count: int = LANES) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        rest = _pick(builder, args[0], args[0], range(first, first + count))
        while half := rest.type.count // 2:
            rest = emit(builder, *(_pick(builder, rest, rest, range(at, at + half)) for at in (0, half)))
        return context.cast(builder, builder.extract_element(rest, _INT(0)), lanes.dtype, types.float64)

    return types.float64(lanes), generate


@intrinsic  # type: ignore[untyped-decorator]
def total(_typing: Any, lanes: Any) -> Any:
    return _reduced(ir.IRBuilder.fadd, lanes)


@intrinsic  # type: ignore[untyped-decorator]
def lowest(_typing: Any, lanes: Any) -> Any:
    return _reduced(_extreme("<"), lanes)


@intrinsic  # type: ignore[untyped-decorator]
def highest(_typing: Any, lanes: Any) -> Any:
    return _reduced(_extreme(">"), lanes)


@intrinsic  # type: ignore[untyped-decorator]
def doubles(_typing: Any, lanes: Any) -> Any:
    """`doubles(lanes)`: the same numbers as float64."""
    return _Type(types.float64)(lanes), lambda _context, builder, _signature, args: _as(
        builder, args[0], "f64"
    )


@intrinsic  # type: ignore[untyped-decorator]
def singles(_typing: Any, lanes: Any) -> Any:
    """`singles(lanes)`: the nearest float32."""
    return _Type(types.float32)(lanes), lambda _context, builder, _signature, args: _as(
        builder, args[0], "f32"
    )


def _as(builder: Any, vector: Any, name: str) -> Any:
    if vector.type.element.intrinsic_name == name:
        return vector
    if name == "f64":
        return builder.fpext(vector, ir.VectorType(ir.DoubleType(), LANES))
    if name == "f32":
        return builder.fptrunc(vector, ir.VectorType(ir.FloatType(), LANES))
    whole = builder.fptosi(vector, ir.VectorType(_INT, LANES))
    return builder.trunc(whole, ir.VectorType(ir.IntType(8), LANES))


def _place(context: Any, builder: Any, kind: Any, view: Any, at: Any) -> Any:
    array = context.make_array(kind)(context, builder, view)
    for index in (at, builder.add(at, at.type(LANES - 1))) if context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, index, array.nitems)
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(builder.gep(array.data, [at]), vector.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load(_typing: Any, view: Any, _at: Any) -> Any:
    """`load(view, at)`: eight floats of a contiguous array, which is read as if it were flat."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load(_place(context, builder, view, *args), align=1)

    return _Type(view.dtype)(view, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def store(_typing: Any, view: Any, _at: Any, lanes: Any) -> Any:
    """`store(view, at, lanes)`: the inverse of `load`. The array may also be one of bytes."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        place = _place(context, builder, view, *args[:2])
        builder.store(_as(builder, args[2], place.type.pointee.element.intrinsic_name), place, align=1)
        return context.get_dummy_value()

    return types.none(view, types.int64, lanes), generate
