import numpy as np
from sklearn.tree import DecisionTreeClassifier

from harcube.classifiers.pruned_tree import PrunedTreeClassifier
from tests.contracts import ClassifierContract


class TestPrunedTree(ClassifierContract):
    def make(self):
        return PrunedTreeClassifier()


def test_worked_example():
    # Pure leaves of 6, 1 and 9 windows are charged 1.24 + 0.75 + 1.28 = 3.27 errors; one leaf, 2.55.
    table = np.repeat([0, 1, 2], [6, 1, 9])[:, None]
    tree = PrunedTreeClassifier(min_samples_leaf=1).fit(table, table[:, 0] == 1)
    np.testing.assert_allclose(tree.predict_proba([[1]]), [[15 / 16, 1 / 16]])
    # With 4 windows in the middle: 1.24 + 1.17 + 1.28 = 3.69 against 5.96, so the branches stay.
    table = np.repeat([0, 1, 2], [6, 4, 9])[:, None]
    assert list(tree.fit(table, table[:, 0] == 1).predict([[0], [1], [2]])) == [False, True, False]


def test_pruning_sheds_label_noise():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(2000, 3))
    truth = table[:, 0] > 0
    training = table[:1000], truth[:1000] ^ (rng.random(1000) < 0.1)
    pruned = PrunedTreeClassifier().fit(*training)
    full = DecisionTreeClassifier(criterion="entropy", min_samples_leaf=2, random_state=0).fit(*training)
    assert len(pruned.shares_) < full.tree_.node_count / 2
    assert pruned.score(table[1000:], truth[1000:]) > full.score(table[1000:], truth[1000:])
