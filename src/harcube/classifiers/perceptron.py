"""A perceptron with one hidden layer."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from harcube.classifiers.base import ProbabilisticClassifier
from harcube.numerics.checks import encoded, matching_table, training_table, whole_number
from harcube.numerics.probabilities import softmax
from harcube.numerics.standardisation import standardisation


class PerceptronClassifier(ProbabilisticClassifier):
    """Standardised features, one layer of sigmoid units and a softmax, trained by Adam on cross-entropy.

    Parameters
    ----------
    n_hidden : int, optional
        Units in the hidden layer. By default half as many as features and classes together, as in WEKA, but
        at least 8.
    max_epochs : int, default 100
        The most passes over the training windows. Training ends sooner when the loss stops falling.
    random_state : int or None, default 0
        The seed of the first weights and the batches.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The labels, in the order of `predict_proba`.
    n_features_in_ : int
        The number of columns in training.
    hidden_weights_ : ndarray, shape (features, n_hidden)
        From the standardised features to the hidden layer.
    output_weights_ : ndarray, shape (n_hidden, classes)
        From the hidden layer to the softmax.

    References
    ----------
    Saeedi and El-Sheimy (2015). Activity Recognition Using Fusion of Low-Cost Sensors on a Smartphone for
    Mobile Navigation Application. Micromachines.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.estimators import PerceptronClassifier
    >>> labels = np.repeat(["sitting", "walking"], 30)
    >>> features = np.random.default_rng(0).normal(size=(60, 2)) + 6 * (labels == "walking")[:, None]
    >>> model = PerceptronClassifier(n_hidden=4).fit(features, labels)
    >>> model.predict([[0, 0], [6, 6]]).tolist()
    ['sitting', 'walking']
    """

    def __init__(
        self, *, n_hidden: int | None = None, max_epochs: int = 100, random_state: int | None = 0
    ) -> None:
        self.n_hidden = n_hidden
        self.max_epochs = max_epochs
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from `X`, windows × features, and a label `y` for each window. Returns the classifier."""
        from sklearn.neural_network import MLPClassifier

        table = training_table(self, X)
        self.classes_, labels = encoded(y, len(table))
        n_classes = len(self.classes_)
        n_hidden = max((table.shape[1] + n_classes) // 2, 8) if self.n_hidden is None else self.n_hidden
        whole_number("n_hidden", n_hidden)
        whole_number("max_epochs", self.max_epochs)
        self.mean_, self.scale_ = standardisation(table)
        network = MLPClassifier(
            (n_hidden,),
            activation="logistic",
            learning_rate_init=0.01,
            batch_size=min(200, max(len(table) // 8, 1)),
            max_iter=self.max_epochs,
            tol=1e-3,
            n_iter_no_change=5,
            random_state=self.random_state,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The limit on epochs is meant.
            network.fit(((table - self.mean_) / self.scale_).astype(np.float32), labels)
        self.hidden_weights_, weights = network.coefs_
        self.hidden_bias_, bias = network.intercepts_
        if n_classes == 2:  # One logit equals a softmax whose first class scores 0.
            weights = np.pad(weights, ((0, 0), (1, 0)))
            bias = np.pad(bias, (1, 0))
        self.output_weights_ = weights
        self.output_bias_ = bias
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each of `classes_` for each row of `X`: windows × classes."""
        standard = (matching_table(self, X) - self.mean_) / self.scale_
        hidden = 0.5 + 0.5 * np.tanh((standard @ self.hidden_weights_ + self.hidden_bias_) / 2)
        scores = hidden @ self.output_weights_ + self.output_bias_
        return softmax(scores)
