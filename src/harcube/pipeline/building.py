"""From a recipe's part to a fitted estimator."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harcube.recipes.parts import load
from harcube.recipes.recipe import Part, Recipe

_TUNING_FOLDS = 3


def build(part: Part, context: Mapping[str, Any]) -> Any:
    """Makes a part's estimator. `context` fills the parameters that the study does not set."""
    kind = load(part.entry.target)
    accepted = inspect.signature(kind).parameters
    offered = {name: value for name, value in context.items() if name in accepted}
    options = {**offered, **part.entry.options, **part.options}
    if part.top:
        options["top"] = _Search(part.top, {"random_state": context.get("random_state")}, "sklearn")
    return kind(**options)


def fit(estimator: Any, X: Any, y: np.ndarray, groups: np.ndarray | None) -> Any:
    with_groups = "groups" in inspect.signature(estimator.fit).parameters
    estimator.fit(X, y, **({"groups": groups} if with_groups else {}))
    return estimator


def fit_classifier(
    recipe: Recipe, context: Mapping[str, Any], X: Any, y: np.ndarray, groups: np.ndarray | None
) -> Any:
    return _Search(recipe.classifier, context, recipe.backend).fit(X, y, groups)


@dataclass(frozen=True)
class _Search:
    """Stands for a classifier whose options may yet be chosen. `fit` gives the fitted classifier itself."""

    part: Part
    context: Mapping[str, Any]
    backend: str

    def __sklearn_clone__(self) -> Self:
        return self

    def fit(self, X: Any, y: np.ndarray, groups: np.ndarray | None = None) -> Any:
        return fit(self._built(self._best_options(X, y, groups) if self.part.grid else {}), X, y, groups)

    def _built(self, options: Mapping[str, Any]) -> Any:
        part = self.part
        estimator = build(part.model_copy(update={"options": {**part.options, **options}}), self.context)
        if self.backend == "sklearn" or part.is_custom:
            return estimator
        from harcube.classifiers.fast.choose import accelerate

        return accelerate(estimator)

    def _best_options(self, X: Any, y: np.ndarray, groups: np.ndarray | None) -> Mapping[str, Any]:
        from sklearn.metrics import f1_score
        from sklearn.model_selection import GroupKFold, ParameterGrid, StratifiedKFold

        people = 0 if groups is None else len(np.unique(groups))
        splitter = GroupKFold(min(_TUNING_FOLDS, people)) if people > 1 else StratifiedKFold(_TUNING_FOLDS)
        folds = list(splitter.split(np.empty(len(y)), y, groups if people > 1 else None))

        def score(options: Mapping[str, Any]) -> float:
            predicted = np.empty_like(y)
            for train, test in folds:
                if len(np.unique(y[train])) == 1:  # Some classifiers refuse a single class.
                    predicted[test] = y[train[0]]
                    continue
                fitted = fit(
                    self._built(options), X[train], y[train], None if groups is None else groups[train]
                )
                predicted[test] = fitted.predict(X[test])
            return float(f1_score(y, predicted, average="macro"))

        return dict(max(ParameterGrid(self.part.grid), key=score))


def backend_of(classifier: Any) -> str:
    return str(getattr(classifier, "backend", type(classifier).__module__.partition(".")[0]))
