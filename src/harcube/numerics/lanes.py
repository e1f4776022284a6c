"""Short vectors of float32, or float64 after `widen`, for Numba kernels.

They are LLVM's generic vectors, so the same source becomes SSE, AVX or NEON code. `+ - * / < <= == &` work
lane by lane, and a plain number stands for a vector full of it. The functions exist in compiled code only.
"""

import operator
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from harcube.numerics.compiling import cached_njit

# Kernels allocate nothing, so they can do without reference counts, which cost more than a small node.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inner_kernel = njit(**_OPTIONS, **_NO_WRAPPERS)
# A call copies every field of every array in its arguments, which can cost more than a small node.
inlined_kernel = njit(forceinline=True, **_OPTIONS, **_NO_WRAPPERS)

signed: Any = np.int64
double: Any = np.float64
unsigned: Any = np.uint64  # as an index, it spares the test for a negative one

Vector = Any
intrinsic: Any = extending.intrinsic  # Its own annotations count the typing context as an argument.

_INT = ir.IntType(32)
_ELEMENTS = {types.float32: ir.FloatType(), types.float64: ir.DoubleType(), types.boolean: ir.IntType(1)}
_CACHE_LINE_FLOATS = 16


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point. Numba's cache watches its file alone, so its name tracks those it may call."""
    neighbours = sorted(Path(function.__code__.co_filename).parent.glob("*_kernels.py"))
    shared = b"".join(path.read_bytes() for path in [Path(__file__), *neighbours])
    function.__qualname__ += f"_{zlib.crc32(shared):08x}"
    return cached_njit(nogil=True, **_OPTIONS)(function)


def aligned_zeros(size: int) -> np.ndarray:
    """Float32 that starts on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + _CACHE_LINE_FLOATS, np.float32)
    skip = -spare.ctypes.data // 4 % _CACHE_LINE_FLOATS
    return spare[skip : skip + size]


class _Lanes(types.Type):
    def __init__(self, count: int, element: Any = types.float32) -> None:
        self.count = count
        self.element = element
        super().__init__(f"harcube.{element}x{count}")


def _vector(kind: _Lanes) -> Any:
    return ir.VectorType(_ELEMENTS[kind.element], kind.count)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _vector(kind))


def _compiled_only() -> Callable[..., Any]:
    def function(*arguments: Any) -> Any:
        raise TypeError("Vectors exist only inside Numba kernels: unset NUMBA_DISABLE_JIT.")

    return function


def _spread(context: Any, builder: Any, value: Any, kind: Any, like: _Lanes) -> Any:
    if isinstance(kind, _Lanes):
        return value
    empty = ir.Constant(_vector(like), None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, like.element), _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, like.count), None))


def _lanewise(emit: Callable[..., Any], arity: int, function: Any = None, *, element: Any = None) -> Any:
    """Teach Numba `function` for any mix of vectors and numbers that holds a vector."""
    function = function or _compiled_only()

    def operands(kinds: Any) -> _Lanes | None:
        return next((kind for kind in reversed(kinds) if isinstance(kind, _Lanes)), None)

    def result(*kinds: Any) -> _Lanes | None:
        like = operands(kinds)
        return like and _Lanes(like.count, element or like.element)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        like = operands(signature.args) if element else signature.return_type
        assert like
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind, like) for value, kind in pairs))

    typers: dict[int, Any] = {
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        3: lambda a, b, c: result(a, b, c),
    }
    type_callable(function)(lambda context: typers[arity])
    for first_vector in range(arity):
        after = [types.Any] * (arity - first_vector - 1)
        lower_builtin(function, *[types.Number] * first_vector, _Lanes, *after)(lower)
    return function


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(a.type, [a.type] * 3)
    name = f"llvm.fmuladd.v{a.type.count}{a.type.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a, b, c])


def _absolute(builder: Any, vector: Any) -> Any:
    name = f"llvm.fabs.v{vector.type.count}{vector.type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector.type, [vector.type]), name
    )
    return builder.call(function, [vector])


def _least_size(builder: Any, a: Any, b: Any) -> Any:
    """Floats that are not negative sort as their bits do, and the integer minimum is faster."""
    first, second = (builder.bitcast(value, ir.VectorType(_INT, a.type.count)) for value in (a, b))
    return builder.bitcast(builder.select(builder.icmp_signed("<", first, second), first, second), a.type)


def _widen(builder: Any, vector: Any) -> Any:
    return builder.fpext(vector, ir.VectorType(ir.DoubleType(), vector.type.count))


def _power_of_two(builder: Any, exponent: Any) -> Any:
    whole = ir.VectorType(_INT, exponent.type.count)
    biased = builder.add(builder.fptosi(exponent, whole), ir.Constant(whole, 127))
    return builder.bitcast(builder.shl(biased, ir.Constant(whole, 23)), exponent.type)


for _operators, _emit in (
    ((operator.add, operator.iadd), ir.IRBuilder.fadd),
    ((operator.sub, operator.isub), ir.IRBuilder.fsub),
    ((operator.mul,), ir.IRBuilder.fmul),
    ((operator.truediv,), ir.IRBuilder.fdiv),
):
    for _operator in _operators:
        _lanewise(_emit, 2, _operator)
_lanewise(lambda builder, a, b: builder.fcmp_ordered("<", a, b), 2, operator.lt, element=types.boolean)
_lanewise(lambda builder, a, b: builder.fcmp_ordered("<=", a, b), 2, operator.le, element=types.boolean)
_lanewise(lambda builder, a, b: builder.fcmp_ordered("==", a, b), 2, operator.eq, element=types.boolean)
_lanewise(ir.IRBuilder.and_, 2, operator.and_, element=types.boolean)

where = _lanewise(ir.IRBuilder.select, 3)  # a vector must be among the choices
widen = _lanewise(_widen, 1, element=types.float64)
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b), 2)
maximum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), 2)
absolute = _lanewise(_absolute, 1)
least_size = _lanewise(_least_size, 2)  # the minimum of float32 that are not negative
multiply_add = _lanewise(_multiply_add, 3)  # a × b + c
power_of_two = _lanewise(_power_of_two, 1)  # for whole exponents from −126 to 127; −127 gives 0


def _pointer(context: Any, builder: Any, kind: Any, array: Any, start: Any, count: int) -> Any:
    array = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, start.type(count - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [start]), _vector(_Lanes(count, kind.dtype)).as_pointer())


def _holds(array: Any, element: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == element


def _makers(count: int) -> tuple[Any, Any]:
    """`load(array, flat_index)` and `full(number)` for vectors of `count` lanes."""
    load = _compiled_only()
    full = _compiled_only()
    type_callable(load)(
        lambda _: lambda array, start: _Lanes(count) if _holds(array, types.float32) else None
    )
    type_callable(full)(lambda _: lambda number: _Lanes(count))

    @lower_builtin(load, types.Array, types.Integer)
    def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.cast(builder, values[1], signature.args[1], types.intp)
        return builder.load(_pointer(context, builder, signature.args[0], values[0], start, count), align=4)

    @lower_builtin(full, types.Number)
    def _full(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[0], signature.args[0], _Lanes(count))

    return load, full


load8, full8 = _makers(8)
load16, full16 = _makers(16)
store = _compiled_only()  # store(array, flat_index, vector)
lane = _compiled_only()  # lane(vector, index)
any_lane = _compiled_only()  # any_lane(comparison)
type_callable(any_lane)(lambda _: lambda mask: types.boolean)
type_callable(store)(
    lambda _: lambda array, start, vector: types.none if _holds(array, vector.element) else None
)
type_callable(lane)(lambda _: lambda vector, index: vector.element)


@lower_builtin(store, types.Array, types.Integer, _Lanes)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, start, vector = signature.args
    first = context.cast(builder, values[1], start, types.intp)
    builder.store(values[2], _pointer(context, builder, array, values[0], first, vector.count), align=4)
    return context.get_dummy_value()


@lower_builtin(lane, _Lanes, types.Integer)
def _lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


@lower_builtin(any_lane, _Lanes)
def _any_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    bits = ir.IntType(signature.args[0].count)
    return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))


@intrinsic
def transpose16(typing: Any, source: Any, start: Any, stride: Any, target: Any, at: Any) -> Any:
    """Copy 16 rows of 16 float32, `stride` apart from `start` on, to `target[at : at + 256]` by column."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def place(kind: Any, array: Any, first: Any, step: Any, i: int) -> Any:
            return _pointer(
                context, builder, kind, array, builder.add(first, builder.mul(step, step.type(i))), 16
            )

        rows = [builder.load(place(source, values[0], values[1], values[2], i), align=4) for i in range(16)]
        halves = [[half + i // 2 + i % 2 * 16 for i in range(16)] for half in (0, 8)]
        zips = [ir.Constant(ir.VectorType(_INT, 16), half) for half in halves]
        for _ in range(4):
            rows = [builder.shuffle_vector(rows[i], rows[i + 8], half) for i in range(8) for half in zips]
        for i, row in enumerate(rows):
            builder.store(row, place(target, values[3], values[4], values[4].type(16), i), align=4)
        return context.get_dummy_value()

    if _holds(source, types.float32) and _holds(target, types.float32):
        return types.none(source, types.intp, types.intp, target, types.intp), lower
    return None
