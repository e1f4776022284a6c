"""Notes on what limits a score: folds that the data cannot fill, and counts that it cannot give."""

from collections.abc import Iterator, Sequence

import numpy as np

from harcube.evaluation.index import WindowIndex
from harcube.evaluation.protocols import Fold
from harcube.pipeline.chain import RecipeModel
from harcube.recipes.protocol_names import HELD_FIXED, WITHIN_PERSON
from harcube.recipes.recipe import Split

_NAMED_FOLDS = 5


def fold_notes(split: Split, index: WindowIndex, folds: Sequence[Fold]) -> Iterator[str]:
    """On windows that are not scored, and on what else differs in a test within one person."""
    scored = [fold for fold in folds if len(fold.train)]
    untrained = [fold for fold in folds if not len(fold.train)]
    scored_names = {fold.name for fold in scored}
    if names := list(dict.fromkeys(fold.name for fold in untrained if fold.name not in scored_names)):
        listed = ", ".join(names[:_NAMED_FOLDS]) + " and others" * (len(names) > _NAMED_FOLDS)
        yield f"A fold with nothing to train on is not scored: {listed}."
    if count := sum(len(fold.test) for fold in untrained if fold.name in scored_names):
        yield f"Under {split.protocol}, {count:,} windows have no counterpart to train on, and are left out."
    if attribute := WITHIN_PERSON.get(split.protocol):
        for other in HELD_FIXED[attribute][1]:
            values = np.array([own.get(other, "") for own in index.recordings])[index.recording]
            if any(not np.isin(values[fold.test], values[fold.train]).all() for fold in scored):
                yield f"Nobody has two {attribute}s with one {other}, so {split.protocol} changes both."


def limit_notes(model: RecipeModel) -> Iterator[str]:
    """A sentence for each count that a fitted model, or a member of it, had to lower."""
    recipe = model.recipe
    if recipe.selector and (asked := recipe.selector.options.get("n_features")):
        yield from _too_many_features(model, asked)
    for part, step in ((recipe.representation, model.representation_), (recipe.selector, model.selector_)):
        if part is None or part.is_custom:
            continue
        most = len(model.classes_) - 1
        if getattr(step, "reduction", "") == "lda" and (asked := part.options.get("dimensions", 0)) > most:
            yield f"dimensions = {asked} is cut to {most}: LDA has one fewer than there are classes."
        found = len(getattr(step, "prototypes_", ()))
        is_upper_limit = part.options.get("method") == "pam_silhouette"
        if (asked := part.options.get("n_prototypes") or 0) > found and not is_upper_limit:
            yield f"n_prototypes = {asked} is more than a fold has candidates, so it keeps them all."
    if recipe.members and model.classifier_ is not None:
        for member in model.classifier_.members_:
            yield from limit_notes(member)


def _too_many_features(model: RecipeModel, asked: object) -> Iterator[str]:
    names = model.feature_names_
    by_type = getattr(model.selector_, "by_type", False)
    available = len(np.unique([name.split(".")[:2][-1] for name in names])) if by_type else len(names)
    if isinstance(asked, int) and asked > available:
        what = "feature types" if by_type else "features"
        yield f"n_features = {asked} is more than the {available} {what} that there are, so all are kept."
