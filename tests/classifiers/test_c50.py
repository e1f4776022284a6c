import numpy as np
import pytest
from c50py import C5Classifier
from sklearn.datasets import make_classification

from harcube.classifiers.c50 import C50Classifier
from harcube.errors import InputError
from tests.contracts import ClassifierContract, toy_table


class TestC50Classifier(ClassifierContract):
    def make(self):
        return C50Classifier()


@pytest.mark.parametrize("options", [{}, {"trials": 4}, {"winnow": True}])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_arrays_predict_as_c50py_does(options, seed):
    X, y = make_classification(500, 8, n_informative=4, n_classes=3, random_state=seed)
    X[:, 1], X[:, 2] = X[:, 1].round(), 7
    expected = C5Classifier(**options).fit(X[:300], y[:300]).predict_proba(X)
    np.testing.assert_allclose(C50Classifier(**options).fit(X[:300], y[:300]).predict_proba(X), expected)


def test_pruning_leaves_the_one_true_split_among_noisy_labels():
    rng = np.random.default_rng(0)
    X = rng.random((600, 4))
    tree = C50Classifier().fit(X, (X[:, 2] > 0.4) ^ (rng.random(600) < 0.1)).trees_
    assert tree.children.tolist() == [[1, 2], [1, 1], [2, 2]]
    assert (tree.feature[0], tree.threshold[0]) == (2, pytest.approx(0.4, abs=0.02))


@pytest.mark.parametrize("options", [{"trials": 0}, {"confidence": 25}, {"min_cases": 0.5}])
def test_bad_parameters(options):
    with pytest.raises(InputError, match=next(iter(options))):
        C50Classifier(**options).fit(*toy_table())
