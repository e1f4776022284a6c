"""From a recipe's part to a fitted estimator."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from harcube.recipes.parts import load
from harcube.recipes.recipe import Part, Recipe

_TUNING_FOLDS = 3


def build(part: Part, context: Mapping[str, Any]) -> Any:
    """`context` fills the parameters that the part has and the study does not set."""
    kind = load(part.entry.target)
    accepted = inspect.signature(kind).parameters
    offered = {name: value for name, value in context.items() if name in accepted}
    return kind(**{**offered, **part.entry.options, **part.options})


def fit(estimator: Any, X: Any, y: np.ndarray, groups: np.ndarray | None) -> Any:
    with_groups = "groups" in inspect.signature(estimator.fit).parameters
    estimator.fit(X, y, **({"groups": groups} if with_groups else {}))
    return estimator


def fit_classifier(
    recipe: Recipe, context: Mapping[str, Any], X: Any, y: np.ndarray, groups: np.ndarray | None
) -> Any:
    def built(options: Mapping[str, Any]) -> Any:
        part = recipe.classifier
        estimator = build(part.model_copy(update={"options": {**part.options, **options}}), context)
        if recipe.backend == "sklearn" or part.is_custom:
            return estimator
        from harcube.classifiers.fast.choose import accelerate

        return accelerate(estimator)

    if not recipe.classifier.grid:
        return fit(built({}), X, y, groups)

    from sklearn.metrics import f1_score
    from sklearn.model_selection import GroupKFold, ParameterGrid, StratifiedKFold

    people = 0 if groups is None else len(np.unique(groups))
    splitter = GroupKFold(min(_TUNING_FOLDS, people)) if people > 1 else StratifiedKFold(_TUNING_FOLDS)
    folds = list(splitter.split(np.empty(len(y)), y, groups if people > 1 else None))

    def score(options: Mapping[str, Any]) -> float:
        predicted = np.empty_like(y)
        for train, test in folds:
            fitted = fit(built(options), X[train], y[train], None if groups is None else groups[train])
            predicted[test] = fitted.predict(X[test])
        return float(f1_score(y, predicted, average="macro"))

    return fit(built(max(ParameterGrid(recipe.classifier.grid), key=score)), X, y, groups)


def backend_of(classifier: Any) -> str:
    return str(getattr(classifier, "backend", type(classifier).__module__.partition(".")[0]))
