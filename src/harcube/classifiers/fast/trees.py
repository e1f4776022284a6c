"""A decision tree and a random forest (Breiman 2001) with scikit-learn's parameters and defaults.

Each node gets the best of all cuts on the features drawn for it: nothing is rounded to bins. Two things
differ from scikit-learn: the random numbers, and values closer than 1e-7, which it treats as equal.
"""

import math
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.utils import check_random_state

from harcube.classifiers.fast._training_rows import rows_by_class
from harcube.classifiers.portable.trees import Trees
from harcube.classifiers.tree_classifier import TreeClassifier
from harcube.numerics.checks import is_count, is_positive, require

if TYPE_CHECKING:
    from harcube.classifiers.fast._split_kernels import NodeSearch
    from harcube.classifiers.fast._tree_kernels import GrowingTree, TreeLimits


def _is_share(value: Any) -> bool:
    return is_positive(value) and not isinstance(value, Integral) and value <= 1


def _buffers(
    table: np.ndarray, codes: np.ndarray, entropy: bool
) -> tuple["NodeSearch", "GrowingTree", np.ndarray]:
    """Rank the table once for all trees, and make room for growing one."""
    from harcube.classifiers.fast._split_kernels import DIGIT_BITS, LANES, MAX_BINS, NodeSearch
    from harcube.classifiers.fast._tree_kernels import STACK_DEPTH, GrowingTree, pack_keys, rank_rows

    (n_rows, n_features) = table.shape
    n_classes = codes[-1] + 1
    ranks = np.empty((n_features, n_rows), np.uint32)
    ordered = np.empty((n_features, n_rows), np.float32)
    keys = np.empty(n_rows, np.int64)
    for feature, values in enumerate(np.ascontiguousarray(table.T)):
        pack_keys(values.view(np.int32), keys)
        keys.sort()
        rank_rows(values, keys, ranks[feature], ordered[feature])
    fine_shift = max(int(n_rows - 1).bit_length() - (MAX_BINS - 1).bit_length(), 0)
    weight = np.arange(n_rows + 1.0 if entropy else 0)
    node = NodeSearch(
        ranks=ranks,
        bins=(ranks >> fine_shift).astype(np.uint8),
        fine_shift=fine_shift,
        labels=codes.astype(np.uint32),
        weights=np.zeros(n_rows, np.float32),
        rows=np.zeros(n_rows, np.uint32),
        classes=np.zeros(n_classes, np.uint32),
        starts=np.zeros(n_classes + 1, np.int64),
        totals=np.zeros(n_classes, np.float32),
        histogram=np.zeros(n_classes * MAX_BINS * LANES, np.float32),
        below=np.zeros(n_classes * MAX_BINS * LANES, np.float32),
        cuts=np.zeros(MAX_BINS * LANES, np.float32),
        sides=np.zeros(4 * MAX_BINS * LANES, np.float32),
        bounds=np.zeros(MAX_BINS * LANES, np.float32),
        left=np.zeros(n_classes, np.int64),
        keys=np.zeros(n_rows, np.int64),
        spare_keys=np.zeros(n_rows, np.int64),
        tally=np.zeros(max(MAX_BINS, 1 << DIGIT_BITS), np.int64),
        x_log_x=weight * np.log(np.maximum(weight, 1)),
    )
    tree = GrowingTree(
        feature=np.empty(2 * n_rows, np.int32),
        threshold=np.empty(2 * n_rows, np.float64),
        children=np.empty((2 * n_rows, 2), np.int32),
        output_row=np.empty(2 * n_rows, np.int32),
        mixed=np.empty((n_rows, 3), np.int64),
        gains=np.zeros(n_features),
        feature_order=np.arange(n_features, dtype=np.int64),
        spare_rows=np.empty(n_rows, np.uint32),
        stack=np.zeros((STACK_DEPTH, 3), np.int64),
        sizes=np.zeros((STACK_DEPTH, n_classes), np.int64),
        totals=np.zeros((STACK_DEPTH, n_classes), np.float32),
        random=np.zeros(1, np.uint64),
    )
    return node, tree, ordered


def _class_shares(node: "NodeSearch", first: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Leaves × classes, for leaves that own the given stretches of the tree's rows."""
    sizes = end - first
    n_classes = len(node.totals)
    leaf = np.repeat(np.arange(len(sizes)), sizes)
    rows = node.rows[np.arange(len(leaf)) + (end - np.cumsum(sizes))[leaf]]
    weight = np.bincount(leaf * n_classes + node.labels[rows], node.weights[rows], len(sizes) * n_classes)
    weight = weight.reshape(-1, n_classes)
    return weight / weight.sum(axis=1, keepdims=True)


class _FastTrees(TreeClassifier):
    backend = "harcube"

    criterion: str
    max_depth: int | None
    min_samples_split: float
    min_samples_leaf: float
    max_features: float | str | None
    random_state: Any

    def _check_parameters(self) -> None:
        require(
            "criterion",
            self.criterion,
            self.criterion in ("gini", "entropy", "log_loss"),
            "'gini' or 'entropy'",
        )
        require(
            "max_depth", self.max_depth, self.max_depth is None or is_count(self.max_depth, 1), "1 or more"
        )
        for name, least in (("min_samples_split", 2), ("min_samples_leaf", 1)):
            value = getattr(self, name)
            require(name, value, is_count(value, least) or _is_share(value), f"{least} or more, or a share")
        drawn = self.max_features
        valid = drawn in (None, "sqrt", "log2") or is_count(drawn, 1) or _is_share(drawn)
        require("max_features", self.max_features, valid, "'sqrt', 'log2', a count or a share")

    def _limits(self, n_rows: int, n_features: int) -> "TreeLimits":
        from harcube.classifiers.fast._tree_kernels import TreeLimits

        def rows(value: float) -> int:
            return min(math.ceil(value * n_rows) if _is_share(value) else int(value), n_rows + 1)

        drawn = self.max_features
        if drawn is None or isinstance(drawn, str):
            drawn = {None: n_features, "sqrt": math.sqrt(n_features), "log2": math.log2(n_features)}[drawn]
        elif _is_share(drawn):
            drawn *= n_features
        leaf = rows(self.min_samples_leaf)
        return TreeLimits(
            max_features=min(max(int(drawn), 1), n_features),
            max_depth=min(int(self.max_depth or n_rows), n_rows),
            min_samples_split=max(rows(self.min_samples_split), 2 * leaf),
            min_samples_leaf=leaf,
        )

    def _grow(self, X: Any, y: Any, n_trees: int, bootstrap: bool) -> Self:
        from harcube.classifiers.fast._tree_kernels import grow

        table, codes = rows_by_class(self, X, y, np.float32)
        node, tree, ordered = _buffers(table, codes, self.criterion != "gini")
        limits = self._limits(*table.shape)
        grown = []
        shares = [np.eye(len(self.classes_))]
        roots = [0]
        n_shares = len(self.classes_)
        importances = np.zeros(table.shape[1])
        for seed in check_random_state(self.random_state).randint(2**63, size=n_trees, dtype=np.uint64):
            tree.random[0] = seed
            tree.gains[:] = 0
            n_nodes, n_mixed = grow(node, tree, ordered, limits, bootstrap)
            if n_mixed:
                leaves, first, end = tree.mixed[:n_mixed].T
                tree.output_row[leaves] = n_shares + np.arange(n_mixed)
                shares.append(_class_shares(node, first, end))
                n_shares += n_mixed
            arrays = (tree.feature, tree.threshold, tree.output_row)
            grown.append(
                [tree.children[:n_nodes] + roots[-1], *(values[:n_nodes].copy() for values in arrays)]
            )
            roots.append(roots[-1] + n_nodes)
            importances += tree.gains / (tree.gains.sum() or 1)
        children, feature, threshold, output_row = map(np.concatenate, zip(*grown, strict=True))
        nodes = (children, feature, threshold, output_row, np.concatenate(shares))
        self.trees_ = Trees(self.n_features_in_, np.array(roots[:-1]), *nodes, single_precision=True)
        self.feature_importances_ = importances / (importances.sum() or 1)
        return self


class FastTreeClassifier(_FastTrees):
    """The method of scikit-learn's `DecisionTreeClassifier`. The seed decides between equally good splits."""

    def __init__(
        self,
        *,
        criterion: str = "gini",
        max_depth: int | None = None,
        min_samples_split: float = 2,
        min_samples_leaf: float = 1,
        max_features: float | str | None = None,
        random_state: Any = None,
    ) -> None:
        self.criterion = criterion
        self.max_depth = max_depth
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.max_features = max_features
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        self._check_parameters()
        return self._grow(X, y, 1, False)


class FastForestClassifier(_FastTrees):
    """The method of scikit-learn's `RandomForestClassifier`."""

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        criterion: str = "gini",
        max_depth: int | None = None,
        min_samples_split: float = 2,
        min_samples_leaf: float = 1,
        max_features: float | str | None = "sqrt",
        bootstrap: bool = True,
        random_state: Any = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.criterion = criterion
        self.max_depth = max_depth
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.max_features = max_features
        self.bootstrap = bootstrap
        self.random_state = random_state

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require("n_estimators", self.n_estimators, is_count(self.n_estimators, 1), "1 or more")
        require("bootstrap", self.bootstrap, isinstance(self.bootstrap, bool | np.bool_), "true or false")

    def fit(self, X: Any, y: Any) -> Self:
        self._check_parameters()
        return self._grow(X, y, self.n_estimators, bool(self.bootstrap))
