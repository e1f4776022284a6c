"""Counts that a recipe asks for and that its training data cannot give."""

from collections.abc import Iterator

import numpy as np

from harcube.pipeline.chain import RecipeModel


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
