"""Input checks. The kernels check nothing, so everything passes through here first."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from harcube.errors import InputError

# Row numbers and weights travel as float32, which counts exactly up to here.
_MAX_ROWS = 2**24 - 1024


def is_count(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def is_positive(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < np.inf


def require(estimator: Any, name: str, valid: bool, expected: str) -> None:
    if not valid:
        value = getattr(estimator, name)
        raise InputError(f"{type(estimator).__name__} cannot use {name} = {value!r}: give {expected}.")


def _refusal(estimator: Any, error: ValueError) -> InputError:
    cause = str(error).splitlines()[0].rstrip(".:")
    return InputError(f"{cause}. Give {type(estimator).__name__} finite rows × features, one class a row.")


def training_data(estimator: Any, table: Any, y: Any, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """The table and its class codes, sorted by class. Sets `classes_` and `n_features_in_`."""
    try:
        table, y = validate_data(estimator, table, y, dtype=dtype)
        check_classification_targets(y)
    except ValueError as error:
        raise _refusal(estimator, error) from error
    if len(y) > _MAX_ROWS:
        raise InputError(f"{len(y):,} rows are more than {_MAX_ROWS:,}: use backend = 'sklearn'.")
    classes, codes = np.unique(y, return_inverse=True)
    is_text = classes.dtype == object and isinstance(classes[0], str)
    estimator.classes_ = classes.astype(str) if is_text else classes
    order = np.argsort(codes, kind="stable")
    return table[order], codes[order]


def new_data(estimator: Any, table: Any, dtype: Any) -> np.ndarray:
    check_is_fitted(estimator)
    try:
        return validate_data(estimator, table, dtype=dtype, order="C", reset=False)
    except ValueError as error:
        raise _refusal(estimator, error) from error
