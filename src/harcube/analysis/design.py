"""Which cells to compute first, when there is time for only some of them."""

from collections.abc import Sequence
from itertools import combinations
from math import prod

import numpy as np

# The share of a budget that goes to the balanced part; the rest goes to the likely winners.
BALANCED_SHARE = 0.6
# The likely winners are chosen in this many rounds, each learning from the one before.
ROUNDS = 4

# Beyond this many cells a random order is as good as a planned one.
_PLANNED_CELLS = 3000
_MODELLED_CELLS = 1000
_SHORTLIST = 2000
# Standard deviations of optimism about a cell that has not been computed.
_OPTIMISM = 1.0
_NOISE = 0.01


def balanced_order(shape: Sequence[int], seed: int) -> np.ndarray:
    """Every cell's flat index, ordered so that any first part covers levels and pairs of levels evenly."""
    shape = tuple(shape) or (1,)
    random = np.random.default_rng(seed)
    varied = [axis for axis, size in enumerate(shape) if size > 1]
    tables = [*combinations(varied, 1), *combinations(varied, 2)]
    # Each cell's crowding is the rise in chi-squared that it would bring to the tables of counts.
    crowding = random.random(shape)
    order = []
    for _ in range(min(crowding.size, _PLANNED_CELLS)):
        order.append(int(crowding.argmin()))
        cell = np.unravel_index(order[-1], shape)
        for table in tables:
            sharing = tuple(cell[axis] if axis in table else slice(None) for axis in range(len(shape)))
            crowding[sharing] += prod(shape[axis] for axis in table)
        crowding[cell] = np.inf
    return np.concatenate([order, random.permutation(np.flatnonzero(np.isfinite(crowding)))]).astype(np.intp)


class _Surrogate:
    """A Gaussian process over the grid: cells that share more levels have more alike scores."""

    def __init__(self, scores: np.ndarray) -> None:
        self.shape = scores.shape
        known = np.flatnonzero(np.isfinite(scores))
        known = known[np.argsort(-scores.flat[known], kind="stable")]
        if len(known) > _MODELLED_CELLS:
            half = _MODELLED_CELLS // 2
            known = np.concatenate([known[:half], known[np.linspace(half, len(known) - 1, half).astype(int)]])
        self.known = known
        # On the logarithm of the error, the small differences among the best cells count.
        values = -np.log(1.02 - np.clip(scores.flat[known], 0, 1))
        self.centre = values.mean()
        self.scale = values.std() or 1.0
        self.inverse = np.linalg.inv(self.kernel(known, known) + _NOISE * np.eye(len(known)))
        self.weights = self.inverse @ ((values - self.centre) / self.scale)

    def kernel(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        first = np.unravel_index(rows, self.shape)
        second = np.unravel_index(columns, self.shape)
        varied = [axis for axis, size in enumerate(self.shape) if size > 1]
        differing = np.zeros((len(rows), len(columns)), np.uint8)
        for axis in varied:
            differing += first[axis][:, None] != second[axis]
        distance = np.arange(len(varied) + 1)
        # Half from the factors alone, half from interactions of every order.
        return np.asarray((1 - distance / max(len(varied), 1) + 0.5**distance)[differing] / 2)

    def predict(self, flat: np.ndarray) -> np.ndarray:
        blocks = np.array_split(flat, len(flat) // _SHORTLIST + 1)
        return np.concatenate([self.kernel(block, self.known) @ self.weights for block in blocks])


def likely_winners(scores: np.ndarray) -> np.ndarray:
    """The flat indices of the cells whose score is NaN, the highest predicted score first."""
    scores = np.atleast_1d(scores)
    unknown = np.flatnonzero(~np.isfinite(scores))
    if len(unknown) in (0, scores.size):
        return unknown
    return np.asarray(unknown[np.argsort(-_Surrogate(scores).predict(unknown), kind="stable")])


def next_cells(scores: np.ndarray, available: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Up to `count` available cells without a score, as flat indices: likely winners, unlike each other.

    Scores run from 0 to 1, and higher is better.
    """
    scores = np.atleast_1d(scores)
    wanted = np.reshape(available, -1)
    count = max(count, 0)
    scored = np.isfinite(scores).any()
    ranked = likely_winners(scores) if scored else balanced_order(scores.shape, seed)
    ranked = ranked[wanted[ranked]]
    if not scored or count == 0 or count >= min(len(ranked), _SHORTLIST // 4):
        return ranked[:count]
    # Shuffled, so that the seed breaks ties.
    shortlist = np.random.default_rng(seed).permutation(ranked[:_SHORTLIST])
    model = _Surrogate(scores)
    expected = model.predict(shortlist)
    between = model.kernel(shortlist, model.known)
    explained = between @ model.inverse
    variance = 1 - (explained * between).sum(axis=1)
    chosen = []
    taught = np.zeros((count, len(shortlist)))
    for step in range(count):
        pick = int((expected + _OPTIMISM * np.sqrt(np.maximum(variance, 0))).argmax())
        chosen.append(shortlist[pick])
        expected[pick] = -np.inf
        # Whatever this cell scores, its neighbours will be less uncertain.
        covariance = model.kernel(shortlist, shortlist[[pick]])[:, 0] - explained @ between[pick]
        taught[step] = (covariance - taught[:, pick] @ taught) / np.sqrt(max(variance[pick], 0) + _NOISE)
        variance -= taught[step] ** 2
    return np.array(chosen, np.intp)
