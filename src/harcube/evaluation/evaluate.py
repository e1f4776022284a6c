"""Evaluates cells fold by fold, fitting once whatever they have in common."""

import hashlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from harcube.errors import StorageError
from harcube.evaluation.index import WindowIndex
from harcube.evaluation.labels import Labels, label_windows
from harcube.evaluation.outcome import Outcome
from harcube.evaluation.protocols import Fold, balanced, make_folds
from harcube.evaluation.tally import Tally
from harcube.evaluation.union import fit_union
from harcube.pipeline.chain import Guidance, Memo, RecipeModel
from harcube.pipeline.rows import InputSource, Rows
from harcube.recipes.recipe import Cell, Recipe


def fit_model(
    recipe: Recipe,
    fold: Fold,
    index: WindowIndex,
    labels: Labels,
    source: InputSource,
    memo: Memo | None = None,
) -> tuple[RecipeModel, Rows]:
    """The model of a fold's training side, and the rows that it learned from."""
    rows = balanced(fold.train, index, labels, recipe.balance, recipe.seed)
    people = np.unique([recording["subject"] for recording in index.recordings], return_inverse=True)[1]
    groups = people[index.recording]
    if labels.labelling.union or len(fold.coarse):
        return fit_union(recipe, replace(fold, train=rows), index, labels, source, groups)
    training = Rows(source, rows)
    outliers = Rows(source, fold.outliers)
    model = RecipeModel(recipe)
    model.fit(
        training,
        labels.codes[rows],
        groups[rows],
        outliers=outliers,
        memo=memo,
        guidance=Guidance(labels.classes),
    )
    return model, training


def evaluate(
    cells: Sequence[Cell], index: WindowIndex, source: Callable[[str], InputSource]
) -> list[Outcome]:
    """Scores cells that share windows and labels. `source` gives inputs for a `test_rotation`."""
    ended: dict[int, Outcome] = {}

    @contextmanager
    def ending_only(number: int, where: str = "") -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except StorageError:
            raise
        except (Exception, SystemExit) as error:
            ended[number] = Outcome.of_error(error, where)

    tallies: dict[int, Tally] = {}
    by_training: dict[bytes, list[tuple[int, Fold]]] = {}
    for number, cell in enumerate(cells):
        with ending_only(number):
            labels = label_windows(index, cell.labelling)
            folds = make_folds(index, labels, cell.split, cell.recipe.seed)
            tallies[number] = Tally(cell, index, labels, folds, source(cell.split.test_rotation))
            for fold in tallies[number].folds:
                key = hashlib.sha256(fold.train.tobytes() + b"|" + fold.outliers.tobytes()).digest()
                by_training.setdefault(key, []).append((number, fold))

    for users in by_training.values():
        memo: Memo = {}
        for number, fold in users:
            if number not in ended:
                with ending_only(number, f"In fold {fold.name}: "):
                    model, training = fit_model(
                        cells[number].recipe, fold, index, labels, source("none"), memo
                    )
                    tallies[number].add(fold, model, training)
    for number in tallies.keys() - ended.keys():
        with ending_only(number):
            ended[number] = tallies[number].outcome()
    return [ended[number] for number in range(len(cells))]
