import numpy as np
import pytest

from harcube.classifiers.perceptron import PerceptronClassifier
from tests.contracts import ClassifierContract, toy_table


class TestPerceptron(ClassifierContract):
    def make(self):
        return PerceptronClassifier()


def test_the_hidden_layer_learns_exclusive_or():
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (400, 2))
    table, labels = 100 * bits + rng.normal(0, 5, bits.shape), bits[:, 0] ^ bits[:, 1]
    assert PerceptronClassifier().fit(table[:300], labels[:300]).score(table[300:], labels[300:]) == 1


@pytest.mark.parametrize("n_classes", [1, 2, 3])
def test_one_probability_a_class(n_classes):
    table, labels = toy_table()
    chances = PerceptronClassifier(max_epochs=3).fit(table, labels % n_classes).predict_proba(table)
    assert chances.shape == (len(table), n_classes)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
