"""Sequential minimal optimisation for one pair of classes (Fan, Chen and Lin 2005), with the RBF kernel.

Rows are sorted by class, and each class is padded to whole blocks. A block holds its rows feature by
feature, so that one vector serves 16 rows. The kernel values of one row against one class are cached
together, and those against its own class serve every pair.

`residual` is a row's label (±1) minus its decision value without the intercept. `coefficient` is α times the
label: it lies in [0, C] for the first class of the pair, and in [−C, 0] for the second.
"""

from typing import NamedTuple

import numpy as np

from harcube.numerics.lanes import (
    Vector,
    double,
    full16,
    inner_kernel,
    kernel,
    lane,
    load16,
    maximum,
    multiply_add,
    power_of_two,
    signed,
    store,
    where,
)

LANES = 16
BLOCK = 4 * LANES
_ROUNDER = 1.5 * 2**23  # adding it to a float32 leaves no fraction
FAR = 1e30
_LEAST_CURVATURE = 1e-12


class Problem(NamedTuple):
    blocks: np.ndarray  # blocks × features × BLOCK, scaled so that the kernel is 2 ** −distance²
    starts: np.ndarray  # of each class among the padded rows, then the end
    cache: np.ndarray  # a ring of kernel values
    cached_at: np.ndarray  # padded rows × classes: the value of `written` when the stretch was stored
    widest: int  # padded rows of the largest class
    written: np.ndarray  # one int64: how far the ring has been filled, counting every lap
    coefficient: np.ndarray
    residual: np.ndarray
    bar_rise: np.ndarray  # 0 where the coefficient may rise, else far from it
    bar_fall: np.ndarray
    lane_numbers: np.ndarray


@inner_kernel
def _store_half_to_the(power: Vector, cache: np.ndarray, at: int) -> None:
    """2 ** −power to float32's precision, and 0 below 2 ** −60, clear of the slow subnormal numbers."""
    exponent = maximum(0 - power, -60)
    whole = (exponent + _ROUNDER) - _ROUNDER
    rest = exponent - whole
    series = multiply_add(rest, 1.535336188319500e-4, 1.339887440266574e-3)  # Cephes' exp2f
    series = multiply_add(series, rest, 9.618437357674640e-3)
    series = multiply_add(series, rest, 5.550332471162809e-2)
    series = multiply_add(series, rest, 2.402264791363012e-1)
    series = multiply_add(series, rest, 6.931472028550421e-1)
    store(cache, at, where(power < 60, multiply_add(series, rest, 1) * power_of_two(whole), 0))


@inner_kernel
def _kernel_values(problem: Problem, row: int, label: int) -> int:
    """Add a row of class `label` to the result to find its kernel value against `row` in the cache."""
    blocks = problem.blocks
    cache = problem.cache
    first = problem.starts[label]
    end = problem.starts[label + 1]
    # A stretch is trusted only while the three others of its step cannot overwrite it.
    if problem.written[0] - problem.cached_at[row, label] < len(cache) - 6 * problem.widest:
        return problem.cached_at[row, label] % len(cache) - first
    at = problem.written[0] % len(cache)
    if at + end - first > len(cache):
        problem.written[0] += len(cache) - at
        at = 0
    problem.cached_at[row, label] = problem.written[0]
    problem.written[0] += end - first
    n_features = blocks.shape[1]
    own = blocks[row // BLOCK, :, row % BLOCK]
    for start in range(first, end, BLOCK):
        sum0 = sum1 = sum2 = sum3 = full16(0)
        for feature in range(n_features):
            value = own[feature]
            i = start * n_features + feature * BLOCK
            gap0 = load16(blocks, i) - value
            gap1 = load16(blocks, i + LANES) - value
            gap2 = load16(blocks, i + 2 * LANES) - value
            gap3 = load16(blocks, i + 3 * LANES) - value
            sum0 = multiply_add(gap0, gap0, sum0)
            sum1 = multiply_add(gap1, gap1, sum1)
            sum2 = multiply_add(gap2, gap2, sum2)
            sum3 = multiply_add(gap3, gap3, sum3)
        i = at + start - first
        _store_half_to_the(sum0, cache, i)
        _store_half_to_the(sum1, cache, i + LANES)
        _store_half_to_the(sum2, cache, i + 2 * LANES)
        _store_half_to_the(sum3, cache, i + 3 * LANES)
    return at - first


@inner_kernel
def _top(values: Vector, rows: Vector) -> tuple[float, int]:
    """The largest value and its row; among equals the last, as in libsvm."""
    best = lane(values, 0)
    row = lane(rows, 0)
    for k in range(1, LANES):
        better = (lane(values, k) > best) | ((lane(values, k) == best) & (lane(rows, k) > row))
        best = lane(values, k) if better else best
        row = lane(rows, k) if better else row
    return double(best), signed(row)


@kernel
def optimise(
    problem: Problem, pair: tuple[int, int], C: float, tol: float, max_steps: int
) -> tuple[int, float]:
    """Step until no two rows violate optimality by `tol`. Returns the steps and the sum of their squares."""
    cache = problem.cache
    residual = problem.residual
    starts = problem.starts
    coefficient = problem.coefficient
    numbers = load16(problem.lane_numbers, 0)
    step = 0.0
    squares = 0.0
    at_i = at_j = (-starts[pair[0]], -starts[pair[1]])
    for steps in range(max_steps + 1):
        # Apply the last step, and find the row that most wants to rise.
        highest = full16(-FAR)
        rows = full16(0)
        change = full16(step)
        for side in range(2):
            from_i = at_i[side]
            from_j = at_j[side]
            for t in range(starts[pair[side]], starts[pair[side] + 1], LANES):
                value = multiply_add(
                    load16(cache, from_j + t) - load16(cache, from_i + t), change, load16(residual, t)
                )
                store(residual, t, value)
                value -= load16(problem.bar_rise, t)
                rows = where(highest <= value, numbers + t, rows)
                highest = maximum(value, highest)
        high, i = _top(highest, rows)
        if steps == max_steps or high < -FAR / 2:
            return steps, squares
        at_i = (_kernel_values(problem, i, pair[0]), _kernel_values(problem, i, pair[1]))

        # Its partner is the row whose fall gains most, by a second-order estimate.
        widest = full16(-FAR)
        most = full16(0)
        rows = full16(0)
        for side in range(2):
            from_i = at_i[side]
            for t in range(starts[pair[side]], starts[pair[side] + 1], LANES):
                gap = maximum(high - load16(residual, t) - load16(problem.bar_fall, t), 0)
                gain = gap * gap / maximum(1 - load16(cache, from_i + t), _LEAST_CURVATURE / 2)
                rows = where(most <= gain, numbers + t, rows)
                most = maximum(gain, most)
                widest = maximum(gap, widest)
        if _top(widest, rows)[0] < tol:
            return steps, squares
        j = _top(most, rows)[1]
        at_j = (_kernel_values(problem, j, pair[0]), _kernel_values(problem, j, pair[1]))

        i_second = i >= starts[pair[1]]
        j_second = j >= starts[pair[1]]
        ceiling = 0.0 if i_second else C
        floor = -C if j_second else 0.0
        curvature = max(2.0 - 2.0 * cache[at_i[signed(j_second)] + j], _LEAST_CURVATURE)
        room_i = ceiling - coefficient[i]
        room_j = coefficient[j] - floor
        step = min((high - residual[j]) / curvature, min(room_i, room_j))
        coefficient[i] = ceiling if step == room_i else coefficient[i] + step
        coefficient[j] = floor if step == room_j else coefficient[j] - step
        problem.bar_rise[i] = FAR if coefficient[i] >= ceiling else 0.0
        problem.bar_fall[i] = 0
        problem.bar_fall[j] = FAR if coefficient[j] <= floor else 0.0
        problem.bar_rise[j] = 0
        squares += step * step
    return max_steps, squares


@kernel
def recompute_residuals(problem: Problem, pair: tuple[int, int], exact: np.ndarray) -> None:
    """Subtract the pair's decision values from `exact`, which is float64."""
    for own in pair:
        for row in range(problem.starts[own], problem.starts[own + 1]):
            coefficient = problem.coefficient[row]
            if coefficient != 0:
                for label in pair:
                    at = _kernel_values(problem, row, label)
                    for t in range(problem.starts[label], problem.starts[label + 1]):
                        exact[np.uint64(t)] -= coefficient * problem.cache[np.uint64(at + t)]
