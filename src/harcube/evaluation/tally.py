"""Gathers one cell's predictions, fold by fold."""

import time
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from harcube.evaluation.index import WindowIndex
from harcube.evaluation.labels import Labels
from harcube.evaluation.outcome import Matrices, Outcome
from harcube.evaluation.protocols import Fold
from harcube.pipeline.building import backend_of
from harcube.pipeline.chain import RecipeModel
from harcube.pipeline.decisions import Decider, judge
from harcube.pipeline.rows import Rows, Source
from harcube.pipeline.smoothing import by_run
from harcube.recipes.recipe import UNKNOWN, Cell

_COST_SAMPLE = 256
_DESCRIBED_WINDOWS = 3000


def fit_hmm(model: RecipeModel, index: WindowIndex, labels: Labels, train: np.ndarray) -> Any:
    """A smoother over the model's classes, from the order of the training labels."""
    from harcube.pipeline.hmm import HiddenMarkovSmoother

    columns = np.searchsorted(model.classes_, labels.codes[train])
    return HiddenMarkovSmoother().fit(by_run(columns, index.run[train]), len(model.classes_))


class Tally:
    def __init__(self, cell: Cell, index: WindowIndex, labels: Labels, test_source: Source) -> None:
        self.cell = cell
        self._index = index
        self._labels = labels
        self._source = test_source
        self._subject = index.attribute("subject")
        self._person = np.unique(self._subject, return_inverse=True)[1]
        self._tested: list[tuple[str, np.ndarray, np.ndarray]] = []
        self._kept: Counter[str] = Counter()
        self._widths: list[int] = []
        self._fit_s = self._predict_s = 0.0
        self._outcome = Outcome()

    def add(self, fold: Fold, model: RecipeModel, training: Rows) -> None:
        started = time.process_time()
        self._tested.append((fold.name, fold.test, self._predict(fold, model)))
        self._predict_s += time.process_time() - started
        self._fit_s += model.fit_s_
        self._widths.append(model.n_features_)
        self._outcome.flatters |= bool(np.isin(self._person[fold.test], self._person[fold.train]).any())
        if hasattr(model.selector_, "get_support"):
            self._kept.update(
                dict(zip(model.feature_names_, map(int, model.selector_.get_support()), strict=True))
            )
        if not self._outcome.backend and model.classifier_ is not None:
            self._describe(model, training)

    def note(self, text: str) -> None:
        self._outcome.details.setdefault("notes", []).append(text)

    def _predict(self, fold: Fold, model: RecipeModel) -> np.ndarray:
        smoothing = self.cell.recipe.smoothing
        run = self._index.run
        # A smoother meets every window of a run, as it would in use: leaving out the unlabelled and the
        # mixed ones would show it where the activities change.
        rows = fold.test if smoothing == "none" else np.flatnonzero(np.isin(run, run[fold.test]))
        hmm = fit_hmm(model, self._index, self._labels, fold.train) if smoothing == "hmm" else None
        verdicts = judge(model, Rows(self._source, rows), with_probabilities=hmm is not None)
        places = np.arange(len(rows))
        unknown = self._labels.unknown_code
        predicted = np.concatenate(
            [
                Decider(model.classes_, unknown, smoothing, hmm).push(verdicts[own], last=True)[0]
                for own in ([places] if smoothing == "none" else by_run(places, run[rows]))
            ]
        )
        return predicted[np.searchsorted(rows, fold.test)]

    def _describe(self, model: RecipeModel, training: Rows) -> None:
        self._outcome.backend = backend_of(model.classifier_)
        sample = replace(training[:: max(1, len(training) // _COST_SAMPLE)], may_pool=False)
        features_us = sum(sample.inputs(reader).cost_us for reader in model.recipe.readers())
        if any(reader.representation for reader in model.recipe.readers()):
            model.predict(sample[:1])  # Loads the compiled code that the shared distances had spared it.
        started = time.process_time()
        model.predict(sample), model.rejects(sample)
        self._outcome.measures["cost_us"] = features_us + 1e6 * (time.process_time() - started) / len(sample)
        if hasattr(model.representation_, "describe"):
            shown = replace(training[:: max(1, len(training) // _DESCRIBED_WINDOWS)], may_pool=False)
            values = shown.inputs(model.recipe).values
            codes = self._labels.codes[shown.rows]
            self._outcome.details |= model.representation_.describe(values, codes, list(self._labels.classes))

    def outcome(self) -> Outcome:
        outcome = self._outcome
        labels = self._labels
        fold = np.concatenate([np.full(len(rows), name) for name, rows, _ in self._tested])
        rows = np.concatenate([rows for _, rows, _ in self._tested])
        true = labels.codes[rows]
        predicted = np.concatenate([predicted for *_, predicted in self._tested])
        with_unknown = self.cell.recipe.rejection is not None or labels.unknown_code in true
        outcome.labels = [*labels.classes, *[UNKNOWN] * with_unknown]
        size = len(outcome.labels)

        def matrices(by: np.ndarray) -> Matrices:
            names, codes = np.unique(by, return_inverse=True)
            counts = np.bincount((codes * size + true) * size + predicted, minlength=len(names) * size**2)
            return dict(zip(names.tolist(), counts.reshape(-1, size, size).tolist(), strict=True))

        outcome.by_fold = matrices(fold)
        outcome.by_subject = matrices(self._subject[rows])
        outcome.by_position = matrices(self._index.attribute("position")[rows])
        outcome.selection_rate = {name: count / len(self._tested) for name, count in self._kept.items()}
        outcome.measures |= {"fit_s": self._fit_s, "predict_s": self._predict_s, "n_windows": len(set(rows))}
        if any(self._widths):
            outcome.measures["n_inputs"] = float(np.mean(self._widths))
        if self.cell.recipe.smoothing != "none" and _one_class_a_run(self._index.run[rows], true):
            self.note("Each recording holds one activity, which flatters any smoothing.")
        return outcome


def _one_class_a_run(runs: np.ndarray, codes: np.ndarray) -> bool:
    return len(np.unique(runs)) == np.unique([runs, codes], axis=1).shape[1]
