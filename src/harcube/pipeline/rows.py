"""Windows by reference, so that each recipe of an ensemble reads its own features of the same rows."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from harcube.features.extract import Inputs
from harcube.recipes.recipe import Recipe


class InputSource(Protocol):
    def inputs(self, recipe: Recipe, *, copy: int = 0, pooled: bool = False) -> Inputs:
        """Of every window. `copy` numbers an augmented copy; `pooled` allows shared prototype distances."""


@dataclass(frozen=True)
class Rows:
    source: InputSource
    rows: np.ndarray
    may_pool: bool = True

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Rows":
        return replace(self, rows=self.rows[chosen])

    def inputs(self, recipe: Recipe, *, copy: int = 0) -> Inputs:
        every = self.source.inputs(recipe, copy=copy, pooled=self.may_pool and not recipe.augment)
        return replace(every, values=every.values[self.rows])
