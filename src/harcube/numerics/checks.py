"""The checks of every estimator's parameters and input. Compiled kernels check nothing, and rely on these."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d, validate_data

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
    """Checks windows × channels × samples against `fitted`, training's last two sizes or None."""
    try:
        with np.errstate(over="ignore"):  # Refused below, as infinite.
            values = np.asarray(X, np.float32)
    except (TypeError, ValueError):
        raise InputError("The input is not all numbers: convert or drop the other columns.") from None
    if values.ndim != 3 or 0 in values.shape[1:] or (fitted is None and not len(values)):
        raise InputError(
            f"The input has shape {values.shape}: give an array of windows × channels × samples."
        )
    for axis, size, expected in zip(("channels", "samples"), values.shape[1:], fitted or (), strict=False):
        if expected is not None and size != expected:
            raise InputError(f"Training saw {expected} {axis} but got {size} {axis} here: give the same.")
    if not all_finite(values):
        raise InputError("The input holds NaN or infinite values: fix or drop those windows.")
    return values


def training_table(estimator: Any, X: Any, dtype: Any = None) -> np.ndarray:
    """`X` as a table of finite numbers, whose columns the estimator remembers.

    With no `dtype`, floating-point numbers keep theirs.
    """
    return _table(estimator, X, dtype, training=True)


def matching_table(estimator: Any, X: Any, dtype: Any = None) -> np.ndarray:
    """`X` as a table of finite numbers, with the columns that the estimator learnt from."""
    if not hasattr(estimator, "n_features_in_"):
        raise NotFittedError(f"{type(estimator).__name__} is not fitted: call fit first.")
    return _table(estimator, X, dtype, training=False)


def _table(estimator: Any, X: Any, dtype: Any, *, training: bool) -> np.ndarray:
    # scikit-learn's checks take as long as a small fit, so a plain array that would pass skips them.
    if type(X) is np.ndarray and X.dtype.char in "fd" and X.ndim == 2 and X.size:
        with np.errstate(over="ignore"):
            table = np.asarray(X, dtype)
        fits = training or table.shape[1] == estimator.n_features_in_
        if fits and not hasattr(estimator, "feature_names_in_") and all_finite(table):
            estimator.n_features_in_ = table.shape[1]
            return table
    with _as_input_error():
        dtype = dtype or [np.float64, np.float32]
        return validate_data(estimator, X, reset=training, dtype=dtype, ensure_min_samples=int(training))


def encoded(values: Any, n_windows: int, what: str = "label") -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, sorted, and each window's index among them."""
    if values is None:
        raise InputError("Fitting requires y to be passed, but the target y is None: give the labels.")
    values = np.asarray(values)
    if values.dtype == object:  # Text from pandas; a model file cannot hold objects.
        values = np.array(values.tolist())
    if what == "label" and (values.dtype.kind not in "iuU" or values.ndim != 1):
        with _as_input_error():
            values = column_or_1d(values, warn=True)
            check_classification_targets(values)
    if values.shape != (n_windows,):
        raise InputError(f"There are {n_windows} windows but {what}s of shape {values.shape}: give one each.")
    distinct, codes = np.unique(values, return_inverse=True)
    return distinct, codes.astype(np.int64)


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from None
