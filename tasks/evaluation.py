"""A batch of cells. Each group is saved as it ends, so an interrupted run loses little."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache as remembered
from functools import cached_property, partial
from itertools import groupby
from typing import ClassVar

from harcube.errors import StorageError
from harcube.evaluation.outcome import Outcome
from harcube.features.windows import Windows
from harcube.recipes.recipe import Cell, Recipe
from harcube.storage.cache import Cache, Entry
from harcube.tasks.features import FeatureBlock, read_block
from harcube.tasks.inputs import CachedSource
from harcube.tasks.job import Job, Sample
from harcube.tasks.preprocessing import window_index
from harcube.tasks.prototypes import inputs_of

_TIMED_WINDOWS = 200


def cell_key(key: str) -> str:
    return f"cells/{key}"


@dataclass(frozen=True)
class CellGroup:
    """Cells that share their fits."""

    sample: Sample
    cells: dict[str, Cell]
    """By their keys."""


@dataclass(frozen=True, kw_only=True)
class CellsJob(Job):
    stage: ClassVar[str] = "Cells"
    may_kill_workers: ClassVar[bool] = True
    groups: tuple[CellGroup, ...]
    seconds: float = math.inf
    """After this long, no further group starts."""

    @cached_property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(inputs_of(group.cells.values(), group.sample) for group in self.groups))


def evaluate(cache: Cache, job: CellsJob) -> dict[str, Outcome]:
    """Fits and scores a batch of cells, fold by fold. Only outcomes that are ok are kept for later runs."""
    started = time.monotonic()
    outcomes: dict[str, Outcome] = {}
    for sample, groups in groupby(job.groups, key=lambda group: group.sample):
        source = remembered(partial(CachedSource, cache, sample))
        for group in groups:
            outcomes |= _score_group(cache, group, source)
            if time.monotonic() - started > job.seconds:
                return outcomes
    return outcomes


def _score_group(cache: Cache, group: CellGroup, source: Callable[[str], CachedSource]) -> dict[str, Outcome]:
    outcomes = {}
    for key, outcome in zip(group.cells, _outcomes(cache, group.sample, group.cells, source), strict=True):
        facts = outcome.model_dump(mode="json")
        outcomes[key] = Outcome(**facts)  # As a later run will read it.
        if outcome.status == "ok":
            cache.write(cell_key(key), Entry(facts))
    return outcomes


def _outcomes(
    cache: Cache, sample: Sample, by_key: dict[str, Cell], source: Callable[[str], CachedSource]
) -> list[Outcome]:
    from harcube.evaluation.evaluate import evaluate as evaluate_folds

    cells = list(by_key.values())
    recipe = cells[0].recipe
    try:
        outcomes = evaluate_folds(cells, window_index(cache, sample, recipe.signal), source)
        scored = [outcome for outcome in outcomes if outcome.status == "ok"]
        if scored and any(part.kind == "placement" for part in recipe.features):
            costs = _feature_costs(cache, sample, recipe)
            for outcome in scored:  # A later study may reuse any one of them alone.
                outcome.details["feature_costs_us"] = costs
    except StorageError:
        raise
    except Exception as error:
        return [Outcome.of_error(error)] * len(cells)
    return outcomes


def _feature_costs(cache: Cache, sample: Sample, recipe: Recipe) -> dict[str, float]:
    from harcube.features.placement import feature_costs  # keyed with its part

    few = Sample(units=sample.units[:3], selection=sample.selection)
    windows = read_block(cache, few, FeatureBlock(signal=recipe.signal, sensors=recipe.sensors))
    return feature_costs(Windows(windows.values[:_TIMED_WINDOWS], windows.names, recipe.signal.rate_hz))
