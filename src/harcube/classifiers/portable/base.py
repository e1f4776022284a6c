"""What the portable estimators share. They predict as scikit-learn's do, in NumPy alone."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from harcube.errors import InputError
from harcube.numerics.shortcuts import all_finite

_BLOCK_VALUES = 1_000_000


def damaged(cause: str) -> InputError:
    return InputError(f"The model is damaged ({cause}): copy or train it again.")


@dataclass(eq=False, repr=False)
class PortableEstimator:
    """A fitted estimator as plain fields, which are checked since they may come from a file."""

    n_features_in_: int

    def _check_shapes(self, sizes: dict[str, int] | None = None, **shapes: str) -> None:
        """Each named field holds finite numbers, with one axis a letter. `d` is the number of features."""
        sizes = {"d": self.n_features_in_, **(sizes or {})}
        for name, letters in shapes.items():
            values = np.asarray(getattr(self, name))
            if values.dtype.kind not in "iuf" or values.ndim != len(letters) or not np.isfinite(values).all():
                raise damaged(f"{name} is not an array of finite numbers with {len(letters)} axes")
            if any(sizes.setdefault(a, size) != size for a, size in zip(letters, values.shape, strict=True)):
                raise damaged(f"the shape of {name} does not fit")

    def _check_indices(self, name: str, stop: int) -> None:
        values = getattr(self, name)
        if values.dtype.kind != "i" or not values.size or values.min() < 0 or values.max() >= stop:
            raise damaged(f"{name} is out of range")

    def _check_choice(self, name: str, choices: Collection[str]) -> None:
        if getattr(self, name) not in choices:
            raise damaged(f"{name} is none of {', '.join(choices)}")

    def _table(self, X: Any) -> np.ndarray:
        table = np.asarray(X)
        if table.dtype != np.float32:
            table = table.astype(np.float64, copy=False)
        if table.ndim != 2 or table.shape[1] != self.n_features_in_:
            raise InputError(
                f"The model takes windows × {self.n_features_in_} features, not shape {table.shape}."
            )
        if not all_finite(table):
            raise InputError("The model got NaN or infinite features: fill them or drop those windows.")
        return table

    def _in_blocks(self, X: Any, width: int, work: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """`work` on a few rows at a time, in float64, where it needs `width` numbers a row."""
        table = self._table(X)
        rows = max(_BLOCK_VALUES // max(width, self.n_features_in_, 1), 16)
        starts = range(0, max(len(table), 1), rows)
        return np.concatenate([work(table[start : start + rows].astype(np.float64)) for start in starts])


@dataclass(eq=False, repr=False)
class PortableClassifier(PortableEstimator):
    classes_: np.ndarray

    def _class_sizes(self) -> dict[str, int]:
        """`c` classes and `s` scores: two classes share one score."""
        if self.classes_.ndim != 1 or not len(self.classes_):
            raise damaged("it has no list of classes")
        return {"c": len(self.classes_), "s": 1 if len(self.classes_) == 2 else len(self.classes_)}

    def predict(self, X: Any) -> np.ndarray:
        return self._best(self.predict_proba(X))  # type: ignore[attr-defined]

    def _best(self, scores: np.ndarray) -> np.ndarray:
        return self.classes_[scores.argmax(axis=1) if scores.ndim == 2 else (scores > 0).astype(int)]


def flat_if_single(scores: np.ndarray) -> np.ndarray:
    return scores[:, 0] if scores.shape[1] == 1 else scores
