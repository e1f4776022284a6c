import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from sklearn.metrics import mutual_info_score
from sklearn.naive_bayes import CategoricalNB

from harcube.classifiers.bayes_net import BayesNetClassifier
from tests.contracts import ClassifierContract, toy_table


class TestBayesNet(ClassifierContract):
    def make(self):
        return BayesNetClassifier()


def test_worked_example():
    counts = {(0, 0, 0): 60, (0, 1, 0): 10, (1, 1, 0): 10, (1, 1, 1): 50, (1, 0, 1): 20, (0, 0, 1): 10}
    rows = np.repeat(list(counts), list(counts.values()), axis=0)  # a, b, class
    network = BayesNetClassifier().fit(rows[:, :2], rows[:, 2])
    assert list(network.parents_) == [-1, 0]
    # For a = 1, b = 1: P(a | class) × (count + 5 P(b | class)) / (count of a + 5).
    joint = np.array([10.5 / 81 * (10 + 5 * 20.5 / 81) / 15, 70.5 / 81 * (50 + 5 * 50.5 / 81) / 75])
    np.testing.assert_allclose(network.predict_proba([[1, 1]])[0], joint / joint.sum(), rtol=1e-6)


def test_the_tree_agrees_with_scipy_and_scikit_learn():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 3, 900)
    table = rng.normal(size=(900, 6)).cumsum(axis=1)[:, [3, 0, 5, 1, 4, 2]] + 2 * labels[:, None]
    network = BayesNetClassifier().fit(table, labels)
    bins, members = network.discretiser_.transform(table).T, [labels == label for label in range(3)]
    information = [
        [sum(m.mean() * mutual_info_score(a[m], b[m]) for m in members) for a in bins] for b in bins
    ]
    expected = zip(*minimum_spanning_tree(-np.triu(information, 1)).nonzero(), strict=True)
    links = [link for link in enumerate(network.parents_) if link[1] >= 0]
    assert set(map(frozenset, links)) == set(map(frozenset, expected))


def test_with_an_overwhelming_prior_it_is_naive_bayes():
    table, labels = toy_table(170)
    network = BayesNetClassifier(prior_windows=1e12).fit(table, labels)
    bins = network.discretiser_.transform(table)
    expected = CategoricalNB(alpha=0.5).fit(bins, labels).predict_proba(bins)
    np.testing.assert_allclose(network.predict_proba(table), expected, atol=1e-6)
