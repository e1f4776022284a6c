"""Growing a classification tree, and walking a forest."""

from typing import NamedTuple

import numpy as np

from harcube.classifiers.fast._split_kernels import LANES, NodeSearch, best_split
from harcube.numerics.lanes import inlined_kernel, kernel, signed, unsigned

LEAF = -1
STACK_DEPTH = 64  # the smaller child grows first, so the stack holds about log2(rows) nodes


class TreeLimits(NamedTuple):
    max_features: int
    max_depth: int
    min_samples_split: int
    min_samples_leaf: int


class GrowingTree(NamedTuple):
    """Room for one tree and for growing it."""

    feature: np.ndarray  # these four as in `Trees`
    threshold: np.ndarray
    children: np.ndarray
    output_row: np.ndarray  # a pure leaf's label
    mixed: np.ndarray  # mixed leaves × (node, first row, last row + 1)
    gains: np.ndarray  # fall in impurity per feature
    feature_order: np.ndarray
    spare_rows: np.ndarray
    stack: np.ndarray  # waiting nodes × (node, first row, depth)
    sizes: np.ndarray  # waiting nodes × classes: rows
    totals: np.ndarray  # waiting nodes × classes: weight
    random: np.ndarray  # one uint64


@inlined_kernel
def _random_below(state: np.ndarray, limit: int) -> int:
    """SplitMix64 (Steele, Lea and Flood 2014)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (state[0] ^ (state[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return signed((bits >> np.uint64(32)) * np.uint64(limit) >> np.uint64(32))


@inlined_kernel
def _plant(node: NodeSearch, tree: GrowingTree, bootstrap: bool) -> None:
    n_rows = len(node.labels)
    for row in range(n_rows):
        node.weights[row] = 0 if bootstrap else 1
    if bootstrap:
        for _ in range(n_rows):
            node.weights[unsigned(_random_below(tree.random, n_rows))] += np.float32(1)
    size = 0
    row = 0
    for label in range(len(node.totals)):
        first = size
        total = 0
        while row < n_rows and node.labels[unsigned(row)] == label:
            weight = signed(node.weights[unsigned(row)])
            node.rows[unsigned(size)] = row
            size = size + (weight > 0)
            total = total + weight
            row = row + 1
        tree.sizes[0, label] = size - first
        tree.totals[0, label] = total
    tree.stack[0, 0] = tree.stack[0, 1] = tree.stack[0, 2] = 0


@inlined_kernel
def _weight(node: NodeSearch, rows: np.ndarray, first: int, end: int) -> int:
    total = 0
    for p in range(unsigned(first), unsigned(end)):
        total += signed(node.weights[rows[p]])
    return total


@inlined_kernel
def _partition(
    node: NodeSearch, tree: GrowingTree, present: int, feature: int, cut: int, top: int
) -> tuple[int, int, int]:
    """Move the left child's rows to the front and count both children at `top` and `top + 1`.

    Returns the right child's first row, and the ranks nearest the cut on each side.
    """
    kept = node.starts[0]
    moved = 0
    # Unsigned differences wrap round above the cut, so their extremes belong to the nearest ranks.
    under = unsigned(1 << 32)
    over = unsigned(0)
    for label in range(len(node.totals)):
        tree.sizes[top, label] = tree.sizes[top + 1, label] = 0
    for c in range(present):
        kept_before = kept
        moved_before = moved
        for p in range(unsigned(node.starts[c]), unsigned(node.starts[c + 1])):
            row = node.rows[p]
            gap = unsigned(cut - signed(node.ranks[unsigned(feature), row]))
            node.rows[unsigned(kept)] = tree.spare_rows[unsigned(moved)] = row
            right = signed(gap >> unsigned(63))
            kept = kept + 1 - right
            moved = moved + right
            under = min(under, gap)
            over = max(over, gap)
        label = node.classes[c]
        if kept - kept_before < moved - moved_before:  # the side with fewer rows is weighed
            weight = node.totals[label] - _weight(node, node.rows, kept_before, kept)
        else:
            weight = _weight(node, tree.spare_rows, moved_before, moved)
        tree.sizes[top, label] = kept - kept_before
        tree.sizes[top + 1, label] = moved - moved_before
        tree.totals[top, label] = node.totals[label] - weight
        tree.totals[top + 1, label] = weight
    for i in range(moved):
        node.rows[unsigned(kept + i)] = tree.spare_rows[i]
    return kept, cut - signed(under), cut - signed(over)


@inlined_kernel
def _impurity(node: NodeSearch, present: int) -> float:
    total = 0
    pairs = 0
    logs = 0.0
    for c in range(present):
        weight = signed(node.totals[node.classes[c]])
        pairs = pairs + weight * total
        total = total + weight
        if len(node.x_log_x):
            logs += node.x_log_x[weight]
    return node.x_log_x[total] - logs if len(node.x_log_x) else pairs / total


@kernel
def grow(
    node: NodeSearch, tree: GrowingTree, ordered: np.ndarray, limits: TreeLimits, bootstrap: bool
) -> tuple[int, int]:
    """Fill `tree`; `ordered` holds each feature's sorted values. Returns the nodes and the mixed leaves."""
    _plant(node, tree, bootstrap)
    order = tree.feature_order
    stack = tree.stack
    n_nodes = 1
    n_mixed = 0
    top = signed(0)
    while top >= 0:
        index = stack[top, 0]
        first = stack[top, 1]
        depth = stack[top, 2]
        present = signed(0)
        end = first
        for label in range(len(node.totals)):
            node.classes[present] = label
            node.starts[present] = end
            node.totals[label] = tree.totals[top, label]
            present = present + (tree.sizes[top, label] > 0)
            end = end + tree.sizes[top, label]
        node.starts[present] = end

        best = (np.inf, signed(LEAF), signed(0))
        drawn = 0
        if present > 1 and depth < limits.max_depth and end - first >= limits.min_samples_split:
            # As in scikit-learn, the draw goes on past max_features while every feature was constant.
            wanted = limits.max_features
            while drawn < wanted:
                batch = min(LANES, wanted - drawn)
                for i in range(drawn, drawn + batch):
                    j = i + _random_below(tree.random, len(order) - i)
                    order[i], order[j] = order[j], order[i]
                best = best_split(node, present, order[drawn : drawn + batch], limits.min_samples_leaf, best)
                drawn += batch
                if drawn == wanted < len(order) and best[1] == LEAF:
                    varies = False
                    for feature in order[:drawn]:
                        for p in range(first + 1, end):
                            varies |= (
                                node.ranks[feature, node.rows[p]] != node.ranks[feature, node.rows[first]]
                            )
                    wanted += not varies

        impurity, feature, cut = best
        tree.feature[index] = max(feature, 0)
        tree.output_row[index] = node.classes[0] if present == 1 else 0
        if feature == LEAF:
            tree.threshold[index] = 0
            tree.children[index, 0] = tree.children[index, 1] = index
            if present > 1:
                tree.mixed[n_mixed, 0] = index
                tree.mixed[n_mixed, 1] = first
                tree.mixed[n_mixed, 2] = end
                n_mixed += 1
            top -= 1
            continue

        tree.gains[feature] += max(_impurity(node, present) - impurity, 0.0)
        middle, low, high = _partition(node, tree, present, feature, cut, top)
        tree.threshold[index] = ordered[feature, low] / 2.0 + ordered[feature, high] / 2.0
        tree.children[index, 0] = n_nodes
        tree.children[index, 1] = n_nodes + 1
        swap = middle - first < end - middle
        if swap:
            for c in range(len(node.totals)):
                tree.sizes[top, c], tree.sizes[top + 1, c] = tree.sizes[top + 1, c], tree.sizes[top, c]
                tree.totals[top, c], tree.totals[top + 1, c] = tree.totals[top + 1, c], tree.totals[top, c]
        left = top + swap
        right = top + 1 - swap
        stack[left, 0] = n_nodes
        stack[left, 1] = first
        stack[left, 2] = depth + 1
        stack[right, 0] = n_nodes + 1
        stack[right, 1] = middle
        stack[right, 2] = depth + 1
        n_nodes = n_nodes + 2
        top = top + 1
    return n_nodes, n_mixed


@kernel
def pack_keys(bits: np.ndarray, keys: np.ndarray) -> None:
    """One feature's float32 as integers in the same order, above their rows: quicker than `argsort`."""
    for row in range(len(bits)):
        value = signed(bits[row])
        keys[row] = (value ^ ((value >> 31) & 0x7FFFFFFF)) << 32 | row


@kernel
def rank_rows(values: np.ndarray, keys: np.ndarray, ranks: np.ndarray, ordered: np.ndarray) -> None:
    """Fill `ranks` and `ordered` for one feature, given its sorted keys."""
    rank = 0
    previous = np.float32(np.nan)
    for i in range(len(keys)):
        row = unsigned(keys[i] & 0xFFFFFFFF)
        ordered[i] = value = values[row]
        rank = rank if value == previous else i
        previous = value
        ranks[row] = rank


@inlined_kernel
def _descend(
    row: np.ndarray, at: int, children: np.ndarray, feature: np.ndarray, threshold: np.ndarray
) -> int:
    """One level down, or nowhere from a leaf."""
    goes_right = row[unsigned(feature[unsigned(at)])] > threshold[unsigned(at)]
    return signed(children[unsigned(2 * at + goes_right)])


@kernel
def add_leaves(
    table: np.ndarray,
    roots: np.ndarray,
    children: np.ndarray,
    feature: np.ndarray,
    output_row: np.ndarray,
    threshold: np.ndarray,
    outputs: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to `sums` the output of each row's leaf in each tree. `Trees` has checked the arrays."""
    last = len(table) - 1
    for root in roots:
        # Four rows at once, since each step of one waits for the step before.
        for first in range(0, len(table), 4):
            rows = (first, min(first + 1, last), min(first + 2, last), min(first + 3, last))
            a = b = c = d = signed(root)
            moved = True
            while moved:
                before = a + b + c + d
                a = _descend(table[rows[0]], a, children, feature, threshold)
                b = _descend(table[rows[1]], b, children, feature, threshold)
                c = _descend(table[rows[2]], c, children, feature, threshold)
                d = _descend(table[rows[3]], d, children, feature, threshold)
                moved = a + b + c + d != before
            leaves = (a, b, c, d)
            for k in range(min(4, len(table) - first)):
                output = unsigned(output_row[unsigned(leaves[k])])
                for column in range(unsigned(sums.shape[1])):
                    sums[unsigned(first + k), column] += outputs[output, column]
