"""Weighted average and stacking (Casado et al. 2020), both learnt from out-of-fold probabilities.

X is never converted: it needs only `len(X)` and `X[rows]`, so each member may read its own view of it.
"""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import issparse
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, StratifiedKFold
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from harcube.classifiers.base import ProbabilisticClassifier
from harcube.errors import InputError, UnavailableError, unknown_name
from harcube.numerics.checks import encoded, whole_number
from harcube.numerics.probabilities import from_margins
from harcube.pipeline.building import build, fit
from harcube.recipes.parts import CLASSIFIERS
from harcube.recipes.recipe import Part


class _MemberFits(NamedTuple):
    classes: np.ndarray
    codes: np.ndarray
    held_out: np.ndarray
    """Members × windows × classes, each from a member that did not train on the window."""
    members: list[Any]
    """Fitted on all windows."""


class _Ensemble(ProbabilisticClassifier):
    members: Sequence[tuple[str, Any]]
    folds: int
    random_state: int | None

    def fit(self, X: Any, y: np.ndarray, groups: np.ndarray | None = None) -> Self:
        """Fits the members on X and y, and learns to combine their probabilities from inner folds.

        With `groups`, the subject of each window, no subject is on both sides of an inner fold.
        """
        self._check_parameters()
        if issparse(X) or not hasattr(X, "__getitem__"):
            X = check_array(X)
        validate_data(self, X, skip_check_array=True)
        return self._fit_from(self._fit_members(X, y, groups))

    def _fit_members(self, X: Any, y: np.ndarray, groups: np.ndarray | None) -> _MemberFits:
        """The costly part of `fit`. Ensembles with the same members, folds and seed can share it."""
        classes, codes = encoded(y, len(X))
        labels = classes[codes]
        groups = None if groups is None else encoded(groups, len(X), "group")[1]
        if len(classes) < 2 or np.bincount(codes).max() < 2:
            raise UnavailableError("An ensemble needs several training windows of more than one class.")
        held_out = np.zeros((len(self.members), len(codes), len(classes)))
        for train, test in self._splits(codes, groups):
            if len(np.unique(codes[train])) == 1:
                held_out[:, test, codes[train[0]]] = 1
                continue
            members = self._fitted(_take(X, train), labels[train], None if groups is None else groups[train])
            held_out[:, test] = _member_probabilities(members, _take(X, test), classes)
        return _MemberFits(classes, codes, held_out, self._fitted(X, labels, groups))

    def _fit_from(self, fits: _MemberFits) -> Self:
        self._fit_combination(fits.held_out, fits.codes)
        self.classes_ = fits.classes
        self.members_ = fits.members
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """The combined probabilities: windows × classes, in the order of `classes_`."""
        check_is_fitted(self)
        return self._combine(_member_probabilities(self.members_, X, self.classes_))

    def _fit_combination(self, by_member: np.ndarray, codes: np.ndarray) -> None:
        raise NotImplementedError

    def _combine(self, by_member: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _check_parameters(self) -> None:
        if not self.members or not all(
            isinstance(one, tuple | list) and len(one) == 2 for one in self.members
        ):
            raise InputError("An ensemble needs members: pass a list of (name, estimator).")
        whole_number("folds", self.folds, 2)

    def _splits(self, codes: np.ndarray, groups: np.ndarray | None) -> list[tuple[np.ndarray, np.ndarray]]:
        n_groups = 0 if groups is None else len(np.unique(groups))
        if n_groups > 1:
            splitter = GroupKFold(min(self.folds, n_groups), shuffle=True, random_state=self.random_state)
            return list(splitter.split(codes, codes, groups))
        folds = min(self.folds, int(np.bincount(codes).max()))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The least populated class")  # A fold may lack a class.
            return list(
                StratifiedKFold(folds, shuffle=True, random_state=self.random_state).split(codes, codes)
            )

    def _fitted(self, X: Any, labels: np.ndarray, groups: np.ndarray | None) -> list[Any]:
        return [fit(clone(member), X, labels, groups) for _, member in self.members]


class WeightedAverage(_Ensemble):
    """The members' probabilities, weighted by their coefficients in a logistic regression.

    With more than two classes, each pair of a window and a class is one case of that regression.

    Parameters
    ----------
    members : sequence of (str, estimator)
        Named classifiers, which are cloned. One without `predict_proba` gives a softmax of its margins.
    folds : int, default 10
        The inner folds on which the members' probabilities are found. If `fit` is given `groups`, no subject
        is on both sides of one.
    random_state : int or None, default 0
        The seed of the inner folds.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The labels, in the order of `predict_proba`.
    members_ : list of estimators
        The members, fitted on all the training rows.
    weights_ : ndarray, shape (members,)
        The absolute coefficients, scaled to sum to 1.

    References
    ----------
    Casado, Rodríguez, Iglesias, Regueiro, Barro and Canedo-Rodríguez (2020). Walking Recognition in Mobile
    Devices. Sensors 20, Equations 29 to 31.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.dummy import DummyClassifier
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from harcube.estimators import WeightedAverage
    >>> labels = np.arange(200) % 2
    >>> table = np.random.default_rng(0).normal(size=(200, 5))
    >>> table[:, 3] += 8 * labels
    >>> members = [("bayes", GaussianNB()), ("guess", DummyClassifier())]
    >>> WeightedAverage(members, folds=3).fit(table, labels).weights_.round(1).tolist()
    [1.0, 0.0]
    """

    def __init__(
        self, members: Sequence[tuple[str, Any]], folds: int = 10, random_state: int | None = 0
    ) -> None:
        self.members = members
        self.folds = folds
        self.random_state = random_state

    def _fit_combination(self, by_member: np.ndarray, codes: np.ndarray) -> None:
        classes = np.arange(by_member.shape[2]) if by_member.shape[2] > 2 else np.array([1])
        cases = by_member[:, :, classes].reshape(len(by_member), -1).T
        sizes = np.abs(LogisticRegression().fit(cases, (codes[:, None] == classes).ravel()).coef_[0])
        self.weights_ = sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))

    def _combine(self, by_member: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights_, by_member, axes=1)


class Stacking(_Ensemble):
    """A classifier that learns from the members' out-of-fold probabilities.

    Parameters
    ----------
    members : sequence of (str, estimator)
        Named classifiers, which are cloned. One without `predict_proba` gives a softmax of its margins.
    folds : int, default 10
        The inner folds on which the members' probabilities are found. If `fit` is given `groups`, no subject
        is on both sides of one.
    random_state : int or None, default 0
        The seed of the inner folds, and of a `top` that is given by name.
    top : str or estimator, default "svm"
        The classifier on top: an estimator, or the name of a built-in one that takes a table.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The labels, in the order of `predict_proba`.
    members_ : list of estimators
        The members, fitted on all the training rows.
    top_ : estimator
        The fitted classifier on top. It predicts indices into `classes_`.

    References
    ----------
    Casado, Rodríguez, Iglesias, Regueiro, Barro and Canedo-Rodríguez (2020). Walking Recognition in Mobile
    Devices. Sensors 20, section 5.2.3.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> from sklearn.svm import SVC
    >>> from harcube.estimators import Stacking
    >>> labels = np.arange(200) % 2
    >>> table = np.random.default_rng(0).normal(size=(200, 5))
    >>> table[:, 3] += 8 * labels
    >>> stack = Stacking([("bayes", GaussianNB()), ("svm", SVC())], folds=3, top=KNeighborsClassifier(9))
    >>> stack.fit(table, labels).predict(table[:4]).tolist()
    [0, 1, 0, 1]
    """

    def __init__(
        self,
        members: Sequence[tuple[str, Any]],
        folds: int = 10,
        random_state: int | None = 0,
        *,
        top: Any = "svm",
    ) -> None:
        self.members = members
        self.folds = folds
        self.random_state = random_state
        self.top = top

    def _check_parameters(self) -> None:
        super()._check_parameters()
        names = [name for name, kind in CLASSIFIERS.items() if kind.takes == "table"]
        if not hasattr(self.top, "fit") and self.top not in names:
            raise unknown_name("top classifier", self.top, names)

    def _fit_combination(self, by_member: np.ndarray, codes: np.ndarray) -> None:
        if isinstance(self.top, str):
            top = build(Part(role="classifier", kind=self.top), {"random_state": self.random_state})
        else:
            top = clone(self.top)
        self.top_ = top.fit(_table(by_member), codes)

    def _combine(self, by_member: np.ndarray) -> np.ndarray:
        return _probabilities(self.top_, _table(by_member), np.arange(len(self.classes_)))


def _member_probabilities(members: list[Any], X: Any, classes: np.ndarray) -> np.ndarray:
    """Members × windows × classes."""
    return np.array([_probabilities(member, X, classes) for member in members])


def _table(by_member: np.ndarray) -> np.ndarray:
    """Windows × probabilities. Of two classes, the first's probability says nothing new."""
    return np.hstack(list(by_member[:, :, 1:] if by_member.shape[2] == 2 else by_member))


def _take(X: Any, rows: np.ndarray) -> Any:
    if isinstance(X, list):
        return [X[row] for row in rows]
    return getattr(X, "iloc", X)[rows]


def _probabilities(model: Any, X: Any, classes: np.ndarray) -> np.ndarray:
    """Windows × all classes. Without probabilities, a model gives a softmax of its margins, or its vote."""
    if hasattr(model, "predict_proba"):
        known = model.predict_proba(X)
    elif hasattr(model, "decision_function"):
        known = from_margins(model.decision_function(X))
    else:
        return (np.asarray(model.predict(X))[:, None] == classes).astype(float)
    probabilities = np.zeros((len(known), len(classes)))
    probabilities[:, np.searchsorted(classes, model.classes_)] = known
    return probabilities
