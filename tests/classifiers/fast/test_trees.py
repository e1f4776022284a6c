import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import xlogy
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.tree import DecisionTreeClassifier

from harcube.classifiers.fast.trees import FastForestClassifier, FastTreeClassifier
from harcube.errors import InputError
from tests.contracts import ClassifierContract, toy_table


class TestTree(ClassifierContract):
    def make(self):
        return FastTreeClassifier(random_state=0)


class TestForest(ClassifierContract):
    def make(self):
        return FastForestClassifier(20, random_state=0)


def noisy_table(n, features=11):
    table, y = make_classification(n, features, n_informative=5, n_classes=4, flip_y=0.1, random_state=0)
    table[:, 1], table[:, 2], table[:, 3] = table[:, 1].round(), 7, table[:, 3].round(1)
    return table.astype(np.float32), y


def impurity(counts, criterion):
    total = counts.sum(axis=-1)
    if criterion == "gini":
        return total - (counts**2).sum(axis=-1) / total
    return xlogy(total, total) - xlogy(counts, counts).sum(axis=-1)


def least_impurity(table, members, criterion, leaf):
    """By trying every cut of every feature."""
    order = np.argsort(table, axis=0)
    left = members[order].cumsum(axis=0)[:-1]
    both = impurity(left, criterion) + impurity(members.sum(axis=0) - left, criterion)
    both[np.diff(np.sort(table, axis=0), axis=0) == 0] = np.inf
    return both[leaf - 1 : len(table) - leaf].min(initial=np.inf)


@pytest.mark.parametrize(
    ("criterion", "leaf", "rows"),
    [("gini", 1, 3000), ("gini", 1, 100), ("gini", 5, 700), ("entropy", 1, 700)],
)
def test_every_node_holds_the_best_of_all_cuts(criterion, leaf, rows):
    table, y = noisy_table(rows)
    tree = FastTreeClassifier(criterion=criterion, min_samples_leaf=leaf, random_state=0).fit(table, y).trees_
    waiting = [(0, table, np.eye(4)[y])]
    while waiting:
        node, values, members = waiting.pop()
        least, child = least_impurity(values, members, criterion, leaf), tree.children[node, 0]
        if child == node:
            assert least == np.inf or members.mean(axis=0).max() == 1
            np.testing.assert_allclose(tree.outputs[tree.output_row[node]], members.mean(axis=0))
            continue
        column = values[:, tree.feature[node]].astype(float)
        left = column <= tree.threshold[node]
        assert tree.threshold[node] == (column[left].max() + column[~left].min()) / 2
        found = sum(impurity(members[side].sum(axis=0), criterion) for side in (left, ~left))
        assert found == pytest.approx(least, rel=1e-6, abs=1e-9)
        waiting += [(child, values[left], members[left]), (child + 1, values[~left], members[~left])]


@pytest.mark.parametrize(
    "options",
    [
        {"max_depth": 3},
        {"max_depth": 3, "criterion": "entropy"},
        {"min_samples_leaf": 0.05},
        {"min_samples_split": 400},
    ],
)
def test_a_tree_without_ties_is_that_of_scikit_learn(options):
    table, y = noisy_table(2500)
    ours = FastTreeClassifier(**options).fit(table[:2000], y[:2000])
    theirs = DecisionTreeClassifier(**options).fit(table[:2000], y[:2000])
    np.testing.assert_allclose(ours.predict_proba(table), theirs.predict_proba(table))
    np.testing.assert_allclose(ours.feature_importances_, theirs.feature_importances_, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"max_features": 1}, {"max_depth": 5, "max_features": 0.5}])
def test_a_forest_has_the_size_and_probabilities_of_scikit_learn(options):
    table, y = noisy_table(1500)
    ours = FastForestClassifier(random_state=0, **options).fit(table[:600], y[:600])
    one, other = (
        RandomForestClassifier(random_state=seed, **options).fit(table[:600], y[:600]) for seed in (0, 1)
    )
    between_seeds = np.abs(one.predict_proba(table) - other.predict_proba(table)).mean()
    assert np.abs(one.predict_proba(table) - ours.predict_proba(table)).mean() < 1.2 * between_seeds
    assert len(ours.trees_.feature) == pytest.approx(
        sum(t.tree_.node_count for t in one.estimators_), rel=0.04
    )


def test_the_seed_decides_the_forest():
    table, y = noisy_table(300)
    first, again, other = (FastForestClassifier(5, random_state=seed).fit(table, y) for seed in (1, 1, 2))
    assert np.array_equal(first.trees_.threshold, again.trees_.threshold)
    assert not np.array_equal(first.trees_.threshold, other.trees_.threshold)


@settings(max_examples=60)
@given(st.data(), st.integers(1, 300), st.integers(1, 10), st.integers(1, 5))
@pytest.mark.filterwarnings("ignore")
def test_any_finite_table_is_learnt_as_far_as_its_rows_differ(data, rows, features, classes):
    finite = st.floats(width=32, allow_nan=False, allow_infinity=False)
    table = data.draw(arrays(np.float32, (rows, features), elements=finite))
    y = np.random.default_rng(rows).integers(classes, size=rows)
    forest = FastForestClassifier(2, bootstrap=False, random_state=0).fit(table, y)
    alike = (table[:, None] == table).all(axis=2)
    expected = alike @ (y[:, None] == forest.classes_).astype(float) / alike.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(forest.predict_proba(table), expected)
    np.testing.assert_allclose(FastForestClassifier(3).fit(table, y).predict_proba(table).sum(axis=1), 1)


def test_bad_input_is_refused():
    table, y = toy_table()
    forest = FastForestClassifier(2).fit(table, y)
    with pytest.raises(InputError, match="8 features"):
        forest.predict(table[:, :3])
    with pytest.raises(InputError, match="max_depth"):
        FastTreeClassifier(max_depth=0).fit(table, y)
    table[3, 3] = np.nan
    for refused in (lambda: forest.predict(table), lambda: FastTreeClassifier().fit(table, y)):
        with pytest.raises(InputError, match="NaN"):
            refused()


@pytest.mark.parametrize(
    ("name", "value"), [("children", 0), ("children", 10**6), ("feature", 8), ("roots", -1)]
)
def test_damaged_trees_are_refused(name, value):
    trees = FastForestClassifier(2).fit(*toy_table()).trees_
    getattr(trees, name).flat[0] = value
    with pytest.raises(InputError, match="damaged"):
        dataclasses.replace(trees)


def test_the_walk_gives_the_same_bits_without_numba(monkeypatch):
    table, y = noisy_table(1500)
    forest = FastForestClassifier(20, min_samples_leaf=3, random_state=0).fit(table, y)
    compiled = forest.predict_proba(table)
    monkeypatch.setattr("harcube.numerics.shortcuts.UncompiledBudget.covers", lambda *_: True)
    np.testing.assert_array_equal(forest.predict_proba(table), compiled)
