"""The base of the classifiers that predict probabilities."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin


class ProbabilisticClassifier(ClassifierMixin, BaseEstimator):
    """Predicts the class to which its `predict_proba` gives the most."""

    def predict(self, X: Any) -> np.ndarray:
        """The most probable of `classes_` for each window of `X`."""
        best = self.predict_proba(X).argmax(axis=1)  # First, as it refuses an unfitted classifier.
        return self.classes_[best]
