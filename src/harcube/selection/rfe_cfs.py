"""Recursive elimination followed by correlation-based selection (Casado et al. 2020, section 4.1.1)."""

from collections.abc import Sequence

import numpy as np

from harcube.selection.cfs import CFSSelector
from harcube.selection.columns import ColumnSelector, Units, columns_of
from harcube.selection.svm_elimination import SVMEliminationSelector


class RFECFSSelector(ColumnSelector):
    """Drops irrelevant features by a linear SVM's weights, and then redundant ones by CFS.

    With `n_features`, each of the two drops half of the surplus. Without, each stops by its own rule.
    """

    def __init__(
        self,
        n_features: int | None = None,
        *,
        by_type: bool = False,
        feature_names: Sequence[str] | None = None,
        random_state: int | None = 0,
    ) -> None:
        super().__init__(n_features, by_type=by_type, feature_names=feature_names)
        self.random_state = random_state

    def _choose(
        self, table: np.ndarray, labels: np.ndarray, subjects: np.ndarray | None, units: Units
    ) -> list[int]:
        halfway = self.n_features and (len(units) + self.n_features) // 2
        elimination = SVMEliminationSelector(halfway, random_state=self.random_state)
        relevant = elimination._choose(table, labels, subjects, units)
        sizes = [len(units[unit]) for unit in relevant]
        left = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        chosen = CFSSelector(self.n_features)._choose(
            table[:, columns_of(units, relevant)], labels, None, left
        )
        return [relevant[unit] for unit in chosen]
