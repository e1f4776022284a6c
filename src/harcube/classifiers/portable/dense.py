"""Scalers, projections, linear models, naive Bayes, perceptrons and pipelines, in NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harcube.classifiers.portable.base import PortableClassifier, PortableEstimator, damaged, flat_if_single
from harcube.numerics.probabilities import softmax

_ACTIVATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "identity": lambda values: values,
    "logistic": lambda values: 0.5 + 0.5 * np.tanh(values / 2),
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0),
}


@dataclass(eq=False, repr=False)
class StandardScaler(PortableEstimator):
    mean: np.ndarray
    scale: np.ndarray

    def __post_init__(self) -> None:
        self._check_shapes(mean="d", scale="d")
        if (self.scale <= 0).any():
            raise damaged("a scale is not positive")

    def transform(self, X: Any) -> np.ndarray:
        table = self._table(X)
        return (table - self.mean.astype(table.dtype)) / self.scale.astype(table.dtype)


@dataclass(eq=False, repr=False)
class MinMaxScaler(PortableEstimator):
    scale: np.ndarray
    offset: np.ndarray
    clip: tuple[float, float] | None

    def __post_init__(self) -> None:
        self._check_shapes(scale="d", offset="d")

    def transform(self, X: Any) -> np.ndarray:
        table = self._table(X).copy()
        table *= self.scale
        table += self.offset
        return table if self.clip is None else table.clip(self.clip[0], self.clip[1])


@dataclass(eq=False, repr=False)
class Projection(PortableEstimator):
    mean: np.ndarray
    directions: np.ndarray

    def __post_init__(self) -> None:
        self._check_shapes(mean="d", directions="dk")

    def transform(self, X: Any) -> np.ndarray:
        return self._in_blocks(X, 0, lambda rows: (rows - self.mean) @ self.directions)


@dataclass(eq=False, repr=False)
class LinearMargins(PortableClassifier):
    weights: np.ndarray
    bias: np.ndarray

    def __post_init__(self) -> None:
        self._check_shapes(self._class_sizes(), weights="ds", bias="s")

    def decision_function(self, X: Any) -> np.ndarray:
        return flat_if_single(self._in_blocks(X, 0, lambda rows: rows @ self.weights + self.bias))

    def predict(self, X: Any) -> np.ndarray:
        return self._best(self.decision_function(X))


class Logistic(LinearMargins):
    def predict_proba(self, X: Any) -> np.ndarray:
        return softmax(self.decision_function(X))


@dataclass(eq=False, repr=False)
class Discriminant(Logistic):
    projection: Projection

    def transform(self, X: Any) -> np.ndarray:
        return self.projection.transform(X)


@dataclass(eq=False, repr=False)
class NaiveBayes(PortableClassifier):
    priors: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    def __post_init__(self) -> None:
        self._check_shapes(self._class_sizes(), priors="c", means="cd", variances="cd")
        if (self.variances <= 0).any() or (self.priors < 0).any() or not self.priors.any():
            raise damaged("a variance or prior is not positive")

    def predict_proba(self, X: Any) -> np.ndarray:
        with np.errstate(divide="ignore"):  # A class may have a prior of 0.
            base = np.log(self.priors) - np.log(self.variances, dtype=float).sum(axis=1) / 2

        def scores(rows: np.ndarray) -> np.ndarray:
            return base - ((rows[:, None] - self.means) ** 2 / self.variances).sum(axis=2) / 2

        return softmax(self._in_blocks(X, self.means.size, scores))


@dataclass(eq=False, repr=False)
class Perceptron(PortableClassifier):
    weights: list[np.ndarray]
    biases: list[np.ndarray]
    activation: str

    def __post_init__(self) -> None:
        self._check_choice("activation", _ACTIVATIONS)
        width = self.n_features_in_
        for weights, bias in zip(self.weights, self.biases, strict=True):
            if weights.shape != (width, *bias.shape) or not np.isfinite(weights + bias).all():
                raise damaged("its layers do not fit together")
            width = len(bias)
        if not self.weights or width != self._class_sizes()["s"]:
            raise damaged("its last layer does not fit the classes")

    def predict_proba(self, X: Any) -> np.ndarray:
        def scores(rows: np.ndarray) -> np.ndarray:
            for weights, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
                rows = _ACTIVATIONS[self.activation](rows @ weights + bias)
            return rows @ self.weights[-1] + self.biases[-1]

        logits = self._in_blocks(X, max(map(len, self.biases)), scores)
        return softmax(logits[:, 0] if len(self.classes_) == 2 else logits)


@dataclass(eq=False, repr=False)
class Pipeline:
    """Runs its steps in turn, and has the methods of the last."""

    steps: list[tuple[str, Any]]

    def __post_init__(self) -> None:
        *before, last = (step for _, step in self.steps)
        if not all(hasattr(step, "transform") for step in before) or not (
            hasattr(last, "transform") or hasattr(last, "predict")
        ):
            raise damaged("a step of its pipeline is not a fitted step")

    def __getattr__(self, name: str) -> Any:
        if name == "n_features_in_":
            return self.steps[0][1].n_features_in_
        if name == "classes_":
            return self.steps[-1][1].classes_
        if name not in ("predict", "predict_proba", "decision_function", "score_samples", "transform"):
            raise AttributeError(name)
        last = getattr(self.steps[-1][1], name)

        def through_the_steps(X: Any) -> np.ndarray:
            for _, step in self.steps[:-1]:
                X = step.transform(X)
            return last(X)

        return through_the_steps
