"""Rules for what acts on each element alone. Truth values and whole numbers are float64 in the graph too."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from harcube.export.tracing.arrays import Traced, UntraceableError, any_traced, rule


def _operator(name: str, *operands: Any) -> Traced:
    traced = any_traced(operands)
    recorder = traced.recorder
    shape = np.broadcast_shapes(*(np.shape(operand) for operand in operands))
    inputs = [
        operand.name(len(shape)) if isinstance(operand, Traced) else recorder.constant(operand)
        for operand in operands
    ]
    if name == "Where":
        inputs[0] = recorder.cast(inputs[0], bool)
    if name == "Atan":  # ONNX Runtime has it in float32 only.
        inputs[0] = recorder.cast(inputs[0], np.float32)
    result = recorder.add(name, *inputs)
    is_float64 = name not in ("Atan", "Equal", "Less", "LessOrEqual")
    return traced.output(result if is_float64 else recorder.cast(result, float), shape)


def _power(base: Any, exponent: Any) -> Any:
    if np.ndim(exponent) == 0 and not isinstance(exponent, Traced) and exponent in (1, 2, 3, 4):
        return reduce(np.multiply, [base] * int(exponent))
    return _operator("Pow", base, exponent)


def _floor(x: Any) -> Any:
    nearest = np.rint(x)
    return nearest - (nearest > x)


def _arctan2(y: Any, x: Any) -> Any:
    """A first guess in float32, and one step of Newton's method."""
    guess = _operator("Atan", y / np.where(x == 0, 1e-30, x)) + np.where(y < 0, -np.pi, np.pi) * (x < 0)
    sine = np.sin(guess)
    cosine = np.cos(guess)
    return guess + (y * cosine - x * sine) / np.maximum(x * cosine + y * sine, 1e-300)


_OPERATORS = {
    "add": "Add",
    "subtract": "Sub",
    "multiply": "Mul",
    "divide": "Div",
    "negative": "Neg",
    "absolute": "Abs",
    "sign": "Sign",
    "sqrt": "Sqrt",
    "exp": "Exp",
    "log": "Log",
    "sin": "Sin",
    "rint": "Round",
    "maximum": "Max",
    "minimum": "Min",
    "equal": "Equal",
    "less": "Less",
    "less_equal": "LessOrEqual",
}
_REAL: dict[str, Callable[..., Any]] = {
    **{ufunc: partial(_operator, name) for ufunc, name in _OPERATORS.items()},
    **dict.fromkeys(("logical_and", "bitwise_and"), np.minimum),
    **dict.fromkeys(("logical_or", "bitwise_or"), np.maximum),
    **dict.fromkeys(("logical_not", "invert"), lambda x: 1 - x),
    **dict.fromkeys(("not_equal", "logical_xor", "bitwise_xor"), lambda a, b: 1.0 - (a == b)),
    "greater": lambda a, b: b < a,
    "greater_equal": lambda a, b: b <= a,
    "square": lambda x: x * x,
    "power": _power,
    "hypot": lambda a, b: np.sqrt(a * a + b * b),
    "floor": _floor,
    "remainder": lambda a, b: a - b * np.floor(a / b),
    "log2": lambda x: np.log(x) / np.log(2),
    "log10": lambda x: np.log(x) / np.log(10),
    "log1p": lambda x: np.log(1 + x),
    "cos": lambda x: np.sin(x + np.pi / 2),
    "tanh": lambda x: np.sign(x) * (2 / (1 + np.exp(-2 * np.abs(x))) - 1),
    "arcsinh": lambda x: np.sign(x) * np.log(np.abs(x) + np.sqrt(x * x + 1)),
    "arctan2": _arctan2,
    "arctan": lambda x: _arctan2(x, np.float64(1)),
    "arcsin": lambda x: _arctan2(x, np.sqrt(1 - x * x)),
    "arccos": lambda x: _arctan2(np.sqrt(1 - x * x), x),
}


def complex_from(real: Any, imaginary: Any) -> Traced:
    traced = any_traced([real, imaginary])
    return traced.like(real).with_imaginary(imaginary)


def product(times: Callable[[Any, Any], Any], a: Any, b: Any) -> Traced:
    """Of which one at least is complex."""
    if not np.iscomplexobj(a):
        return complex_from(times(a, b.real), times(a, b.imag))
    if not np.iscomplexobj(b):
        return complex_from(times(a.real, b), times(a.imag, b))
    real = times(a.real, b.real) - times(a.imag, b.imag)
    return complex_from(real, times(a.real, b.imag) + times(a.imag, b.real))


def _complex_quotient(a: Any, b: Any) -> Traced:
    if np.iscomplexobj(b):
        return _complex_quotient(a * np.conjugate(b), b.real**2 + b.imag**2)
    return complex_from(a.real / b, a.imag / b)


_COMPLEX: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: complex_from(a.real + b.real, a.imag + b.imag),
    "subtract": lambda a, b: complex_from(a.real - b.real, a.imag - b.imag),
    "multiply": partial(product, np.multiply),
    "divide": _complex_quotient,
    "absolute": lambda z: np.hypot(z.real, z.imag),
    "conjugate": lambda z: complex_from(z.real, -z.imag),
    "exp": lambda z: np.exp(z.real) * complex_from(np.cos(z.imag), np.sin(z.imag)),
}


def widened(values: Any) -> Any:
    if isinstance(values, Traced):
        return values if values.dtype.kind == "c" else Traced(values.recorder, values.numbers)
    return np.asarray(values, complex if np.iscomplexobj(values) else float)


def narrowed(result: Any, dtype: np.dtype) -> Any:
    """A result whose values are those of `dtype`. It is rounded to float32 only where the code casts it."""
    if not isinstance(result, Traced):
        return result.astype(dtype)
    return Traced(result.recorder, result.numbers, float if dtype == np.float32 else dtype)


def example(values: Any) -> Any:
    """An ordinary array of the same shape and type, from which NumPy itself tells those of a result."""
    return np.ones(values.shape, values.dtype) if isinstance(values, Traced) else values


@rule(*_REAL, *_COMPLEX)
def _ufunc(ufunc: np.ufunc, *operands: Any) -> Any:
    with np.errstate(all="ignore"):
        dtype = ufunc(*map(example, operands)).dtype
    rules = _COMPLEX if any(map(np.iscomplexobj, operands)) else _REAL
    if ufunc.__name__ not in rules or (ufunc.__name__.startswith("bitwise") and dtype.kind != "b"):
        raise UntraceableError(f"{ufunc.__name__} of {dtype}")
    return narrowed(rules[ufunc.__name__](*map(widened, operands)), dtype)


@rule("where")
def _where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    dtype = np.where(True, example(chosen), example(otherwise)).dtype
    return narrowed(_operator("Where", condition, chosen, otherwise), dtype)


@rule("clip")
def _clip(_: Any, values: Any, low: Any = None, high: Any = None) -> Any:
    values = values if low is None else np.maximum(values, low)
    return values if high is None else np.minimum(values, high)


@rule("angle")
def _angle(_: Any, values: Traced) -> Any:
    return np.arctan2(values.imag, values.real)


@rule("interp")
def _interpolated(_: Any, values: Any, knots: Any, heights: Any) -> Any:
    ramps = np.clip((values[..., None] - np.asarray(knots[:-1])) / np.diff(knots), 0, 1)
    return heights[0] + ramps @ np.diff(heights)


@rule("shape", "ndim", "size", "iscomplexobj", "zeros_like", "empty_like", "ones_like", "full_like")
def _of_layout(function: Any, values: Traced, *arguments: Any, **options: Any) -> Any:
    result = function(example(values), *arguments, **options)
    return values.like(result) if isinstance(result, np.ndarray) else result
