"""What harcube's classifiers that grow trees share."""

from typing import Any

import numpy as np

from harcube.classifiers.base import ProbabilisticClassifier
from harcube.classifiers.portable.trees import Forest, Trees
from harcube.numerics.checks import matching_table


class TreeClassifier(ProbabilisticClassifier):
    """Predicts from the `trees_` that `fit` sets, whose leaves hold the share of each class."""

    classes_: np.ndarray
    n_features_in_: int
    trees_: Trees

    def portable(self) -> Forest:
        """What a model file holds in its place."""
        return Forest(self.n_features_in_, self.classes_, self.trees_)

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each of `classes_` for each row of `X`: windows × classes."""
        table = matching_table(self, X)
        return self.trees_.summed(table) / len(self.trees_.roots)
