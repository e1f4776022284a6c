import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.datasets import make_classification
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from harcube.classifiers.fast.svm import FastSVC
from harcube.errors import InputError
from tests.contracts import ClassifierContract, toy_table


class TestSVC(ClassifierContract):
    def make(self):
        return FastSVC()


def noisy_table(n, classes):
    return make_classification(n, 7, n_informative=4, n_classes=classes, flip_y=0.1, random_state=0)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize(
    "options",
    [{}, {"gamma": "auto"}, {"C": 0.001}, {"C": 100, "gamma": 0.05}, {"gamma": 30.0}, {"tol": 1e-5}],
)
def test_the_machine_is_that_of_scikit_learn(classes, options):
    table, y = noisy_table(1300, classes)
    table += 1000  # far from the origin, where float32 would lose the distances
    ours = FastSVC(**options).fit(table[:900], y[:900])
    theirs = SVC(decision_function_shape="ovo", **options).fit(table[:900], y[:900])
    expected = theirs.decision_function(table).reshape(len(table), -1) * (-1 if classes == 2 else 1)
    np.testing.assert_allclose(ours._margins(table), expected, atol=0.02 if "C" in options else 0.003)
    np.testing.assert_allclose(ours.n_support_, theirs.n_support_, atol=4)
    clear = np.abs(expected).min(axis=1) > 0.02
    assert np.array_equal(ours.predict(table)[clear], theirs.predict(table)[clear])


@pytest.mark.parametrize("classes", [2, 4])
def test_decision_function_has_the_shape_and_meaning_of_scikit_learn(classes):
    table, y = noisy_table(300, classes)
    ours, theirs = (model(tol=1e-5).fit(table, y).decision_function(table) for model in (FastSVC, SVC))
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_a_hard_problem_meets_the_stopping_rule_in_float64():
    table, y = noisy_table(300, 2)
    model = FastSVC(C=1000, gamma=0.05).fit(table, y)
    coefficient, label = np.zeros(len(y)), 1 - 2 * y
    coefficient[(model.support_vectors_[:, None] == table).all(axis=2).argmax(axis=1)] = model.dual_coef_[0]
    residual = label - rbf_kernel(table, gamma=0.05) @ coefficient
    rising, falling = coefficient < np.maximum(1000 * label, 0), coefficient > np.minimum(1000 * label, 0)
    assert residual[rising].max() - residual[falling].min() < 3e-3
    assert coefficient.sum() == pytest.approx(0, abs=1e-6)


def test_the_size_of_the_cache_changes_nothing():
    table, y = noisy_table(1500, 3)
    small, large = (FastSVC(C=300, cache_size=size).fit(table, y) for size in (1e-6, 200))
    assert np.array_equal(small.dual_coef_, large.dual_coef_)


@settings(max_examples=60)
@given(st.data(), st.integers(2, 150), st.integers(1, 5), st.integers(2, 5))
@pytest.mark.filterwarnings("ignore:The number of unique classes")
def test_few_rows_repeated_rows_and_constant_columns(data, rows, features, classes):
    table = data.draw(arrays(float, (rows, features), elements=st.integers(-1000, 1000).map(float)))
    y = np.arange(rows) % classes
    ours, theirs = FastSVC().fit(table, y), SVC(decision_function_shape="ovo").fit(table, y)
    expected = theirs.decision_function(table).reshape(rows, -1) * (-1 if y.max() == 1 else 1)
    np.testing.assert_allclose(ours._margins(table), expected, atol=0.01)


def test_bad_input_is_refused():
    table, y = toy_table()
    for model, values, labels, cause in [
        (FastSVC(), table, 0 * y, "one class"),
        (FastSVC(), np.where(table > 6, np.nan, table), y, "NaN"),
        (FastSVC(gamma=1.0), table * 1e30, y, "too large"),
        (FastSVC(gamma="wide"), table, y, "gamma"),
    ]:
        with pytest.raises(InputError, match=cause):
            model.fit(values, labels)
