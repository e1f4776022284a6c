import numpy as np
import pytest
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier

from harcube.classifiers.fast.boosting import FastBoostingClassifier
from tests.contracts import ClassifierContract


class TestBoosting(ClassifierContract):
    def make(self):
        return FastBoostingClassifier(max_iter=10)


def noisy_table(n, n_classes, flipped=0.1):
    table, y = make_classification(
        n, 9, n_informative=5, n_redundant=0, n_classes=n_classes, flip_y=flipped, random_state=0
    )
    table[:, 1], table[:, 2] = table[:, 1].round(), 7
    return table, y


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize(
    "options",
    [
        {"max_leaf_nodes": 6},
        {"max_depth": 2, "learning_rate": 0.3},
        {"min_samples_leaf": 200, "l2_regularization": 5.0},
        {"min_samples_leaf": 2000},
    ],
)
def test_trees_without_ties_are_those_of_scikit_learn(options, n_classes):
    table, y = noisy_table(2000, n_classes)
    ours, theirs = (
        kind(max_iter=8, **options).fit(table[:1500], y[:1500]).predict_proba(table)
        for kind in (FastBoostingClassifier, HistGradientBoostingClassifier)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_it_stops_early_where_scikit_learn_does_with_the_same_rows_held_out():
    table, y = noisy_table(11_000, 2, flipped=0.5)
    options = {"max_leaf_nodes": 8, "learning_rate": 0.4}
    ours = FastBoostingClassifier(random_state=0, **options).fit(table, y)
    kept = ours._training_rows(y)
    theirs = HistGradientBoostingClassifier(early_stopping=True, **options)
    theirs.fit(table[kept], y[kept], X_val=table[~kept], y_val=y[~kept])
    assert kept.mean() == pytest.approx(0.9, abs=1e-3)
    assert len(ours.model_.trees.roots) == theirs.n_iter_ < 70


def test_flat_features_give_the_shares_of_the_classes():
    model = FastBoostingClassifier(max_iter=3).fit(np.ones((60, 2)), [0] * 15 + [1] * 45)
    np.testing.assert_allclose(model.predict_proba([[0, 5]]), [[0.25, 0.75]])
