"""What evaluating one cell gives."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from harcube.errors import UnavailableError, one_line
from harcube.evaluation.predictions import Predictions

Matrices = dict[str, list[list[int]]]
"""Confusion matrices, true × predicted, by the name of a fold, subject or position."""


class Outcome(BaseModel):
    status: Literal["ok", "skipped", "failed", "pending"] = "ok"
    reason: str = ""
    labels: list[str] = []
    by_fold: Matrices = {}
    by_subject: Matrices = {}
    by_position: Matrices = {}
    flatters: bool = False
    backend: str = ""
    measures: dict[str, float] = {}
    """Times, costs and sizes, by their names in the cube."""
    selection_rate: dict[str, float] = {}
    details: dict[str, Any] = {}
    notes: list[str] = []
    """What limits the score, or kept a setting from having its full effect."""
    predictions: Predictions | None = None

    @property
    def confusion(self) -> np.ndarray:
        """Summed over the folds."""
        return np.sum(list(self.by_fold.values()), axis=0)

    @classmethod
    def of_error(cls, error: BaseException, where: str = "") -> "Outcome":
        if isinstance(error, UnavailableError):
            return cls(status="skipped", reason=one_line(error))
        return cls(status="failed", reason=f"{where}{one_line(error)}")
