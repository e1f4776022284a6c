from functools import partial

import numpy as np
import pytest
from sklearn.feature_selection import RFE
from sklearn.preprocessing import scale
from sklearn.svm import SVC, LinearSVC

from harcube.errors import InputError
from harcube.selection.svm_elimination import SVMEliminationSelector, _linear_svms, _Validation
from tests.selection.planted import ColumnSelectorContract, planted


class TestSVMElimination(ColumnSelectorContract):
    selector = SVMEliminationSelector


def test_agrees_with_scikit_learns_elimination():
    table, labels = planted()
    table = table[:, 3:15]
    peer = RFE(LinearSVC(C=0.1), n_features_to_select=3).fit(scale(table), labels)
    assert list(SVMEliminationSelector(3).fit(table, labels).get_support()) == list(peer.get_support())


def test_its_solver_agrees_with_liblinear():
    table, labels = planted(300)
    table = np.column_stack([scale(table), np.ones(300)])
    expected = LinearSVC(C=0.1, fit_intercept=False, tol=1e-8).fit(table, labels).coef_.T
    signs = np.where(labels[:, None] == np.arange(8), 1.0, -1.0)
    np.testing.assert_allclose(_linear_svms(table, signs, np.zeros((21, 8))), expected, atol=0.01)


class TestByValidationError(ColumnSelectorContract):
    selector = staticmethod(partial(SVMEliminationSelector, criterion="validation_error"))


def test_the_errors_without_a_feature_are_those_of_table_4s_kernel_sum():
    table, labels = planted(300)
    table = scale(table[:, 3:15])
    signs = np.where(labels % 2, 1, -1)
    machine = SVC(kernel="linear").fit(table[:200], signs[:200])
    expected = []
    for feature in range(12):
        kernel = np.delete(table[200:], feature, 1) @ np.delete(machine.support_vectors_, feature, 1).T
        expected.append((np.sign(kernel @ machine.dual_coef_[0] + machine.intercept_) != signs[200:]).sum())
    weights = np.append(machine.coef_, machine.intercept_)[:, None] * [-1, 1]
    validation = _Validation(np.column_stack([table[200:], np.ones(100)]), signs[200:], np.array([-1, 1]))
    assert validation.errors_without(weights, list(np.arange(12)[:, None])) == expected
    assert np.argmax(expected) == 1


def test_validation_drops_a_feature_that_fails_on_another_subject():
    """Column 0 separates the classes widely, but the other way round for the subject that is held out."""
    rng = np.random.default_rng(0)
    labels = np.arange(600) % 2
    subjects = np.arange(600) // 200
    found = set()
    for odd in range(3):
        table = rng.normal(size=(600, 2)) + np.outer(2 * labels - 1, [5, 2])
        table[subjects == odd, 0] *= -1
        selector = SVMEliminationSelector(1, criterion="validation_error")
        found |= set(selector.fit(table, labels, groups=subjects).get_support(True))
    assert found == {1}


def test_refuses_an_unknown_criterion():
    with pytest.raises(InputError, match="validation_error"):
        SVMEliminationSelector(criterion="validation").fit(*planted(50))
