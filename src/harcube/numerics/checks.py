"""The checks of every estimator's parameters and input. Compiled kernels check nothing, and rely on these."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError

from harcube.errors import InputError
from harcube.numerics.shortcuts import all_finite


def is_count(value: Any, least: int = 1) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def is_positive(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < np.inf


def require(name: str, value: Any, valid: bool, expected: str) -> None:
    if not valid:
        raise InputError(f"{name} is {value!r}: give {expected}.")


def whole_number(name: str, value: Any, least: int = 1) -> int:
    require(name, value, is_count(value, least), f"a whole number of at least {least}")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    require(name, value, is_positive(value), "a number above 0")
    return float(value)


def as_windows(X: Any, fitted: Sequence[int | None] | None = None) -> np.ndarray:
    """`fitted` is the channels and samples seen in training; None in it allows any number."""
    return _finite(X, np.float32, ("windows", "channels", "samples"), fitted)


def as_table(X: Any, columns: int | None = None, dtype: Any = np.float64) -> np.ndarray:
    """`columns` is the number seen in training. With no `dtype`, floating-point numbers keep theirs."""
    return _finite(X, dtype, ("windows", "features"), None if columns is None else [columns])


def training_table(estimator: Any, X: Any, dtype: Any = None) -> np.ndarray:
    """`X` as a table of finite numbers. The estimator remembers its width."""
    table = as_table(X, None, dtype)
    estimator.n_features_in_ = table.shape[1]
    return table


def matching_table(estimator: Any, X: Any, dtype: Any = None) -> np.ndarray:
    """`X` as a table of finite numbers, as wide as the one that the estimator learnt from."""
    if not hasattr(estimator, "n_features_in_"):
        raise NotFittedError(f"{type(estimator).__name__} is not fitted: call fit first.")
    return as_table(X, estimator.n_features_in_, dtype)


def encoded(values: Any, n_windows: int, what: str = "label") -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, sorted, and each window's index among them."""
    values = np.asarray(values)
    if values.shape != (n_windows,):
        raise InputError(f"There are {n_windows} windows but {what}s of shape {values.shape}: give one each.")
    if values.dtype == object:  # Text from pandas; a bundle cannot hold objects.
        values = np.array(values.tolist())
    distinct, codes = np.unique(values, return_inverse=True)
    return distinct, codes.astype(np.int64)


def _finite(X: Any, dtype: Any, axes: tuple[str, ...], fitted: Sequence[int | None] | None) -> np.ndarray:
    try:
        values = np.asarray(X)
        if dtype or values.dtype not in (np.float32, np.float64):
            with np.errstate(over="ignore"):  # Refused below, as infinite.
                values = values.astype(dtype or np.float64, copy=False)
    except (TypeError, ValueError):
        raise InputError("The input is not all numbers: convert or drop the other columns.") from None
    if values.ndim != len(axes) or 0 in values.shape[1:] or (fitted is None and not len(values)):
        raise InputError(f"The input has shape {values.shape}: give an array of {' × '.join(axes)}.")
    for axis, size, expected in zip(axes[1:], values.shape[1:], fitted or (), strict=False):
        if expected is not None and size != expected:
            raise InputError(f"Training saw {expected} {axis} but got {size} {axis} here: give the same.")
    if not all_finite(values):
        raise InputError("The input holds NaN or infinite values: fix or drop those windows.")
    return values
