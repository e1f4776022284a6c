"""The shape representation: a window becomes its distances to k prototypes."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from harcube.errors import InputError, unknown_name
from harcube.numerics.checks import whole_number
from harcube.shape import support_vectors
from harcube.shape.dtw import check_step_pattern, subsequence_dtw, warping_path
from harcube.shape.pool import queries_of, series_of, shape_channel

METHODS = {
    "support_vectors": None,
    "support_vectors_filtered": 221,
    "support_vectors_eliminated": 5,
    "pam": 10,
    "pam_silhouette": 10,
    "exhaustive": 2,
    "breadth_first": 10,
    "annealing": 10,
    "random": 10,
}
"""Each way to choose prototypes, with the number that it gives by default."""

_MAX_JUDGES = 5000
_FILTERED_BEFORE_ELIMINATION = 221
_MAX_DESCRIBED = 12


class ShapeFeatures(TransformerMixin, BaseEstimator):
    """Describes a window by its subsequence DTW distances to the first halves of some training windows.

    It takes windows × channels × samples, or windows × samples, and gives windows × prototypes. It reads one
    channel: `acc_vertical`, else the first magnitude, else the first.

    Parameters
    ----------
    method : str, default "pam"
        How the prototypes are chosen, with the number that each gives by default. Without labels: "pam" (10
        medoids), "pam_silhouette" (at most 10) and "random" (10). From an RBF SVM: "support_vectors" (all),
        "support_vectors_filtered" (221) and "support_vectors_eliminated" (5). So that most windows share the
        class of their nearest prototype: "exhaustive" (2), "breadth_first" (10) and "annealing" (10).
    n_prototypes : int, optional
        How many. "support_vectors" keeps them all whatever this says, and "pam_silhouette" takes it as the
        upper limit.
    step_pattern : {"asymmetric", "symmetric"}, default "asymmetric"
        The steps of the warping path. The symmetric ones are far slower.
    max_candidates : int, default 1000
        The prototypes come from a random sample of this many training windows. The supervised methods judge
        them on at most 5,000.
    pooled : int, default 0
        Set by studies, whose rows carry their distances to a shared pool of this many candidates.
    rate_hz : float, optional
        The sampling rate in Hz, for the report alone.
    channels : sequence of str, optional
        The channels' names, such as "acc_vertical".
    random_state : int or None, default 0
        The seed of the samples and the searches.

    Attributes
    ----------
    prototypes_ : ndarray, shape (prototypes, samples // 2)
        The first halves of the chosen windows.
    prototype_rows_ : ndarray of int, shape (prototypes,)
        Their rows in the training data.
    prototype_labels_ : ndarray, shape (prototypes,)
        Their labels.
    n_samples_ : int
        The length of a window.

    References
    ----------
    Casado, Rodríguez, Iglesias, Regueiro, Barro and Canedo-Rodríguez (2020). Walking Recognition in Mobile
    Devices. Sensors 20, section 4.2.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.estimators import ShapeFeatures
    >>> labels = np.arange(40) % 2
    >>> phases = np.random.default_rng(0).uniform(0, 6, (40, 3, 1))
    >>> windows = np.sin(np.arange(100) * (0.2 + 0.3 * labels[:, None, None]) + phases)
    >>> shapes = ShapeFeatures("exhaustive").fit(windows, labels)
    >>> sorted(shapes.prototype_labels_.tolist())
    [0, 1]
    >>> shapes.transform(windows).shape
    (40, 2)
    """

    def __init__(
        self,
        method: str = "pam",
        n_prototypes: int | None = None,
        *,
        step_pattern: str = "asymmetric",
        max_candidates: int = 1000,
        pooled: int = 0,
        rate_hz: float | None = None,
        channels: Sequence[str] | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.method = method
        self.n_prototypes = n_prototypes
        self.step_pattern = step_pattern
        self.max_candidates = max_candidates
        self.pooled = pooled
        self.rate_hz = rate_hz
        self.channels = channels
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Chooses prototypes from X, windows × channels × samples. Only PAM and `random` do without y."""
        self._check_parameters()
        series, places, pool_distances = self._parts(X, samples=None)
        if y is None and self.method not in ("pam", "pam_silhouette", "random"):
            raise InputError(f"Choosing prototypes by {self.method} needs labels: pass y.")
        labels = np.zeros(len(series), int) if y is None else np.asarray(y)
        if not len(series) or labels.shape != (len(series),):
            raise InputError(
                f"Got {len(series)} windows and labels of shape {labels.shape}: pass one for each."
            )
        classes, codes = np.unique(labels, return_inverse=True)
        rng = np.random.default_rng(self.random_state)

        # Each pool window counts once, however often balancing has repeated its row.
        place, first_row = np.unique(places, return_index=True)
        candidates = first_row[place >= 0]
        if len(candidates) < min(max(self._wanted or 0, 2), self.pooled, len(series)):
            pool_distances = None  # Too little of the pool is in training, so measure afresh.
        if pool_distances is None:
            candidates = np.arange(len(series))
        candidates = _sample(candidates, self.max_candidates, rng)

        def measure(rows: np.ndarray, prototypes: np.ndarray) -> np.ndarray:
            if pool_distances is not None:
                return pool_distances[np.ix_(rows, places[prototypes])]
            return subsequence_dtw(
                series[rows], queries_of(series[prototypes]), step_pattern=self.step_pattern
            )

        self.prototype_rows_ = self._choose(series, codes, candidates, measure, rng)
        self.prototypes_ = queries_of(series[self.prototype_rows_])
        self.prototype_labels_ = np.array(classes.tolist())[codes[self.prototype_rows_]]
        self.pool_columns_ = places[self.prototype_rows_ if pool_distances is not None else slice(0)].copy()
        self.n_samples_ = series.shape[1]
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Each window's warped distance to each prototype: windows × prototypes."""
        check_is_fitted(self)
        series, _, pool_distances = self._parts(X, self.n_samples_)
        if pool_distances is not None and len(self.pool_columns_):
            return pool_distances[:, self.pool_columns_]
        return subsequence_dtw(series, self.prototypes_, step_pattern=self.step_pattern)

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """The name of each column of `transform`, such as "acc_vertical.dtw.0"."""
        return np.array([f"{self._channel}.dtw.{index}" for index in range(len(self.prototypes_))], object)

    def describe(self, X: np.ndarray, y: np.ndarray, labels: Sequence[str] | None = None) -> dict[str, Any]:
        """Some prototypes and one alignment, to be drawn. `labels` names the classes where y holds codes."""
        names = [str(label if labels is None else labels[label]) for label in self.prototype_labels_]
        vigour = self.prototypes_.std(axis=1)
        calmest_first = np.argsort(vigour, kind="stable")
        by_class = [[index for index in calmest_first if names[index] == name] for name in sorted(set(names))]
        shown = [index for own in by_class for index in _spread(own, _MAX_DESCRIBED // len(by_class) or 1)]
        typical = max((own[len(own) // 2] for own in by_class), key=lambda index: vigour[index])
        query = self.prototypes_[typical]
        series = self._parts(X, self.n_samples_)[0]
        alike = series[np.asarray(y) == self.prototype_labels_[typical]]
        alike = alike if len(alike) else series
        alike = alike[:: 1 + len(alike) // 200]
        # A close match, but not the best: that would be the prototype's own window.
        fits = subsequence_dtw(alike, query, step_pattern=self.step_pattern)[:, 0]
        window = alike[np.argsort(fits, kind="stable")[min(len(alike) // 20 + 1, len(alike) - 1)]]
        length = f"{len(query) / self.rate_hz:.3g} s" if self.rate_hz else f"{len(query)} samples"
        return {
            "prototypes": [
                {"label": names[index], "channel": self._channel, "values": _rounded(self.prototypes_[index])}
                for index in shown
            ],
            "alignment": {
                "query": _rounded(query),
                "window": _rounded(window),
                "path": warping_path(window, query, step_pattern=self.step_pattern).tolist(),
                "label": names[typical],
            },
            "notes": [f"Each prototype is {length} of {self._channel}."],
        }

    @property
    def _channel(self) -> str:
        return "signal" if self.channels is None else self.channels[shape_channel(self.channels)]

    @property
    def _wanted(self) -> int | None:
        default = METHODS[self.method]
        return default and (self.n_prototypes or default)

    def _check_parameters(self) -> None:
        if self.method not in METHODS:
            raise unknown_name("prototype method", self.method, METHODS)
        check_step_pattern(self.step_pattern)
        if self.n_prototypes is not None:
            whole_number("n_prototypes", self.n_prototypes)
        whole_number("max_candidates", self.max_candidates)
        whole_number("pooled", self.pooled, 0)

    def _parts(self, X: np.ndarray, samples: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The series, each one's place in the pool or −1, and the distances to the pool if X has them."""
        X = np.asarray(X, np.float32)
        if not self.pooled or X.ndim != 2 or X.shape[1] == samples:
            return series_of(X, self.channels, samples), np.full(len(X), -1), None
        width = X.shape[1] - self.pooled - 1
        places = X[:, width] if width > 0 else None
        if places is None or not np.isin(places, np.arange(-1, self.pooled)).all():
            raise InputError(
                f"With pooled={self.pooled}, pass rows from pooled_input or windows as in training."
            )
        return series_of(X[:, :width], None, samples), places.astype(np.intp), X[:, width + 1 :]

    def _choose(
        self,
        series: np.ndarray,
        codes: np.ndarray,
        candidates: np.ndarray,
        measure: Callable[[np.ndarray, np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The training rows that become prototypes."""
        k = min(self._wanted or len(candidates), len(candidates))
        if self.method == "random":
            return _sample(candidates, k, rng)
        if self.method in ("pam", "pam_silhouette"):
            from harcube.shape import medoids

            choose = medoids.pam if self.method == "pam" else medoids.pam_by_silhouette
            return candidates[choose(measure(candidates, candidates), k)]

        judges = _sample(np.arange(len(series)), _MAX_JUDGES, rng)
        if self.method.startswith("support_vectors"):
            rows = candidates[support_vectors.support_vectors(series[candidates], codes[candidates])]
            if len(rows) <= k:
                return rows
            distances = measure(judges, rows)
            survivors = (
                k if self.method == "support_vectors_filtered" else max(k, _FILTERED_BEFORE_ELIMINATION)
            )
            kept = support_vectors.filtered(distances, codes[judges], survivors)
            return rows[kept[support_vectors.eliminated(distances[:, kept], codes[judges], k)]]

        from harcube.shape import summaries

        keys = summaries.keys_of(measure(judges, candidates), codes[judges], codes[candidates])
        if self.method == "exhaustive":
            return candidates[summaries.exhaustive(keys, k)]
        search = summaries.breadth_first if self.method == "breadth_first" else summaries.annealing
        return candidates[search(keys, k, rng)]


def _sample(rows: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    return np.sort(rows if len(rows) <= size else rng.choice(rows, size, replace=False))


def _spread(items: list[int], count: int) -> list[int]:
    """The middle one of each of `count` equal parts."""
    return [int(part[len(part) // 2]) for part in np.array_split(items, min(count, len(items)))]


def _rounded(values: np.ndarray) -> list[float]:
    return values.astype(float).round(4).tolist()
