"""Supervised summarisation: the k prototypes under which most windows share their nearest one's class.

This is Eq. 27 of Casado et al. (2020). Each search returns sorted indices of candidates.
"""

from itertools import combinations
from math import comb

import numpy as np

from harcube.errors import UnavailableError
from harcube.shape import search_kernels

_MAX_SETS = 10_000_000
_BEAM_WIDTH = 4
_IDLE_LEVELS = 3
_ANNEALING_STEPS = 30_000


def keys_of(distances: np.ndarray, labels: np.ndarray, candidate_labels: np.ndarray) -> np.ndarray:
    """Candidates × windows: a distance's bits, then one bit that says whether the two share a class.

    Keys sort as distances do, so the last bit of a window's least key says whether it is labelled right.
    A tie between classes counts as wrong.
    """
    bits = np.ascontiguousarray(distances.T, np.float32).view(np.uint32)
    return (bits << 1) | (candidate_labels[:, None] == labels)


def exhaustive(keys: np.ndarray, k: int) -> np.ndarray:
    """The best of all sets."""
    if comb(len(keys), k) > _MAX_SETS:
        raise UnavailableError(
            f"An exhaustive search for {k} of {len(keys)} candidates would try over {_MAX_SETS:,} sets: "
            "use 2 prototypes, fewer candidates, or annealing."
        )
    best = []
    best_hits = -1
    for head in combinations(range(len(keys) - 1), k - 1):
        start = head[-1] + 1 if head else 0
        nearest = keys[list(head)].min(axis=0, initial=search_kernels.FAR)
        hits = search_kernels.hits_with_each(keys[start:], nearest)
        if hits.max() > best_hits:
            best = [*head, start + int(hits.argmax())]
            best_hits = hits.max()
    return np.array(best)


def breadth_first(keys: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """From a random set, score every single swap of a level's sets; the best new ones form the next level."""
    by_window = np.ascontiguousarray(keys.T)
    best = tuple(sorted(rng.permutation(len(keys))[:k].tolist()))
    best_hits = int((keys[list(best)].min(axis=0) & 1).sum())
    level = [best]
    seen = {best}
    idle = 0
    while level and idle < _IDLE_LEVELS:
        found: dict[tuple[int, ...], int] = {}
        for chosen in level:
            found |= _best_swaps(by_window, chosen, seen)
        level = sorted(found, key=lambda chosen: -found[chosen])[:_BEAM_WIDTH]
        seen.update(level)
        idle += 1
        if level and found[level[0]] > best_hits:
            best = level[0]
            best_hits = found[level[0]]
            idle = 0
    return np.array(best)


def _best_swaps(
    by_window: np.ndarray, chosen: tuple[int, ...], seen: set[tuple[int, ...]]
) -> dict[tuple[int, ...], int]:
    hits = search_kernels.hits_of_swaps(by_window, np.array(chosen)).astype(np.int64)
    hits[:, chosen] = -1
    found: dict[tuple[int, ...], int] = {}
    while len(found) < _BEAM_WIDTH:
        slot, candidate = divmod(int(hits.argmax()), hits.shape[1])
        if hits[slot, candidate] < 0:
            break
        swapped = tuple(sorted((*chosen[:slot], candidate, *chosen[slot + 1 :])))
        if swapped not in seen:
            found[swapped] = int(hits[slot, candidate])
        hits[slot, candidate] = -1
    return found


def annealing(keys: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """Random single swaps under Metropolis's rule, cooled geometrically."""
    candidates, windows = keys.shape
    if k == candidates:
        return np.arange(k)
    # A swap moves about windows / k of the windows. At first, a loss of a twentieth of those may pass.
    temperatures = np.geomspace(max(2.0, windows / k / 20), 0.2, _ANNEALING_STEPS)
    tolerances = temperatures * rng.exponential(size=_ANNEALING_STEPS)
    slots = rng.integers(k, size=_ANNEALING_STEPS)
    others = rng.integers(k, candidates, _ANNEALING_STEPS)
    best, _ = search_kernels.anneal(keys, rng.permutation(candidates), k, slots, others, tolerances)
    return np.sort(best)
