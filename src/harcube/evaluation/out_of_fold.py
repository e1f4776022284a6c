"""A cell's final labels, smoothed over predictions that were made out of fold and no others.

A model repeats the labels of its own training windows, so a smoother that met those predictions would be
handed the answers beside each test window. Each window is therefore judged by the fold that holds it out,
and smoothing waits until every fold has run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harcube.evaluation.index import WindowIndex
from harcube.evaluation.labels import Labels
from harcube.evaluation.protocols import Fold
from harcube.pipeline.chain import RecipeModel
from harcube.pipeline.decisions import Decider, Verdicts, judge
from harcube.pipeline.hmm import HiddenMarkovSmoother
from harcube.pipeline.rows import InputSource, Rows
from harcube.pipeline.smoothing import ABSTAINS, by_run
from harcube.recipes.protocol_names import REPEATED
from harcube.recipes.recipe import Cell

_NOBODY = -1


def fit_hmm(
    model: RecipeModel, index: WindowIndex, labels: Labels, train: np.ndarray
) -> HiddenMarkovSmoother:
    """A smoother over the model's classes, from the order of the training labels."""
    if getattr(model.classifier_, "by_second_", False):
        return HiddenMarkovSmoother().fit_daily_life([labels.classes[code] for code in model.classes_])
    if labels.labelling.union:
        return HiddenMarkovSmoother().fit_evenly(len(model.classes_))
    columns = np.searchsorted(model.classes_, labels.codes[train])
    return HiddenMarkovSmoother().fit(by_run(columns, index.run[train]), len(model.classes_))


@dataclass(frozen=True)
class _Judged:
    """What one fold's model said, and the smoother that learned from the same training side."""

    verdicts: Verdicts
    classes: np.ndarray
    hmm: HiddenMarkovSmoother | None


class OutOfFold:
    """Takes each fold's model in any order, and then gives the label of each test window."""

    def __init__(self, cell: Cell, index: WindowIndex, labels: Labels, folds: Sequence[Fold]) -> None:
        self._smoothing = cell.recipe.smoothing
        self._index = index
        self._labels = labels
        # The folds of a pass test each window once at most. A repeated split starts afresh each time.
        self._passes = [[fold] for fold in folds] if cell.split.protocol in REPEATED else [list(folds)]
        self._judged: dict[Fold, _Judged] = {}
        self._rows = {fold: fold.test for fold in folds}
        if self._smoothing != "none":
            for together in self._passes:
                self._rows |= _rows_to_judge(together, index)

    def add(self, fold: Fold, model: RecipeModel, source: InputSource) -> None:
        hmm = fit_hmm(model, self._index, self._labels, fold.train) if self._smoothing == "hmm" else None
        rows = Rows(source, self._rows[fold])
        verdicts = judge(model, rows, with_probabilities=True)
        if hmm is None and model.recipe.classifier.is_custom:  # Its label need not be its likeliest class.
            verdicts = replace(verdicts, codes=judge(model, rows, with_probabilities=False).codes)
        self._judged[fold] = _Judged(verdicts, model.classes_, hmm)

    def predictions(self) -> tuple[np.ndarray, np.ndarray]:
        """The final codes of each fold's test windows in turn, and the confidence in them."""
        parts = []
        for together in self._passes:
            if self._smoothing == "none":
                parts += [self._decided(fold, self._judged[fold].verdicts) for fold in together]
            else:
                everyone = self._gathered(together)
                parts += [self._smoothed(fold, everyone) for fold in together]
        codes, confidence = map(np.concatenate, zip(*parts, strict=True))
        return codes, confidence

    def _gathered(self, folds: Sequence[Fold]) -> Verdicts:
        """Of every window, with a column for every class. One that no fold judged favours no class."""
        size = len(self._index)
        codes = np.full(size, ABSTAINS)
        rejected = np.zeros(size, bool)
        probabilities = np.ones((size, len(self._labels.classes)))
        for fold in folds:
            rows = self._rows[fold]
            judged = self._judged[fold]
            codes[rows] = judged.verdicts.codes
            rejected[rows] = judged.verdicts.rejected
            probabilities[rows] = 0
            probabilities[np.ix_(rows, judged.classes)] = judged.verdicts.probabilities
        return Verdicts(codes, rejected, probabilities)

    def _decided(self, fold: Fold, verdicts: Verdicts) -> tuple[np.ndarray, np.ndarray]:
        judged = self._judged[fold]
        decider = Decider(judged.classes, self._labels.unknown_code, self._smoothing, judged.hmm)
        return decider.push(verdicts, last=True)

    def _smoothed(self, fold: Fold, everyone: Verdicts) -> tuple[np.ndarray, np.ndarray]:
        run = self._index.run
        rows = np.flatnonzero(np.isin(run, run[fold.test]))
        parts = []
        for stretch in by_run(rows, run[rows]):
            own = everyone[stretch]
            probabilities = own.probabilities[:, self._judged[fold].classes]
            parts.append(self._decided(fold, replace(own, probabilities=probabilities)))
        codes, confidence = map(np.concatenate, zip(*parts, strict=True))
        tested = np.searchsorted(rows, fold.test)
        return codes[tested], confidence[tested]


def _rows_to_judge(folds: Sequence[Fold], index: WindowIndex) -> dict[Fold, np.ndarray]:
    """Each fold's test windows, and the untested ones beside them that share no sample with its training.

    A smoother meets unlabelled and mixed windows too, as it would in use: leaving them out would show it
    where the activities change.
    """
    tester = np.full(len(index), _NOBODY)
    for number, fold in enumerate(folds):
        tester[fold.test] = number
    nearest = _of_nearest_tested(tester, index.run)
    rows = {}
    for number, fold in enumerate(folds):
        learned = np.zeros(len(index), bool)
        learned[fold.train] = True
        learned[fold.outliers] = True
        unseen = (nearest == number) & ~index.sharing_samples(learned)
        rows[fold] = np.flatnonzero((tester == number) | unseen)
    return rows


def _of_nearest_tested(tester: np.ndarray, run: np.ndarray) -> np.ndarray:
    """For each window, the fold that tests the nearest tested window of its run."""
    rows = np.arange(len(run))
    tested = np.flatnonzero(tester != _NOBODY)
    after = np.searchsorted(tested, rows)
    neighbours = tested[np.clip([after - 1, after], 0, len(tested) - 1)]
    distances = np.where(run[neighbours] == run, np.abs(neighbours - rows), np.inf)
    nearest = neighbours[distances.argmin(axis=0), rows]
    return np.where(run[nearest] == run, tester[nearest], _NOBODY)
