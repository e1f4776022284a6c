"""What a table's columns hold, going by their values, where their names do not say."""

from dataclasses import dataclass, field

import numpy as np

from harcube.readers.advice import Remedy
from harcube.readers.columns.sizes import measure
from harcube.readers.opening.dates import holds_stamps
from harcube.readers.opening.grid import CellGrid
from harcube.readers.opening.load import Kind, load_head
from harcube.readers.opening.numbers import is_number
from harcube.readers.options import ReadOptions
from harcube.readers.spelling import is_shared_activity

_MOST_MEASURED = 100
"""A row of more columns is a window, or its features."""


@dataclass
class Guess:
    clocks: list[int] = field(default_factory=list)
    """Columns that rise. A row number comes last."""
    triples: list[tuple[int, ...]] = field(default_factory=list)
    """Columns of measurements, three by three."""
    acc: tuple[int, ...] | None = None
    """The one that looks most like gravity, if any does."""
    gyro: tuple[int, ...] | None = None
    label: int | None = None

    def remedies(self) -> list[Remedy]:
        if not self.triples:
            return []
        acc = self.acc or self.triples[0]
        pairs = [f"time={clock + 1}" for clock in self.clocks[:1]]
        pairs += [by_number("acc", acc)]
        label = [] if self.label is None else [f"label={self.label + 1}"]
        remark = "That is worked out from the values: check it, and add any subject or label."
        choices = [[*pairs, by_number("gyro", self.gyro), *label]] if self.gyro else []
        return [Remedy({"columns": ",".join(choice)}, remark) for choice in (*choices, pairs + label)]


def by_number(kind: str, columns: tuple[int, ...]) -> str:
    """A sensor's part of `--columns`."""
    return ",".join(f"{kind}_{axis}={column + 1}" for axis, column in zip("xyz", columns, strict=True))


def guess_columns(grid: CellGrid, skip: int, options: ReadOptions) -> Guess:
    guess = Guess()
    kinds: dict[int, Kind] = {}
    for column in range(grid.body_width(skip) if skip < len(grid.head) else 0):
        cells = grid.sample(skip, column)
        if holds_stamps(cells) or sum(map(is_number, cells)) > 0.9 * len(cells):
            kinds[column] = "time"
        elif any(map(is_shared_activity, set(cells[:: max(1, len(cells) // 20)]))):
            guess.label = column
    columns = load_head(grid, skip, kinds, options) if kinds else None
    values = columns.values if columns else {}
    clocks = [column for column in values if _rises(values[column])]
    guess.clocks = sorted(clocks, key=lambda column: (np.diff(values[column]) == 1).all())
    measured = [column for column in values if column not in clocks and _varies(values[column])]
    if len(measured) > _MOST_MEASURED:
        return guess
    steadiness: dict[tuple[int, ...], tuple[bool, float]] = {}
    for first in measured:
        if (triple := (first, first + 1, first + 2)) and set(triple) <= set(measured):
            size = measure(np.stack([values[column] for column in triple], axis=1))
            steadiness[triple] = (size.gravity_unit() is not None, size.steady / (size.typical or 1))
    aligned = [triple for triple in steadiness if _place(triple[0], measured) % 3 == 0]
    likeliest = max(aligned, key=lambda triple: steadiness[triple], default=None)
    if likeliest and not steadiness[likeliest][0]:
        likeliest = next((triple for triple in steadiness if steadiness[triple][0]), likeliest)
    guess.triples = aligned
    if likeliest and (steadiness[likeliest][0] or steadiness[likeliest][1] > 0.6):
        guess.acc = likeliest
        turning = [one for one in aligned if steadiness[one][1] < 0.6 and not set(one) & set(likeliest)]
        guess.gyro = turning[0] if len(turning) == 1 else None
    return guess


def _place(column: int, measured: list[int]) -> int:
    """Within its run of adjacent columns."""
    return next(place for place in range(column + 1) if column - place - 1 not in measured)


def _rises(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    forward = int(np.count_nonzero(steps > 0))
    is_large = bool(len(steps)) and np.nanmin(values) > 1e8
    return bool(forward > 10 * np.count_nonzero(steps < 0) and (forward > len(steps) / 5 or is_large))


def _varies(values: np.ndarray) -> bool:
    """A code for a subject or a label is a whole number that seldom changes."""
    known = values[np.isfinite(values)]
    return bool((known % 1).any() or np.count_nonzero(np.diff(known)) > len(known) / 20)
