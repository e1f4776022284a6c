"""Growing one tree of gradient boosting, best leaf first, from histograms of the gradients.

A row's gradient and hessian are the halves of one integer. One addition then serves both, and a child's
histogram is exactly its parent's less its sibling's.
"""

from typing import NamedTuple

import numpy as np

from harcube.numerics.lanes import inlined_kernel, kernel, signed, unsigned

_LEAST_HESSIAN = 1e-3
_LEAST_RELATIVE_GAIN = 1e-6  # Less is float32's rounding.


class BoostingTree(NamedTuple):
    """Room for one tree and for growing it."""

    bins: np.ndarray  # rows × features
    counted: np.ndarray  # per row: 0 if it is held out, else 1
    packed: np.ndarray  # per row: gradient << 32 | hessian
    rows: np.ndarray  # each node owns a stretch
    spare_rows: np.ndarray
    sums: np.ndarray  # slots × bins × features: of `packed`
    counts: np.ndarray  # slots × bins × features: of `counted`
    running: np.ndarray  # per feature: the sum, left of a cut
    left: np.ndarray  # per feature: the count
    scores: np.ndarray  # per feature: the best cut's
    cuts: np.ndarray
    nodes: np.ndarray  # nodes × the columns below
    gains: np.ndarray  # per node: of its best split, until it is made


FIRST, END, DEPTH, SLOT, FEATURE, CUT, LEFT_CHILD = range(7)


@inlined_kernel
def _fill_histogram(tree: BoostingTree, node: int, sibling: int) -> None:
    """A `sibling` of 0 or more holds their parent's histogram, and is left with its own."""
    sums = tree.sums[tree.nodes[node, SLOT]]
    counts = tree.counts[tree.nodes[node, SLOT]]
    n_features = unsigned(tree.bins.shape[1])
    for cell in range(len(sums)):
        sums[cell] = 0
        counts[cell] = 0
    for row in tree.rows[tree.nodes[node, FIRST] : tree.nodes[node, END]]:
        if tree.counted[row]:
            packed = tree.packed[row]
            for feature in range(n_features):
                cell = unsigned(tree.bins[row, feature]) * n_features + unsigned(feature)
                sums[cell] += packed
                counts[cell] += 1
    if sibling >= 0:
        other_sums = tree.sums[tree.nodes[sibling, SLOT]]
        other_counts = tree.counts[tree.nodes[sibling, SLOT]]
        for cell in range(len(sums)):
            other_sums[cell] -= sums[cell]
            other_counts[cell] -= counts[cell]


@inlined_kernel
def _find_split(tree: BoostingTree, node: int, leaf: int, unit: float, ridge: float) -> None:
    """All features advance a bin at a time, in a loop that the compiler vectorises."""
    sums = tree.sums[tree.nodes[node, SLOT]]
    counts = tree.counts[tree.nodes[node, SLOT]]
    n_features = tree.bins.shape[1]
    total = 0
    count = 0
    for cell in range(0, len(sums), n_features):
        total += sums[cell]
        count += counts[cell]
    penalty = np.float32(ridge / unit)
    least = np.float32(_LEAST_HESSIAN / unit)
    running, left, scores, cuts = tree.running, tree.left, tree.scores, tree.cuts
    for feature in range(n_features):
        running[feature] = left[feature] = scores[feature] = 0
    for cut in range(len(sums) // n_features - 1):
        bin_sums = sums[cut * n_features :]
        bin_counts = counts[cut * n_features :]
        for feature in range(n_features):
            running[feature] += bin_sums[feature]
            left[feature] += bin_counts[feature]
            g = np.float32(np.int32(running[feature] >> 32))
            h = np.float32(np.int32(running[feature]))
            other_g = np.float32(np.int32((total - running[feature]) >> 32))
            other_h = np.float32(np.int32(total - running[feature]))
            score = g * g / (h + penalty) + other_g * other_g / (other_h + penalty)
            has_rows = (left[feature] >= np.int32(leaf)) & (left[feature] <= np.int32(count - leaf))
            better = has_rows & (h >= least) & (other_h >= least) & (score > scores[feature])
            scores[feature] = score if better else scores[feature]
            cuts[feature] = cut if better else cuts[feature]
    best = 0
    for feature in range(n_features):
        best = feature if scores[feature] > scores[best] else best
    tree.nodes[node, FEATURE] = best
    tree.nodes[node, CUT] = cuts[best]
    unsplit = float(total >> 32) ** 2 / (np.int32(total) + ridge / unit)
    tree.gains[node] = scores[best] - unsplit if scores[best] > unsplit * (1 + _LEAST_RELATIVE_GAIN) else 0


@inlined_kernel
def _partition(tree: BoostingTree, node: int) -> int:
    """Returns the right child's first row."""
    kept = tree.nodes[node, FIRST]
    moved = 0
    for place in range(kept, tree.nodes[node, END]):
        row = tree.rows[unsigned(place)]
        tree.rows[unsigned(kept)] = tree.spare_rows[unsigned(moved)] = row
        right = signed(tree.bins[row, unsigned(tree.nodes[node, FEATURE])] > tree.nodes[node, CUT])
        kept += 1 - right
        moved += right
    for place in range(moved):
        tree.rows[unsigned(kept + place)] = tree.spare_rows[place]
    return kept


@kernel
def grow_boosting_tree(tree: BoostingTree, max_depth: int, leaf: int, unit: float, ridge: float) -> int:
    """Fills `tree.nodes` and returns their number. `unit` is the hessian that 1 stands for."""
    nodes = tree.nodes
    for row in range(len(tree.rows)):
        tree.rows[row] = row
    nodes[0, FIRST] = nodes[0, DEPTH] = nodes[0, SLOT] = nodes[0, LEFT_CHILD] = 0
    nodes[0, END] = len(tree.rows)
    _fill_histogram(tree, 0, -1)
    _find_split(tree, 0, leaf, unit, ridge)
    for left in range(1, len(nodes), 2):
        parent = 0
        for node in range(left):
            parent = node if tree.gains[node] > tree.gains[parent] else parent
        if tree.gains[parent] <= 0:
            return left
        middle = _partition(tree, parent)
        nodes[parent, LEFT_CHILD] = left
        nodes[left, FIRST] = nodes[parent, FIRST]
        nodes[left, END] = nodes[left + 1, FIRST] = middle
        nodes[left + 1, END] = nodes[parent, END]
        small = left + (middle - nodes[parent, FIRST] > nodes[parent, END] - middle)
        large = 2 * left + 1 - small
        nodes[small, SLOT] = (left + 1) // 2
        nodes[large, SLOT] = nodes[parent, SLOT]
        tree.gains[parent] = 0
        goes_on = nodes[parent, DEPTH] + 1 < max_depth and left + 2 < len(nodes)
        if goes_on and nodes[large, END] - nodes[large, FIRST] >= 2 * leaf:
            _fill_histogram(tree, small, large)
        for child in (small, large):
            nodes[child, DEPTH] = nodes[parent, DEPTH] + 1
            nodes[child, LEFT_CHILD] = tree.gains[child] = 0
            if goes_on and nodes[child, END] - nodes[child, FIRST] >= 2 * leaf:
                _find_split(tree, child, leaf, unit, ridge)
    return len(nodes)
