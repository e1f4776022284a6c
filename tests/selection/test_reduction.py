import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from harcube.errors import UnavailableError
from harcube.selection.reduction import Reduction
from tests.contracts import SelectorContract, toy_table


class TestLda(SelectorContract):
    def make(self):
        return Reduction()


class TestPca(SelectorContract):
    def make(self):
        return Reduction(reduction="pca", dimensions=3)


def test_lda_agrees_with_scikit_learn_and_stops_at_classes_minus_one():
    table, labels = toy_table()
    ours = Reduction(dimensions=5).fit_transform(table, np.array(list("abc"))[labels])
    assert ours.shape == (180, 2)
    np.testing.assert_allclose(
        abs(ours), abs(LinearDiscriminantAnalysis().fit_transform(table, labels)), atol=1e-4
    )


@pytest.mark.parametrize("reduction", ["pca", "lda"])
def test_units_and_constant_columns_do_not_matter(reduction):
    table, labels = toy_table()
    changed = np.column_stack([table * 10.0 ** np.arange(-4, 4), np.full(180, 0.1)])
    plain, other = (Reduction(reduction=reduction).fit_transform(t, labels) for t in (table, changed))
    np.testing.assert_allclose(abs(plain), abs(other), atol=1e-4)


@pytest.mark.parametrize("reduction", ["pca", "lda"])
def test_separates_classes_that_do_not_vary(reduction):
    table = Reduction(reduction=reduction).fit_transform([[0, 0], [0, 0], [1, 1], [1, 1]], [0, 0, 1, 1])
    assert table[0, 0] == -table[2, 0] != 0
    assert not table[:, 1:].any()


def test_lda_needs_two_classes():
    with pytest.raises(UnavailableError, match="from one class"):
        Reduction().fit(toy_table()[0], np.zeros(180))
