"""Inner loops of supervised summarisation. `summaries.keys_of` explains the keys."""

import numpy as np

from harcube.numerics.compiling import cached_njit

FAR = np.uint32(0xFFFFFFFE)
_ONE = np.uint32(1)


@cached_njit(nogil=True)
def hits_with_each(keys: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """For each candidate, the windows labelled right once it joins a set whose least keys are `nearest`."""
    hits = np.empty(len(keys), np.int64)
    for candidate in range(len(keys)):
        row = keys[candidate]
        count = np.uint32(0)
        for i in range(len(nearest)):
            count = np.uint32(count + (min(row[i], nearest[i]) & _ONE))
        hits[candidate] = count
    return hits


@cached_njit(nogil=True)
def hits_of_swaps(keys_by_window: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Slots × candidates: the hits after each single swap, all from one pass over the keys."""
    shared = np.zeros(keys_by_window.shape[1], np.uint32)
    hits = np.zeros((len(chosen), len(shared)), np.uint32)
    for i in range(len(keys_by_window)):
        row = keys_by_window[i]
        first = FAR
        second = FAR
        owner = 0
        for slot in range(len(chosen)):
            key = row[chosen[slot]]
            if key < first:
                owner = slot
            second = min(second, max(first, key))
            first = min(first, key)
        # Only the swap of its nearest prototype treats this window differently. A difference may wrap around.
        own = hits[owner]
        for candidate in range(len(row)):
            kept = min(row[candidate], first) & _ONE
            shared[candidate] += kept
            own[candidate] += np.uint32((min(row[candidate], second) & _ONE) - kept)
    for slot in range(len(chosen)):
        for candidate in range(len(shared)):
            hits[slot, candidate] += shared[candidate]
    return hits


@cached_njit()
def _two_nearest(keys: np.ndarray, chosen: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    first[:] = FAR
    second[:] = FAR
    for prototype in chosen:
        row = keys[prototype]
        for i in range(len(row)):
            second[i] = min(second[i], max(first[i], row[i]))
            first[i] = min(first[i], row[i])


@cached_njit(nogil=True)
def anneal(
    keys: np.ndarray, order: np.ndarray, k: int, slots: np.ndarray, others: np.ndarray, tolerances: np.ndarray
) -> tuple[np.ndarray, np.int64]:
    """The best set met and its hits. `order[:k]` is the set; step t may swap `slots[t]` and `others[t]`.

    Each window's two nearest prototypes are kept, so an offer costs one pass over the windows whatever k is.
    """
    first = np.empty(keys.shape[1], np.uint32)
    second = np.empty(keys.shape[1], np.uint32)
    _two_nearest(keys, order[:k], first, second)
    hits = np.int64(0)
    for key in first:
        hits += np.int64(key & _ONE)
    best = order[:k].copy()
    best_hits = hits
    for step in range(len(slots)):
        slot = slots[step]
        other = others[step]
        leaving = keys[order[slot]]
        joining = keys[order[other]]
        count = np.uint32(0)
        for i in range(len(first)):
            near = first[i]
            next_near = second[i]
            rest = next_near if leaving[i] == near else near
            count = np.uint32(count + (min(rest, joining[i]) & _ONE))
        if hits - np.int64(count) > tolerances[step]:
            continue
        order[slot], order[other], hits = order[other], order[slot], np.int64(count)
        for i in range(len(first)):
            near = min(first[i], joining[i])
            next_near = min(second[i], max(first[i], joining[i]))
            if leaving[i] <= second[i]:
                near = next_near = FAR
                for place in range(k):
                    key = keys[order[place], i]
                    next_near = min(next_near, max(near, key))
                    near = min(near, key)
            first[i] = near
            second[i] = next_near
        if hits > best_hits:
            best = order[:k].copy()
            best_hits = hits
    return best, best_hits
