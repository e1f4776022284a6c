"""The best split of a tree's node: the one that sorting every feature would find, with little sorting.

Eight features are searched at once, one in each lane of a vector. A small node tries every value as the cut.
A large one tries the edges of a histogram first. Impurity never falls when a side gains rows, so the rows
left and right of a bin bound every cut inside it, and only the bins that could still win are sorted.

Values are ranks, and a cut sends the ranks up to it left. Impurities are multiplied by the rows' weight, and
Gini's is halved: the sum of the products of each two classes' weights, over the total weight.
"""

from typing import NamedTuple

import numpy as np

from harcube.numerics.lanes import (
    Vector,
    any_lane,
    double,
    full8,
    inlined_kernel,
    lane,
    load8,
    maximum,
    minimum,
    multiply_add,
    signed,
    store,
    unsigned,
    where,
)

LANES = 8
MAX_BINS = 128
DIGIT_BITS = 7
_SMALL_NODE = 48
_LARGE_NODE = 256

Split = tuple[float, int, int]  # impurity, feature, cut


class NodeSearch(NamedTuple):
    """The rows of the node at hand, and room to search it."""

    ranks: np.ndarray  # features × training rows: the number of smaller values
    bins: np.ndarray  # ranks >> fine_shift as bytes, which stay in the processor's cache
    fine_shift: int
    labels: np.ndarray  # of the training rows, ascending
    weights: np.ndarray  # of the training rows: how often the bootstrap drew each
    rows: np.ndarray  # the tree's rows; a node owns a stretch, in ascending order
    classes: np.ndarray  # those present in the node
    starts: np.ndarray  # of each present class in `rows`, then the node's end
    totals: np.ndarray  # weight of each class
    histogram: np.ndarray  # present classes × bins × lanes, zero between uses
    below: np.ndarray  # present classes × cuts × lanes: weight left of the cut
    cuts: np.ndarray  # cuts × lanes
    sides: np.ndarray  # cuts × (impurity, weight) × (left, right) × lanes
    bounds: np.ndarray  # bins × lanes: no cut inside the bin is purer
    left: np.ndarray  # weight of each class left of a cut
    keys: np.ndarray  # rank << 32 | row
    spare_keys: np.ndarray
    tally: np.ndarray  # per bin or digit
    x_log_x: np.ndarray  # for entropy; empty for Gini


@inlined_kernel
def _count_below_values(node: NodeSearch, present: int, features: np.ndarray) -> int:
    first = node.starts[0]
    size = node.starts[present] - node.starts[0]
    for k in range(len(features)):
        feature = unsigned(features[k])
        for i in range(size):
            node.cuts[unsigned(i * LANES + k)] = node.ranks[feature, node.rows[unsigned(first + i)]]
    for i in range(0, size * LANES, 4 * LANES):
        cut0 = load8(node.cuts, i)
        cut1 = load8(node.cuts, i + LANES)
        cut2 = load8(node.cuts, i + 2 * LANES)
        cut3 = load8(node.cuts, i + 3 * LANES)
        for c in range(present):
            sum0 = sum1 = sum2 = sum3 = full8(0)
            for p in range(node.starts[c], node.starts[c + 1]):
                value = load8(node.cuts, (p - first) * LANES)
                weight = node.weights[node.rows[unsigned(p)]]
                sum0 = where(value <= cut0, sum0 + weight, sum0)
                sum1 = where(value <= cut1, sum1 + weight, sum1)
                sum2 = where(value <= cut2, sum2 + weight, sum2)
                sum3 = where(value <= cut3, sum3 + weight, sum3)
            at = c * MAX_BINS * LANES + i
            store(node.below, at, sum0)
            store(node.below, at + LANES, sum1)
            store(node.below, at + 2 * LANES, sum2)
            store(node.below, at + 3 * LANES, sum3)
    return size


@inlined_kernel
def _count_below_edges(node: NodeSearch, present: int, features: np.ndarray, shift: int) -> int:
    bins = ((node.ranks.shape[1] - 1) >> shift) + 1
    bits = unsigned(shift - node.fine_shift)
    stride = unsigned(LANES)
    last = len(features) - 1
    for c in range(present):
        base = c * MAX_BINS * LANES
        first = unsigned(node.starts[c])
        end = unsigned(node.starts[c + 1])
        # Several features a pass: neighbouring rows often share a bin, and would wait for each other.
        k = 0
        while k < len(features):
            width = 4 if len(features) - k > 2 else 2
            histogram = node.histogram[base + k :]
            bins0 = node.bins[features[k]]
            bins1 = node.bins[features[min(k + 1, last)]]
            bins2 = node.bins[features[min(k + 2, last)]]
            bins3 = node.bins[features[min(k + 3, last)]]
            for p in range(first, end):
                row = node.rows[p]
                weight = node.weights[row]
                histogram[(bins0[row] >> bits) * stride] += weight
                histogram[(bins1[row] >> bits) * stride + unsigned(1)] += weight
                if width == 4:
                    histogram[(bins2[row] >> bits) * stride + unsigned(2)] += weight
                    histogram[(bins3[row] >> bits) * stride + unsigned(3)] += weight
            k += width
        running = full8(0)
        for i in range(base, base + bins * LANES, LANES):
            running += load8(node.histogram, i)
            store(node.below, i, running)
            store(node.histogram, i, full8(0))
    for b in range(bins):
        store(node.cuts, b * LANES, full8(((b + 1) << shift) - 1))
    return bins


@inlined_kernel
def _try_cuts(node: NodeSearch, present: int, features: np.ndarray, n_cuts: int, best: Split) -> Split:
    least = full8(np.inf)
    least_cut = full8(0)
    for i in range(0, n_cuts * LANES, LANES):
        left = right = left_pairs = right_pairs = full8(0)
        for c in range(present):
            below = load8(node.below, c * MAX_BINS * LANES + i)
            above = node.totals[node.classes[c]] - below
            left_pairs = multiply_add(below, left, left_pairs)
            left = left + below
            right_pairs = multiply_add(above, right, right_pairs)
            right = right + above
        left_impurity = left_pairs / maximum(left, 1)
        right_impurity = right_pairs / maximum(right, 1)
        store(node.sides, 4 * i, left_impurity)
        store(node.sides, 4 * i + LANES, right_impurity)
        store(node.sides, 4 * i + 2 * LANES, left)
        store(node.sides, 4 * i + 3 * LANES, right)
        impurity = where(minimum(left, right) == 0, np.inf, left_impurity + right_impurity)
        cut = load8(node.cuts, i)
        least_cut = where(impurity < least, cut, where(impurity == least, minimum(cut, least_cut), least_cut))
        least = minimum(impurity, least)
    for k in range(len(features)):
        if lane(least, k) < best[0]:
            best = (double(lane(least, k)), features[k], signed(lane(least_cut, k)))
    return best


@inlined_kernel
def _bound_bins(node: NodeSearch, present: int, bins: int, to_beat: float) -> Vector:
    """Fill `bounds` and return each lane's lowest.

    When a side with weight n, impurity I and weight c of some class takes rows from a bin of weight h, each
    unit of that class adds at least (n − c − I) / (n + h) to its impurity.
    """
    lowest = full8(np.inf)
    left_impurity = full8(0)
    left = full8(0)
    total = load8(node.sides, 2 * LANES) + load8(node.sides, 3 * LANES)
    for i in range(0, bins * LANES, LANES):
        right_impurity = load8(node.sides, 4 * i + LANES)
        with_bin = load8(node.sides, 4 * i + 2 * LANES)
        bound = left_impurity + right_impurity
        if any_lane((bound < to_beat) & (left < with_bin)):
            left_rate = 1 / maximum(with_bin, 1)
            right_rate = 1 / maximum(total - left, 1)
            left_rest = left - left_impurity
            right_rest = total - with_bin - right_impurity
            largest = full8(0)
            for c in range(present):
                at = c * MAX_BINS * LANES + i
                below = load8(node.below, at - LANES) if i else full8(0)
                through = load8(node.below, at)
                above = node.totals[node.classes[c]] - through
                cost = minimum((left_rest - below) * left_rate, (right_rest - above) * right_rate)
                bound = multiply_add(through - below, cost, bound)
                largest = maximum(through - below, largest)
            # Impurity is concave, so across a bin of one class it is least at an edge.
            bound = where(largest == with_bin - left, np.inf, bound)
        else:
            bound = full8(np.inf)
        store(node.bounds, i, bound)
        left_impurity = load8(node.sides, 4 * i)
        left = with_bin
        lowest = minimum(bound, lowest)
    return lowest


@inlined_kernel
def _sort_keys(node: NodeSearch, size: int) -> bool:
    """Sort the first `size` keys. True if they end up in `spare_keys`."""
    keys = node.keys
    spare = node.spare_keys
    tally = node.tally
    if size <= 64:  # counting the smaller keys has no branch to mispredict
        for i in range(size):
            key = keys[i]
            place = 0
            for j in range(size):
                place += keys[j] < key
            spare[unsigned(place)] = key
        return True
    shift = 32
    mask = (1 << DIGIT_BITS) - 1
    swapped = False
    while len(node.labels) >> (shift - 32):
        for digit in range(mask + 1):
            tally[digit] = 0
        for i in range(size):
            tally[(keys[i] >> shift) & mask] += 1
        place = 0
        for digit in range(mask + 1):
            tally[digit], place = place, place + tally[digit]
        for i in range(size):
            digit = (keys[i] >> shift) & mask
            spare[unsigned(tally[digit])] = keys[i]
            tally[digit] += 1
        keys, spare, shift, swapped = spare, keys, shift + DIGIT_BITS, not swapped
    return swapped


@inlined_kernel
def _search_bins(
    node: NodeSearch, present: int, feature: int, k: int, shift: int, leaf: int, best: Split
) -> Split:
    """Try every cut inside the bins marked in `tally`. `k` is the feature's lane."""
    size = signed(0)
    for p in range(unsigned(node.starts[0]), unsigned(node.starts[present])):
        row = node.rows[p]
        rank = signed(node.ranks[unsigned(feature), row])
        node.keys[unsigned(size)] = rank << 32 | row
        size += node.tally[unsigned(rank >> shift)]
    keys = node.spare_keys if _sort_keys(node, size) else node.keys
    table = node.x_log_x
    entropy = len(node.x_log_x) > 0
    current_bin = -1
    left = 0
    right = 0
    left_sum = 0.0
    right_sum = 0.0
    for i in range(size - leaf):
        rank = keys[i] >> 32
        row = keys[i] & 0xFFFFFFFF
        if rank >> shift != current_bin:
            current_bin = rank >> shift
            left = 0
            right = 0
            left_sum = 0.0
            right_sum = 0.0
            for c in range(present):
                at = (c * MAX_BINS + current_bin - 1) * LANES + k
                below = signed(node.below[at]) if current_bin else 0
                above = signed(node.totals[node.classes[c]]) - below
                left_sum += table[below] if entropy else below * left
                right_sum += table[above] if entropy else above * right
                node.left[node.classes[c]] = below
                left = left + below
                right = right + above
        label = node.labels[row]
        weight = signed(node.weights[row])
        below = node.left[label]
        above = signed(node.totals[label]) - below
        if entropy:
            left_sum += table[below + weight] - table[below]
            right_sum += table[above - weight] - table[above]
            impurity = table[left + weight] - left_sum + table[right - weight] - right_sum
        else:
            left_sum += weight * (left - below)
            right_sum -= weight * (right - above)
            impurity = left_sum / (left + weight) + right_sum / (right - weight)
        node.left[label] = below + weight
        left = left + weight
        right = right - weight
        if impurity < best[0] and keys[i + 1] >> 32 != rank and i + 1 >= leaf:
            best = (impurity, feature, rank)
    return best


@inlined_kernel
def best_split(node: NodeSearch, present: int, features: np.ndarray, leaf: int, best: Split) -> Split:
    """The better of `best` and the best split on up to eight `features` that leaves `leaf` rows a side."""
    if leaf > 1 or len(node.x_log_x):  # all rows in one bin
        for feature in features:
            node.tally[0] = 1
            best = _search_bins(node, present, feature, signed(0), signed(32), leaf, best)
        return best
    size = node.starts[present] - node.starts[0]
    if size <= _SMALL_NODE:
        return _try_cuts(node, present, features, _count_below_values(node, present, features), best)

    shift = signed(0)
    while (node.ranks.shape[1] - 1) >> shift >= (MAX_BINS if size > _LARGE_NODE else MAX_BINS // 2):
        shift += 1
    bins = _count_below_edges(node, present, features, shift)
    best = _try_cuts(node, present, features, bins, best)
    lowest = _bound_bins(node, present, bins, best[0])
    for k in range(len(features)):
        if lane(lowest, k) < np.float32(best[0]):
            for b in range(bins):
                node.tally[b] = node.bounds[unsigned(b * LANES + k)] < np.float32(best[0])
            best = _search_bins(node, present, features[k], k, shift, leaf, best)
    return best
