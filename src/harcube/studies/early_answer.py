"""Which cells to compute next: all of them, or a balanced part and then the likely winners."""

import math
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harcube.analysis.design import BALANCED_SHARE, ROUNDS, balanced_order, next_cells
from harcube.errors import InputError

_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_AMOUNT = r"(\d+(?:\.\d+)?)\s*(min|[smhd]|$)\s*"


def parse_budget(budget: str | float) -> float:
    """Seconds, from a number of them or from a text such as 10m or 1h30m."""
    text = str(budget).strip().lower()
    amounts = re.findall(_AMOUNT, text) if re.fullmatch(f"(?:{_AMOUNT})+", text) else []
    if (seconds := sum(float(number) * _UNITS_S[unit] for number, unit in amounts)) <= 0:
        raise InputError(f"The budget {budget!r} is not a time. Write it as 90s, 10m or 1h30m.")
    return seconds


@dataclass(frozen=True)
class Phase:
    """Cells to compute before the next are chosen."""

    cells: list[int]
    until: float | None = None
    """On the monotonic clock. With it, the cells are in order of need and the rest may be left."""


class Score(NamedTuple):
    value: float
    """NaN for a cell that ended without one."""
    is_optimistic: bool = False


class CellOrder:
    """Orders the cells, by flat index, into phases. `score` gives None for one not yet computed."""

    def __init__(
        self,
        runnable: np.ndarray,
        seed: int,
        score: Callable[[int], Score | None],
        fraction: float | None,
        deadline: float | None,
    ) -> None:
        self._runnable = runnable
        self._seed = seed
        self._score = score
        self._deadline = deadline
        self._order = np.flatnonzero(runnable).tolist()
        self.count = len(self._order) if fraction is None else max(1, round(fraction * len(self._order)))
        self.is_partial = deadline is not None or self.count < len(self._order)
        if self.is_partial:
            order = balanced_order(runnable.shape, seed)
            self._order = order[runnable.reshape(-1)[order]].tolist()

    def is_done(self, number: int) -> bool:
        return self._score(number) is not None

    def __iter__(self) -> Iterator[Phase]:
        by_count = self.count < len(self._order)
        chosen = self._order[: math.ceil(self.count * BALANCED_SHARE) if by_count else None]
        now = time.monotonic()
        yield Phase(chosen, self._deadline and now + BALANCED_SHARE * (self._deadline - now))
        chosen = list(filter(self.is_done, chosen))
        size = math.ceil(min(self.count - len(chosen), len(chosen) * (1 / BALANCED_SHARE - 1)) / ROUNDS)
        while len(chosen) < self.count and time.monotonic() < (self._deadline or math.inf):
            winners = self._likely_winners(chosen, min(max(size, 2), self.count - len(chosen)))
            yield Phase(winners, self._deadline)
            if not (done := list(filter(self.is_done, winners))):
                return
            chosen += done

    def _likely_winners(self, chosen: list[int], count: int) -> list[int]:
        """From the chosen cells alone, so that the same fraction picks the same cells whatever is cached."""
        scores = np.full(self._runnable.shape, np.nan)
        available = self._runnable.copy()
        available.reshape(-1)[chosen] = False
        scored = {n: score for n in chosen if (score := self._score(n)) and not math.isnan(score.value)}
        held_out = {number: score for number, score in scored.items() if not score.is_optimistic}
        for number, score in (held_out or scored).items():
            scores.reshape(-1)[number] = score.value
        return list(next_cells(scores, available, count, self._seed).tolist())

    def balanced_cells(self) -> list[int] | None:
        """The start of the balanced order that is computed without a gap; None if every cell is."""
        gap = next((place for place, number in enumerate(self._order) if not self.is_done(number)), None)
        return None if gap is None else sorted(self._order[:gap])
