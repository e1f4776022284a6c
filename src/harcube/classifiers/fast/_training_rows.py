"""A training table in the order that the kernels take it."""

from typing import Any

import numpy as np

from harcube.errors import InputError
from harcube.numerics.checks import encoded, training_table

# Row numbers and weights travel as float32, which counts exactly up to here.
_MAX_ROWS = 2**24 - 1024


def rows_by_class(estimator: Any, X: Any, y: Any, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """The table and its class codes, sorted by class. Sets `classes_` and `n_features_in_`."""
    table = training_table(estimator, X, dtype)
    if len(table) > _MAX_ROWS:
        raise InputError(f"{len(table):,} rows are more than {_MAX_ROWS:,}: use backend = 'sklearn'.")
    estimator.classes_, codes = encoded(y, len(table))
    order = np.argsort(codes, kind="stable")
    return table[order], codes[order]
