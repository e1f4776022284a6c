"""A batch of cells. Each group is saved as it ends, so an interrupted run loses little."""

import time
from collections.abc import Callable
from functools import cache as remembered
from functools import partial
from typing import Any, ClassVar

from harcube.errors import StorageError
from harcube.evaluation.outcome import Outcome
from harcube.features.windows import Windows
from harcube.recipes.recipe import Cell, Recipe
from harcube.storage.cache import Cache, Entry
from harcube.tasks.features import Need, read_block
from harcube.tasks.inputs import CachedSource
from harcube.tasks.job import Job, Sample
from harcube.tasks.preprocessing import window_index

_TIMED_WINDOWS = 200


def cell_key(key: str) -> str:
    return f"cells/{key}"


class CellsJob(Job):
    stage: ClassVar[str] = "cells"
    groups: tuple[tuple[tuple[int, ...], dict[str, Cell]], ...]
    """The places of each group's units in the sample, and its cells by their keys."""
    seconds: float | None = None
    """After this long, no further group starts."""

    def run(self, cache: Cache) -> dict[str, Any]:
        """The outcomes by key. Only those that are ok are kept: a later run tries the others again."""
        started = time.monotonic()
        results = {}
        sources: dict[tuple[int, ...], Callable[[str], CachedSource]] = {}
        for places, cells in self.groups:
            sample = Sample(
                units=tuple(self.sample.units[i] for i in places), selection=self.sample.selection
            )
            sources = {places: sources.get(places) or remembered(partial(CachedSource, cache, sample))}
            for key, outcome in zip(cells, _outcomes(cache, sample, cells, sources[places]), strict=True):
                results[key] = outcome.model_dump(mode="json")
                if outcome.status == "ok":
                    cache.write(cell_key(key), Entry(results[key]))
            if self.seconds is not None and time.monotonic() - started > self.seconds:
                break
        return results


def _outcomes(
    cache: Cache, sample: Sample, by_key: dict[str, Cell], source: Callable[[str], CachedSource]
) -> list[Outcome]:
    from harcube.evaluation.evaluate import evaluate

    cells = list(by_key.values())
    recipe = cells[0].recipe
    try:
        outcomes = evaluate(cells, window_index(cache, sample, recipe.signal), source)
        if any(part.kind == "placement" for part in recipe.features) and outcomes[0].status == "ok":
            outcomes[0].details["feature_costs_us"] = _feature_costs(cache, sample, recipe)
    except StorageError:
        raise
    except Exception as error:
        return [Outcome.of_error(error)] * len(cells)
    return outcomes


def _feature_costs(cache: Cache, sample: Sample, recipe: Recipe) -> dict[str, float]:
    from harcube.features.placement import feature_costs  # keyed with its part

    few = Sample(units=sample.units[:3], selection=sample.selection)
    windows = read_block(cache, few, Need(signal=recipe.signal, sensors=recipe.sensors))
    return feature_costs(Windows(windows.values[:_TIMED_WINDOWS], windows.names, recipe.signal.rate_hz))
