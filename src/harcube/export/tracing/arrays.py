"""The array that stands in for NumPy's, and hands each NumPy call to the rule of that name."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from harcube.export.tracing.recorder import GraphRecorder

RULES: dict[str, Callable[..., Any]] = {}
"""By a function's name. A rule takes the function, then its arguments."""
_METHODS = ("reshape", "transpose", "swapaxes", "ravel", "flatten", "squeeze", "copy")


class UntraceableError(Exception):
    """The code does something that a graph of fixed shapes cannot."""


def rule(*names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        RULES.update(dict.fromkeys(names, function))
        return function

    return register


class Traced(NDArrayOperatorsMixin):
    """`numbers` are the recorder's. A complex element has one number for each of its two parts."""

    def __init__(self, recorder: GraphRecorder, numbers: Any, dtype: Any = float) -> None:
        self.recorder = recorder
        self.numbers = np.asarray(numbers)
        self.dtype = np.dtype(dtype)
        self.shape = self.numbers.shape
        self.ndim = self.numbers.ndim
        self.size = self.numbers.size

    @property
    def is_constant(self) -> bool:
        if self.dtype.kind == "c":
            return self.real.is_constant and self.imag.is_constant
        return bool((self.numbers < 0).all())

    @property
    def real(self) -> "Traced":
        return Traced(self.recorder, self.numbers.real.astype(int)) if self.dtype.kind == "c" else self

    @property
    def imag(self) -> "Traced":
        if self.dtype.kind != "c":
            return self.like(np.zeros(self.shape))
        return Traced(self.recorder, self.numbers.imag.astype(int))

    @property
    def T(self) -> "Traced":
        return self.moved(self.numbers.T)

    def moved(self, numbers: Any) -> "Traced":
        return Traced(self.recorder, numbers, self.dtype)

    def like(self, values: Any) -> "Traced":
        """Any array, as one of this recorder."""
        if isinstance(values, Traced):
            return values
        if first_traced(values) is not None:
            return self.like(call(np.stack, [self.like(row) for row in values]))
        values = np.asarray(values)
        if values.dtype.kind == "c":
            return self.like(values.real).with_imaginary(values.imag)
        return Traced(self.recorder, self.recorder.number_constant(values), values.dtype)

    def with_imaginary(self, part: Any) -> "Traced":
        return Traced(self.recorder, self.numbers + 1j * self.like(part).numbers, complex)

    def output(self, name: str, shape: tuple[int, ...], dtype: Any = float) -> "Traced":
        return Traced(self.recorder, self.recorder.number_output(name, shape), dtype)

    def name(self, ndim: int = 0) -> str:
        """In the graph, with leading axes of length 1 up to `ndim`."""
        return self.recorder.assembled(self.numbers[(None,) * (ndim - self.ndim) + (...,)])

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        dtype = np.dtype(dtype)
        if self.is_constant:
            return self.like(np.asarray(self).astype(dtype))
        if dtype.kind == "c" and self.dtype.kind != "c":
            return self.with_imaginary(self.imag)
        if dtype.kind == "b" and self.dtype.kind != "b":
            return self != 0
        if self.dtype.kind == "f" and not np.can_cast(self.dtype, dtype):
            rounded = self.recorder.cast(self.name(), np.float32 if dtype.kind == "f" else np.int64)
            return self.output(self.recorder.cast(rounded, float), self.shape, dtype)
        return Traced(self.recorder, self.numbers.copy() if copy else self.numbers, dtype)

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator["Traced"]:
        return (self.moved(row) for row in self.numbers)

    def __getitem__(self, key: Any) -> Any:
        key = folded(key)
        if first_traced(key) is not None:
            return RULES["look_up"](None, self, key)
        return self.moved(self.numbers[key])

    def __setitem__(self, key: Any, values: Any) -> None:
        key = folded(key)
        if isinstance(key, Traced) and key.dtype == bool and first_traced(values) is None:
            self[...] = np.where(key[(...,) + (None,) * (self.ndim - key.ndim)], np.asarray(values), self)
        else:
            self.numbers[key] = self.like(values).astype(self.dtype).numbers

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if not self.is_constant:
            raise UntraceableError("a branch or an index that depends on the samples")
        if self.dtype.kind == "c":
            return np.asarray(self.real) + 1j * np.asarray(self.imag)
        return self.recorder.values(self.numbers).astype(dtype or self.dtype)

    def __bool__(self) -> bool:
        return bool(np.asarray(self))

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return lambda *arguments, **options: self.moved(
                getattr(self.numbers, name)(*arguments, **options)
            )
        if name.startswith("_") or not hasattr(np.ndarray, name) or not hasattr(np, name):
            raise AttributeError(name)
        return partial(getattr(np, name), self)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return call(function, *arguments, **options)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any, **options: Any) -> Any:
        return call(ufunc if method == "__call__" else getattr(ufunc, method), *arguments, **options)


class Constant(np.ndarray):
    """An ordinary array, except that a traced one can index it."""

    def __getitem__(self, key: Any) -> Any:
        traced = first_traced(key)
        return super().__getitem__(key) if traced is None else traced.like(self)[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(np.ndarray)[()] if not array.ndim else array.view(Constant)


def traced_input(recorder: GraphRecorder, name: str, shape: tuple[int, ...], dtype: type = float) -> Traced:
    """One window of a new input of the graph."""
    return Traced(recorder, recorder.add_input(name, shape), dtype)


def first_traced(value: Any) -> Traced | None:
    """Among nested lists and tuples."""
    if isinstance(value, list | tuple):
        return next((found for item in value if (found := first_traced(item)) is not None), None)
    return value if isinstance(value, Traced) else None


def any_traced(values: Any) -> Traced:
    """One of a rule's arguments. A rule is only called when there is one."""
    traced = first_traced(values)
    assert traced is not None
    return traced


def as_traced(values: Any) -> Traced:
    """A traced array, or nested lists with some, as one array."""
    return any_traced(values).like(values)


def folded(value: Any) -> Any:
    """With NumPy's own arrays for the traced ones that do not depend on the samples."""
    if type(value) in (list, tuple):
        return type(value)(map(folded, value))
    return np.asarray(value).view(Constant) if isinstance(value, Traced) and value.is_constant else value


def call(function: Any, *arguments: Any, **options: Any) -> Any:
    """Records a call that depends on the samples, and simply makes any other."""
    target = options.pop("out", None)
    written = options.pop("where", True) if target is not None else True
    given = folded(arguments)
    options = {name: folded(value) for name, value in options.items()}
    if first_traced([given, list(options.values())]) is None:
        result = function(*given, **options)
        if type(result) is np.ndarray and result.ndim:
            result = result.view(Constant)
    elif function.__name__ in RULES:
        result = RULES[function.__name__](function, *given, **options)
    else:
        raise UntraceableError(f"the function {function.__name__}")
    target = target[0] if isinstance(target, tuple) else target
    if written is not True:
        result = np.where(written, result, target)
    # An ordinary array cannot take traced values, but `total += traced` goes on with what is returned.
    if target is None or (isinstance(result, Traced) and not isinstance(target, Traced)):
        return result
    target[...] = result
    return target
