"""Correlation-based feature selection (Hall 1999)."""

import heapq
from collections.abc import Callable

import numpy as np

from harcube.selection.columns import ColumnSelector, Units
from harcube.selection.discretise import BinnedEntropies

_STALE_EXPANSIONS = 5


class CFSSelector(ColumnSelector):
    """Keeps features that go with the label and not with each other.

    A subset's merit is Σ r(feature, label) / √ΣΣ r(feature, feature), where r is the symmetric uncertainty
    of supervised MDL bins. With `n_features`, the subset grows greedily to that size.

    Parameters
    ----------
    n_features : int, optional
        How many to keep. By default, a best-first search ends after five steps with no better subset.
    by_type : bool, default False
        Count feature types, and keep every column of a type. The type is the second part of a feature's
        name: "mean" in "acc_x.mean".
    feature_names : sequence of str, optional
        One for each column. `by_type` needs them, unless X is a DataFrame.

    Attributes
    ----------
    support_ : ndarray of bool, shape (n_features_in_,)
        The columns that are kept.
    n_features_in_ : int
        The number of columns in training.

    References
    ----------
    Hall (1999). Correlation-based Feature Selection for Machine Learning. PhD thesis, University of Waikato.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.estimators import CFSSelector
    >>> labels = np.arange(200) % 2
    >>> table = np.random.default_rng(0).normal(size=(200, 5))
    >>> table[:, 3] += 8 * labels
    >>> CFSSelector().fit(table, labels).get_support(indices=True).tolist()
    [3]
    """

    def _choose(
        self, table: np.ndarray, labels: np.ndarray, subjects: np.ndarray | None, units: Units
    ) -> list[int]:
        entropies = BinnedEntropies(table, labels)
        own = entropies.of_features
        relevance = 2 * entropies.gains / np.maximum(own + entropies.of_labels, 1e-12)
        redundancy = np.eye(len(own))
        for first, bins in enumerate(entropies.bins[:-1]):
            both = own[first] + own[first + 1 :]
            shared = 2 * (both - entropies.paired_with(bins, first + 1)) / np.maximum(both, 1e-12)
            redundancy[first, first + 1 :] = redundancy[first + 1 :, first] = shared
        members = np.zeros((len(units), len(own)))
        for unit, columns in enumerate(units):
            members[unit, columns] = 1
        relevance = members @ relevance
        redundancy = members @ redundancy @ members.T

        def merits_with_one_more(subset: list[int]) -> np.ndarray:
            shared = redundancy[subset].sum(axis=0)
            spread = shared[subset].sum() + 2 * shared + redundancy.diagonal()
            merits = (relevance[subset].sum() + relevance) / np.sqrt(spread)
            merits[subset] = -np.inf
            return merits

        if self.n_features is None:
            return _best_first(merits_with_one_more)
        chosen: list[int] = []
        while len(chosen) < self.n_features:
            chosen.append(int(merits_with_one_more(chosen).argmax()))
        return chosen


def _best_first(merits_with_one_more: Callable[[list[int]], np.ndarray]) -> list[int]:
    frontier: list[tuple[float, list[int]]] = [(0.0, [])]
    seen: set[frozenset[int]] = set()
    best = [0]
    best_merit = 0.0
    stale = 0
    while frontier and stale < _STALE_EXPANSIONS:
        subset = heapq.heappop(frontier)[1]
        stale += 1
        for unit, merit in enumerate(merits_with_one_more(subset).tolist()):
            larger = [*subset, unit]
            if unit in subset or frozenset(larger) in seen:
                continue
            seen.add(frozenset(larger))
            heapq.heappush(frontier, (-merit, larger))
            if merit > best_merit + 1e-5:
                best = larger
                best_merit = merit
                stale = 0
    return best
