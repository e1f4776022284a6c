"""Training on sources with different activities: how much each window weighs, and coarse labels."""

from dataclasses import replace

import numpy as np

from harcube.evaluation.index import WindowIndex
from harcube.evaluation.labels import Labels
from harcube.evaluation.protocols import Fold
from harcube.pipeline.chain import Guidance, RecipeModel
from harcube.pipeline.rows import InputSource, Rows
from harcube.recipes.recipe import Recipe

# A larger source shows more people, but sixteen times the windows count only double.
_SOURCE_SIZE_POWER = 0.25
_COARSE_WEIGHT = 0.3


def window_weights(rows: np.ndarray, index: WindowIndex, labels: Labels) -> np.ndarray:
    """Each class weighs 1 and each coarse label 0.3, shared out among the sources that have it.

    Within a source, each position and recorded activity weighs as the root of its number of windows.
    `[data.weights]` then multiplies the share of a class, a source, or an activity within its class.
    """
    given = labels.labelling.weights
    names = labels.names[rows]
    source = index.attribute("dataset")[rows]
    position = np.unique(index.attribute("position")[rows], return_inverse=True)[1]
    activity = np.array(index.activities)[index.shares[rows].argmax(axis=1)]
    weights = np.zeros(len(rows))
    for name in np.unique(names).tolist():
        of_class = names == name
        for dataset in np.unique(source[of_class]).tolist():
            own = np.flatnonzero(of_class & (source == dataset))
            activities, codes = np.unique(activity[own], return_inverse=True)
            cells = position[own] * len(activities) + codes
            shares = np.bincount(cells)[cells] ** -0.5
            shares *= len(own) ** _SOURCE_SIZE_POWER * given.get(dataset, 1.0) / shares.sum()
            factors = [1.0 if recorded == name else given.get(recorded, 1.0) for recorded in activities]
            weights[own] = shares * np.array(factors)[codes]
        total = given.get(name, _COARSE_WEIGHT if name in labels.labelling.coarse else 1.0)
        weights[of_class] *= total / weights[of_class].sum()
    return weights


def fit_union(
    recipe: Recipe, fold: Fold, index: WindowIndex, labels: Labels, source: InputSource, people: np.ndarray
) -> tuple[RecipeModel, Rows]:
    """`people` numbers each window's subject.

    A classifier that takes no weights learns from windows drawn by their weights. If it takes no coarse
    labels, a first fit without them chooses a class for each such window, and a second learns from all.
    """
    classes = np.unique(labels.codes[fold.train])
    # Where a fold lacks one of a coarse label's classes, the others would be taught its windows.
    allowed = labels.allowed(fold.coarse)
    coarse = fold.coarse[allowed[:, classes].sum(axis=1) == allowed.sum(axis=1)]
    rows = np.sort(np.concatenate([fold.train, coarse]))
    allowed = labels.allowed(rows)[:, classes]
    weights = window_weights(rows, index, labels) if labels.labelling.union else None
    codes = classes[allowed.argmax(axis=1)]

    def fitted(chosen: np.ndarray, guidance: Guidance) -> RecipeModel:
        if weights is not None and guidance.weights is None:
            chosen = chosen[_drawn(weights[chosen], codes[chosen], recipe.seed)]
        return RecipeModel(recipe).fit(
            Rows(source, rows[chosen]),
            codes[chosen],
            people[rows[chosen]],
            outliers=Rows(source, fold.outliers),
            guidance=guidance,
        )

    guidance = Guidance(labels.classes)
    training = Rows(source, fold.train)
    if recipe.classifier.entry.guided and not recipe.classifier.grid and not recipe.augment:
        return fitted(np.arange(len(rows)), replace(guidance, weights=weights, allowed=allowed)), training
    is_coarse = np.isin(rows, coarse)
    if len(coarse):
        chances = fitted(np.flatnonzero(~is_coarse), guidance).predict_proba(Rows(source, coarse))
        codes[is_coarse] = classes[np.where(allowed[is_coarse], chances, -1).argmax(axis=1)]
    return fitted(np.arange(len(rows)), guidance), training


def _drawn(weights: np.ndarray, codes: np.ndarray, seed: int) -> np.ndarray:
    """About as many rows again, each as often as its weight says to within one, and every class."""
    marks = (np.arange(len(weights)) + np.random.default_rng(seed).random()) / len(weights)
    rows = np.searchsorted(np.cumsum(weights) / weights.sum(), marks).clip(max=len(weights) - 1)
    classes, first = np.unique(codes, return_index=True)
    return np.sort(np.concatenate([rows, first[~np.isin(classes, codes[rows])]]))
