"""The vote on feature types at one position."""

from typing import ClassVar

from harcube.errors import UnavailableError
from harcube.evaluation.labels import label_windows
from harcube.features.extract import side_by_side
from harcube.fingerprint import code_digest
from harcube.recipes.recipe import Labelling, digest
from harcube.storage.cache import Cache, Entry
from harcube.tasks.features import Need, read_block
from harcube.tasks.job import Job
from harcube.tasks.preprocessing import window_index


class RankingJob(Job):
    stage: ClassVar[str] = "feature ranking"
    needs: tuple[Need, ...]
    labelling: Labelling
    seed: int

    @property
    def key(self) -> str:
        data = ([unit.stores for unit in self.sample.units], self.sample.selection, self.labelling, self.seed)
        code = code_digest(__name__)
        return f"rankings/{digest(data, [need.key for need in self.needs], code)}"

    def run(self, cache: Cache) -> None:
        from harcube.analysis.ranking import rank_features

        try:
            labels = label_windows(window_index(cache, self.sample, self.needs[0].signal), self.labelling)
            inputs = side_by_side([read_block(cache, self.sample, need) for need in self.needs])
            known = labels.is_known
            votes = rank_features(inputs.values[known], labels.codes[known], inputs.names, seed=self.seed)
        except UnavailableError:
            votes = {}
        cache.write(self.key, Entry(votes))
