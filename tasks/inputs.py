"""The inputs of any recipe on a sample, read from the cache."""

from collections.abc import Callable

from harcube.features.extract import Inputs, side_by_side
from harcube.recipes.recipe import Recipe, digest
from harcube.storage.cache import Cache
from harcube.tasks.features import feature_blocks, read_block
from harcube.tasks.job import Sample
from harcube.tasks.prototypes import pool_of, pooled_inputs

_KEPT_BYTES = 400_000_000


class CachedSource:
    """Keeps what it read last in memory, for the folds and cells that follow."""

    def __init__(self, cache: Cache, sample: Sample, rotation: str = "none") -> None:
        self._cache = cache
        self._sample = sample
        self._rotation = rotation
        self._kept: dict[str, Inputs] = {}

    def inputs(self, recipe: Recipe, *, copy: int = 0, pooled: bool = False) -> Inputs:
        pool = pool_of(recipe) if pooled and self._rotation == "none" else None
        features = None if recipe.takes_windows else recipe.features

        def joined() -> Inputs:
            blocks = feature_blocks(recipe, rotation=self._rotation, augmented=copy)
            inputs = side_by_side([read_block(self._cache, self._sample, block) for block in blocks])
            return pooled_inputs(self._cache, self._sample, pool, inputs) if pool else inputs

        return self._keep(digest(recipe.signal, recipe.sensors, features, recipe.seed, copy, pool), joined)

    def _keep(self, key: str, read: Callable[[], Inputs]) -> Inputs:
        self._kept[key] = self._kept.pop(key) if key in self._kept else read()
        # The last few stay whatever their size, or a large ensemble would read its members at every call.
        while len(self._kept) > 8 and sum(kept.values.nbytes for kept in self._kept.values()) > _KEPT_BYTES:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]
