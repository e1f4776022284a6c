import numpy as np
from sklearn.feature_selection import RFE
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC

from harcube.selection.cfs import CFSSelector
from harcube.selection.rfe_cfs import RFECFSSelector
from tests.selection.planted import ColumnSelectorContract, planted


class TestRFECFS(ColumnSelectorContract):
    selector = RFECFSSelector


def test_equals_scikit_learns_elimination_halfway_and_then_cfs():
    table, labels = planted()
    table = table[:, 3:15]
    relevant = RFE(LinearSVC(C=0.1), n_features_to_select=8).fit(scale(table), labels).get_support(True)
    expected = relevant[CFSSelector(4).fit(table[:, relevant], labels).get_support()]
    np.testing.assert_array_equal(RFECFSSelector(4).fit(table, labels).get_support(True), expected)
