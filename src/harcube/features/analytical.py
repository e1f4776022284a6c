"""A PCA or LDA for each real and virtual channel (Ebner et al. 2020, section 4.1)."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from harcube.features.virtual import real_and_virtual, virtual_sensors
from harcube.features.windows import Windows
from harcube.numerics.checks import as_windows, positive_number
from harcube.numerics.window_layout import channel_names
from harcube.selection.reduction import learn_axes

_CHUNK_WINDOWS = 512


class AnalyticalTransform(TransformerMixin, BaseEstimator):
    """Turns windows × channels × samples into each channel's weights on `dimensions` learned shapes.

    `virtual` is True or "all", False or "none", or some of magnitude, inclination, std and rms joined by "+".
    LDA has at most classes − 1 dimensions. The fit draws nothing at random, whatever `random_state` is.
    """

    def __init__(
        self,
        *,
        reduction: str = "pca",
        dimensions: int = 5,
        virtual: bool | str = True,
        channels: Sequence[str] | None = None,
        rate_hz: float = 50.0,
        random_state: int | None = 0,
    ) -> None:
        self.reduction = reduction
        self.dimensions = dimensions
        self.virtual = virtual
        self.channels = channels
        self.rate_hz = rate_hz
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self.reduction == "lda"
        return tags

    def _streams(self, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        names = tuple(channel_names(self.channels, values.shape[1]))
        windows = Windows(values, names, positive_number("rate_hz", self.rate_hz))
        return real_and_virtual(windows, virtual_sensors(self.virtual))

    def fit(self, X: Any, y: Any = None) -> Self:
        values = as_windows(X)
        means = {}
        components = {}
        for name, stream in self._streams(values):
            means[name] = stream.mean(axis=0)
            components[name] = learn_axes(stream - means[name], y, self.reduction, self.dimensions)
        self.means_ = means
        self.components_ = components
        self.window_shape_ = values.shape[1:]
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        values = as_windows(X, self.window_shape_)
        table = np.empty((len(values), sum(map(len, self.components_.values()))), np.float32)
        for start in range(0, len(values), _CHUNK_WINDOWS):
            rows = slice(start, start + _CHUNK_WINDOWS)
            table[rows] = np.hstack(
                [
                    (stream - self.means_[name]) @ self.components_[name].T
                    for name, stream in self._streams(values[rows])
                ]
            )
        return table

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        check_is_fitted(self)
        # The order of the columns, even if a stored model's dict came back sorted.
        streams = self._streams(np.zeros((1, *self.window_shape_), np.float32))
        names = [
            f"{name}.{self.reduction}.{axis + 1}"
            for name, _ in streams
            for axis in range(len(self.components_[name]))
        ]
        return np.array(names, object)

    def describe(self, X: Any = None, y: Any = None, labels: Sequence[str] | None = None) -> dict[str, Any]:
        """The learned shapes of each channel, at unit length, for the report."""
        check_is_fitted(self)
        shapes = {}
        for name, axes in self.components_.items():
            lengths = np.linalg.norm(axes, axis=1, keepdims=True)
            shapes[name] = (axes / np.where(lengths > 0, lengths, 1)).round(4).tolist()
        return {"components": shapes}
