"""A recipe's learned steps as one model. Studies, training and prediction all run this."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harcube.errors import UnavailableError
from harcube.numerics.probabilities import from_margins
from harcube.pipeline.background import BackgroundCheck, window_reader
from harcube.pipeline.building import build, fit, fit_classifier
from harcube.pipeline.rows import Rows
from harcube.pipeline.scaling import Scaler
from harcube.recipes.recipe import Recipe, digest

Memo = dict[str, tuple[Any, float]]
"""Stages fitted on one training set, with their seconds, for the recipes that share them."""


@dataclass(frozen=True)
class Guidance:
    """What a classifier may be told beyond each row's class."""

    class_names: tuple[str, ...]
    """By their codes."""
    weights: np.ndarray | None = None
    allowed: np.ndarray | None = None
    """Rows × the classes in `y`: those that a coarse label leaves open."""


@dataclass(frozen=True)
class _Front:
    """Everything before the classifier, and the training data as it left there."""

    representation: Any
    scaler: Scaler | None
    selector: Any
    names: tuple[str, ...]
    context: dict[str, Any]
    table: np.ndarray
    y: np.ndarray
    groups: np.ndarray | None

    @property
    def projects_by_labels(self) -> bool:
        """Whether labels shaped new features, as in LDA. Merely choosing among columns overfits little."""
        from sklearn.base import BaseEstimator
        from sklearn.utils import get_tags

        return any(
            isinstance(step, BaseEstimator)
            and get_tags(step).target_tags.required
            and not hasattr(step, "get_support")
            for step in (self.representation, self.selector)
        )


def front_key(recipe: Recipe) -> str:
    fields = {"signal", "sensors", "features", "scaling", "selector", "augment", "balance", "seed"}
    return digest(recipe.model_dump(mode="json", include=fields))


class RecipeModel:
    """Representation, scaling, selector, classifier and rejector. It takes `Rows` and integer labels."""

    representation_: Any
    scaler_: Any
    selector_: Any
    classifier_: Any
    rejector_: Any
    background_: BackgroundCheck | None = None
    """`train` adds it. A study scores the closed set."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe

    def __sklearn_clone__(self) -> "RecipeModel":
        return RecipeModel(self.recipe)

    def fit(
        self,
        X: Rows,
        y: np.ndarray,
        groups: np.ndarray | None = None,
        *,
        outliers: Rows | None = None,
        memo: Memo | None = None,
        guidance: Guidance | None = None,
    ) -> Self:
        recipe = self.recipe
        shared = {} if memo is None else memo
        self.classes_ = np.unique(y)
        self.fit_s_ = 0.0
        self.representation_ = self.scaler_ = self.selector_ = self.classifier_ = self.rejector_ = None
        self.feature_names_: tuple[str, ...] = ()
        self.n_features_ = 0

        def stage(key: str, work: Callable[[], Any]) -> Any:
            if key not in shared:
                started = time.process_time()
                shared[key] = work(), time.process_time() - started
            self.fit_s_ += shared[key][1]
            return shared[key][0]

        key = front_key(recipe)
        if recipe.reads_signals:
            front = stage(key, lambda: _fit_front(recipe, X, y, groups))
            self.representation_ = front.representation
            self.scaler_ = front.scaler
            self.selector_ = front.selector
            self.feature_names_ = front.names
            self.n_features_ = int(np.prod(front.table.shape[1:]))
        if recipe.members:
            members = [(name, RecipeModel(member)) for name, member in recipe.members.items()]
            training = ({"members": members, "random_state": recipe.seed}, X, y, groups)
        else:
            context = front.context | {"class_names": guidance and guidance.class_names}
            training = (context, front.table, front.y, front.groups)
        if len(self.classes_) > 1:
            classifier_key = digest(key, recipe.classifier, recipe.members, recipe.backend)
            if recipe.members and not recipe.classifier.grid:
                ensemble = build(recipe.classifier, training[0])
                ensemble._check_parameters()
                members_key = digest(key, recipe.members, ensemble.folds, ensemble.random_state)
                fits = stage(members_key, lambda: ensemble._fit_members(X, y, groups))
                self.classifier_ = stage(classifier_key, lambda: ensemble._fit_from(fits))
            elif guidance and guidance.allowed is not None:
                guided = build(recipe.classifier, context)
                self.classifier_ = stage(
                    classifier_key, lambda: guided.fit(front.table, y, guidance.weights, guidance.allowed)
                )
            else:
                self.classifier_ = stage(classifier_key, lambda: fit_classifier(recipe, *training))
        if recipe.rejection:
            self.rejector_ = stage(
                digest(key, recipe.rejection), lambda: self._fit_rejector(front, X, y, groups, outliers)
            )
        return self

    def _fit_rejector(
        self, front: _Front, X: Rows, y: np.ndarray, groups: np.ndarray | None, outliers: Rows | None
    ) -> Any:
        assert self.recipe.rejection

        def refit(mask: np.ndarray) -> np.ndarray:
            again = _fit_front(self.recipe, X, y, groups, mask)
            if not outliers:
                return again.table
            steps = again.representation, again.scaler, again.selector
            return np.concatenate([again.table, _through(steps, outliers.inputs(self.recipe).values)])

        examples = _flat(self.transform(outliers)) if outliers else None
        rejector = build(self.recipe.rejection, front.context)
        return rejector.fit(
            _flat(front.table),
            front.y,
            groups=front.groups,
            outliers=examples,
            refit=refit if front.projects_by_labels else None,
        )

    def transform(self, X: Rows) -> np.ndarray:
        return _through((self.representation_, self.scaler_, self.selector_), X.inputs(self.recipe).values)

    def predict(self, X: Rows) -> np.ndarray:
        """The known class of each row, whatever the rejector says."""
        if self.classifier_ is None:
            return np.full(len(X), self.classes_[0])
        return np.asarray(self.classifier_.predict(X if self.recipe.members else self.transform(X)))

    def predict_proba(self, X: Rows) -> np.ndarray:
        """Rows × `classes_`. Without probabilities of its own, they come from the classifier's margins."""
        classifier = self.classifier_
        if hasattr(classifier, "predict_proba"):
            return np.asarray(classifier.predict_proba(X if self.recipe.members else self.transform(X)))
        if not hasattr(classifier, "decision_function"):
            return (self.predict(X)[:, None] == self.classes_).astype(float)
        return from_margins(classifier.decision_function(self.transform(X)))

    def predict_with_proba(self, X: Rows) -> tuple[np.ndarray, np.ndarray]:
        """The labels and `predict_proba`, in one pass where the classifier allows it."""
        if hasattr(self.classifier_, "predict_from"):
            margins = self.classifier_.decision_function(self.transform(X))
            return self.classifier_.predict_from(margins), from_margins(margins)
        probabilities = self.predict_proba(X)
        if hasattr(self.classifier_, "predict_proba"):
            return self.classes_[probabilities.argmax(axis=1)], probabilities
        return self.predict(X), probabilities

    def everyday_margins(self, X: Rows) -> np.ndarray | None:
        reader = self.background_ and window_reader(self.recipe)
        return self.background_.margins(X.inputs(reader)) if self.background_ and reader else None

    def rejects(self, X: Rows) -> np.ndarray:
        if self.rejector_ is None:
            return np.zeros(len(X), bool)
        return np.asarray(self.rejector_.predict(_flat(self.transform(X))), bool)


def _through(steps: tuple[Any, ...], values: np.ndarray) -> np.ndarray:
    for step in steps:
        values = values if step is None else step.transform(values)
    return values


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


def _fit_front(
    recipe: Recipe,
    X: Rows,
    y: np.ndarray,
    groups: np.ndarray | None,
    taught: np.ndarray | slice = slice(None),
) -> _Front:
    """Fits the steps on the `taught` rows, augmented copies included, and transforms all rows."""
    copies = [X.inputs(recipe, copy=copy) for copy in range(recipe.augment + 1)]
    table = np.concatenate([copy.values for copy in copies]) if recipe.augment else copies[0].values
    y = np.tile(y, len(copies))
    groups = None if groups is None else np.tile(groups, len(copies))
    labels = y[taught], None if groups is None else groups[taught]
    names = copies[0].names
    if not names:
        raise UnavailableError(f"These features give nothing for {'+'.join(recipe.sensors)}. Add a sensor.")
    context: dict[str, Any] = {"rate_hz": recipe.signal.rate_hz, "random_state": recipe.seed}
    context["channels" if recipe.takes_windows else "feature_names"] = names
    representation = scaler = selector = None
    if part := recipe.representation:
        representation = fit(build(part, context | {"pooled": copies[0].pooled}), table[taught], *labels)
        table = representation.transform(table)
        names = tuple(f"{part.kind}.{column + 1}" for column in range(table.shape[1]))
        context["feature_names"] = names
    if recipe.scaling != "none":
        scaler = Scaler(recipe.scaling).fit(table[taught])
        table = scaler.transform(table)
    if recipe.selector:
        selector = fit(build(recipe.selector, context), table[taught], *labels)
        table = selector.transform(table)
        kept = selector.get_support() if hasattr(selector, "get_support") else None
        context["feature_names"] = None if kept is None else tuple(np.array(names)[kept].tolist())
    return _Front(representation, scaler, selector, names, context, table, y, groups)
