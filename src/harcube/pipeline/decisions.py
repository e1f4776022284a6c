"""From a model's verdicts to final labels: rejection and smoothing, the same in a study and in use."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harcube.pipeline.background import SustainedMargins
from harcube.pipeline.chain import RecipeModel
from harcube.pipeline.rows import Rows
from harcube.pipeline.smoothing import VOTERS, majority_vote


@dataclass(frozen=True)
class Verdicts:
    """Of each window alone."""

    codes: np.ndarray
    rejected: np.ndarray
    probabilities: np.ndarray
    """Windows × the model's classes; no columns where they were not asked for."""
    everyday: np.ndarray | None = None
    """The margins of the model's `BackgroundCheck`, if it has one."""

    def __getitem__(self, rows: np.ndarray | slice) -> "Verdicts":
        everyday = None if self.everyday is None else self.everyday[rows]
        return Verdicts(self.codes[rows], self.rejected[rows], self.probabilities[rows], everyday)


def judge(model: RecipeModel, windows: Rows, *, with_probabilities: bool) -> Verdicts:
    if with_probabilities:
        codes, probabilities = model.predict_with_proba(windows)
    else:
        codes, probabilities = model.predict(windows), np.empty((len(windows), 0))
    if codes.shape != (len(windows),) or not np.isin(codes, model.classes_).all():
        raise ValueError("the classifier must predict one of its training labels for each window")
    return Verdicts(codes, model.rejects(windows), probabilities, model.everyday_margins(windows))


class Decider:
    """Takes the verdicts of one gap-free run as they come. `hmm` is the fitted smoother of that name.

    That smoother also takes several `runs` of one length, with their verdicts in turns.
    """

    def __init__(
        self, classes: np.ndarray, unknown_code: int, smoothing: str, hmm: Any = None, runs: int = 1
    ) -> None:
        self._classes = classes
        self._unknown_code = unknown_code
        self._smoothing = smoothing
        self._hmm = hmm.stream(runs) if smoothing == "hmm" else None
        self._confidence_weight = getattr(hmm, "confidence_weight_", 1.0)
        self._alone = np.zeros((0, len(classes)))
        self._rejected = np.zeros(0, bool)
        self._voters = np.zeros(0, int)
        self._everyday = SustainedMargins()

    def push(self, verdicts: Verdicts, *, last: bool) -> tuple[np.ndarray, np.ndarray]:
        """The codes that are now final, and the probability of each: 0 for the unknown one."""
        codes, probabilities = self.decide(verdicts, last=last)
        is_chosen = codes[:, None] == self._classes[: probabilities.shape[1]]
        return codes, (probabilities * is_chosen).sum(axis=1)

    def decide(self, verdicts: Verdicts, *, last: bool) -> tuple[np.ndarray, np.ndarray]:
        """The codes that are now final, and the probabilities of all classes."""
        codes = verdicts.codes
        rejected = verdicts.rejected
        probabilities = verdicts.probabilities
        if self._hmm is not None:
            final = [self._hmm.push(probabilities), *([self._hmm.finish()] if last else [])]
            probabilities = np.concatenate(final)
            codes = self._classes[probabilities.argmax(axis=1)]
            if self._confidence_weight < 1:
                # Neighbours share their mistakes, so the smoother is surer than it should be.
                alone, self._alone = np.split(np.vstack([self._alone, verdicts.probabilities]), [len(codes)])
                probabilities = alone + self._confidence_weight * (probabilities - alone)
            rejected, self._rejected = np.split(np.concatenate([self._rejected, rejected]), [len(codes)])
            rejected = rejected | self._everyday.push(verdicts.everyday, len(codes))
        elif verdicts.everyday is not None:
            rejected = rejected | (verdicts.everyday.max(axis=1) > 0)
        codes = np.where(rejected, self._unknown_code, codes).astype(int)
        if self._smoothing == "majority":
            voters = np.concatenate([self._voters, codes])
            codes = majority_vote(voters)[len(self._voters) :]
            self._voters = voters[1 - VOTERS :]
        return codes, probabilities
