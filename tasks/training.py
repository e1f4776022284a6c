"""Fits a recipe on all of a sample, from the cached features."""

import warnings
from dataclasses import dataclass

import numpy as np

from harcube.errors import UnavailableError
from harcube.evaluation.evaluate import fit_model
from harcube.evaluation.labels import label_windows
from harcube.evaluation.out_of_fold import fit_hmm
from harcube.evaluation.protocols import whole_fold
from harcube.pipeline.trained import Trained
from harcube.recipes.recipe import Cell
from harcube.signals.catalogue import natural
from harcube.storage.cache import Cache
from harcube.tasks.inputs import CachedSource
from harcube.tasks.job import Sample
from harcube.tasks.preprocessing import window_index


@dataclass(frozen=True)
class Seen:
    """What a model learned from."""

    subjects: list[str]
    positions: list[str]
    windows: dict[str, int]
    """By label."""


def fit_whole(cache: Cache, sample: Sample, cell: Cell, recorded: tuple[str, ...]) -> tuple[Trained, Seen]:
    recipe = cell.recipe
    source = CachedSource(cache, sample)
    index = window_index(cache, sample, recipe.signal)
    labels = label_windows(index, cell.labelling)
    fold = whole_fold(index, labels, cell.split)
    codes, counts = np.unique(labels.codes[fold.train], return_counts=True)
    if len(codes) < 2:
        raise UnavailableError("train_on leaves fewer than two classes to tell apart. Widen it.")
    with warnings.catch_warnings(action="ignore"):
        chain, _ = fit_model(recipe, fold, index, labels, source)
    trained = Trained(
        chain=chain,
        hmm=fit_hmm(chain, index, labels, fold.train) if recipe.smoothing == "hmm" else None,
        classes=labels.classes,
        labelling=cell.labelling.model_dump(),
        recorded=recorded,
        input_names=tuple(source.inputs(reader).names for reader in recipe.readers()),
    )
    subjects, positions = (
        sorted(set(index.attribute(name)[fold.train].tolist()), key=natural)
        for name in ("subject", "position")
    )
    windows = {labels.classes[code]: int(count) for code, count in zip(codes, counts, strict=True)}
    return trained, Seen(subjects, positions, windows)
