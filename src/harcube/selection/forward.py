"""Sequential forward selection, repeated and put to a vote (Üstev 2015)."""

from collections.abc import Sequence

import numpy as np

from harcube.errors import unknown_name
from harcube.numerics.checks import whole_number
from harcube.numerics.standardisation import standardisation
from harcube.selection.columns import ColumnSelector, Units, validation_folds

_VOTE_SHARE = 0.2


class ForwardSelector(ColumnSelector):
    """Adds the feature that raises a classifier's accuracy most, in several runs that then vote.

    A run ends when no feature adds a standard error, or at `n_features`. Given `groups`, `fit` scores each
    window on other subjects only.

    Parameters
    ----------
    n_features : int, optional
        How many to keep. By default, those that a fifth of the runs choose.
    by_type : bool, default False
        Count feature types, and keep every column of a type. The type is the second part of a feature's
        name: "mean" in "acc_x.mean".
    feature_names : sequence of str, optional
        One for each column. `by_type` needs them, unless X is a DataFrame.
    classifier : {"knn", "dt"}, default "knn"
        The nearest neighbour, or a decision tree in three folds, which is tens of times slower.
    n_runs : int, default 10
        The number of runs.
    max_windows : int, default 400
        Each run draws this many windows, and at most 80% of all.
    random_state : int or None, default 0
        The seed of those draws.

    Attributes
    ----------
    support_ : ndarray of bool, shape (n_features_in_,)
        The columns that are kept.
    n_features_in_ : int
        The number of columns in training.

    References
    ----------
    Üstev (2015). User, Device, Orientation and Position Independent Human Activity Recognition on Smart
    Phones. Master's thesis, Boğaziçi University.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.estimators import ForwardSelector
    >>> labels = np.arange(200) % 2
    >>> table = np.random.default_rng(0).normal(size=(200, 5))
    >>> table[:, 3] += 8 * labels
    >>> selector = ForwardSelector().fit(table, labels, groups=np.arange(200) // 50)
    >>> selector.get_support(indices=True).tolist()
    [3]
    """

    def __init__(
        self,
        n_features: int | None = None,
        *,
        by_type: bool = False,
        feature_names: Sequence[str] | None = None,
        classifier: str = "knn",
        n_runs: int = 10,
        max_windows: int = 400,
        random_state: int | None = 0,
    ) -> None:
        super().__init__(n_features, by_type=by_type, feature_names=feature_names)
        self.classifier = classifier
        self.n_runs = n_runs
        self.max_windows = max_windows
        self.random_state = random_state

    def _choose(
        self, table: np.ndarray, labels: np.ndarray, subjects: np.ndarray | None, units: Units
    ) -> list[int]:
        if self.classifier not in ("knn", "dt"):
            raise unknown_name("classifier for forward selection", self.classifier, ("knn", "dt"))
        whole_number("n_runs", self.n_runs)
        whole_number("max_windows", self.max_windows)
        rng = np.random.default_rng(self.random_state)
        mean, scale = standardisation(table)
        # Runs on the same windows would all agree.
        sample_size = min(self.max_windows, int(np.ceil(0.8 * len(table))))
        votes = np.zeros(len(units))
        lateness = np.zeros(len(units))
        for _ in range(self.n_runs):
            rows = rng.choice(len(table), sample_size, replace=False)
            sample = ((table[rows] - mean) / scale).astype(np.float32)
            people = None if subjects is None else subjects[rows]
            scorer: _NeighbourScorer | _TreeScorer
            if self.classifier == "knn":
                scorer = _NeighbourScorer(sample, labels[rows], people)
            else:
                scorer = _TreeScorer(sample, labels[rows], validation_folds(people, len(rows), rng))
            chosen = self._run(scorer, units)
            votes[chosen] += 1
            lateness[chosen] += np.arange(len(chosen))
        count = self.n_features or max(int((votes / self.n_runs >= _VOTE_SHARE).sum()), 1)
        return np.lexsort((lateness, -votes))[:count].tolist()

    def _run(self, scorer: "_NeighbourScorer | _TreeScorer", units: Units) -> list[int]:
        chosen: list[int] = []
        left = list(range(len(units)))
        good_enough = -1.0
        while len(chosen) < (self.n_features or len(units)):
            scores = [scorer.accuracy_with(units[unit]) for unit in left]
            if self.n_features is None and max(scores) <= good_enough:
                break
            accuracy = max(scores)
            # The best of many useless candidates gains a little by chance.
            good_enough = accuracy + np.sqrt(accuracy * (1 - accuracy) / len(scorer.labels))
            chosen.append(left.pop(scores.index(accuracy)))
            scorer.add(units[chosen[-1]])
        return chosen


class _NeighbourScorer:
    """One nearest neighbour. Squared distances add up over features, so a candidate costs one pass."""

    def __init__(self, sample: np.ndarray, labels: np.ndarray, subjects: np.ndarray | None) -> None:
        if subjects is None or len(np.unique(subjects)) < 2:
            subjects = np.arange(len(sample))
        self.sample = sample
        self.labels = labels
        self.distances = np.where(subjects[:, None] == subjects, np.inf, 0).astype(np.float32)
        self.scratch = np.empty_like(self.distances)
        self.ones = np.ones((len(sample), 1), np.float32)

    def _distances_with(self, columns: np.ndarray) -> np.ndarray:
        # |a − b|² without |a|², which is the same along a row.
        values = self.sample[:, columns]
        others = np.hstack([-2 * values, (values**2).sum(axis=1, keepdims=True)])
        np.matmul(np.hstack([values, self.ones]), others.T, out=self.scratch)
        return np.add(self.scratch, self.distances, out=self.scratch)

    def accuracy_with(self, columns: np.ndarray) -> float:
        return float((self.labels[self._distances_with(columns).argmin(axis=1)] == self.labels).mean())

    def add(self, columns: np.ndarray) -> None:
        self.distances = self._distances_with(columns).copy()


class _TreeScorer:
    def __init__(self, sample: np.ndarray, labels: np.ndarray, folds: np.ndarray) -> None:
        self.sample = sample
        self.labels = labels
        self.tests = [folds == fold for fold in np.unique(folds) if (folds != fold).any()]
        self.columns = np.empty(0, int)

    def accuracy_with(self, columns: np.ndarray) -> float:
        from sklearn.tree import DecisionTreeClassifier

        values = self.sample[:, np.append(self.columns, columns)]
        right = 0
        for test in self.tests:
            tree = DecisionTreeClassifier(random_state=0).fit(values[~test], self.labels[~test])
            right += (tree.predict(values[test]) == self.labels[test]).sum()
        return right / len(values)

    def add(self, columns: np.ndarray) -> None:
        self.columns = np.append(self.columns, columns)
