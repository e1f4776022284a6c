"""The check of samples that a caller pushes into a stream or a step counter."""

import numpy as np
from numpy.typing import ArrayLike

from harcube.errors import InputError


def as_vectors(name: str, values: ArrayLike) -> np.ndarray:
    """Samples × 3 in float32, as recordings hold them."""
    try:
        vectors = np.asarray(values, np.float32)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. Give samples × 3.") from None
    vectors = vectors.reshape(-1, 3) if vectors.shape in ((0,), (3,)) else vectors
    if vectors.ndim != 2 or vectors.shape[1] != 3:
        raise InputError(f"{name} has the shape {vectors.shape}. Give samples × 3.")
    if not np.isfinite([vectors.min(initial=0), vectors.max(initial=0)]).all():
        raise InputError(
            f"{name} holds values that are not finite. Finish at a gap, and start again after it."
        )
    return vectors
