"""The vote on feature types at one position."""

from dataclasses import dataclass
from typing import ClassVar

from harcube.errors import UnavailableError
from harcube.evaluation.labels import label_windows
from harcube.features.extract import side_by_side
from harcube.fingerprint import code_digest
from harcube.recipes.recipe import Labelling, digest
from harcube.storage.cache import Cache, Entry
from harcube.tasks.features import FeatureBlock, read_block
from harcube.tasks.job import SampleJob
from harcube.tasks.preprocessing import window_index


@dataclass(frozen=True, kw_only=True)
class RankingJob(SampleJob):
    stage: ClassVar[str] = "Feature ranking"
    blocks: tuple[FeatureBlock, ...]
    labelling: Labelling
    seed: int

    @property
    def key(self) -> str:
        data = (self.sample.unit_keys, self.labelling, self.seed)
        return f"rankings/{digest(data, [block.key for block in self.blocks], code_digest(__name__))}"


def rank_features(cache: Cache, job: RankingJob) -> None:
    """Takes the vote on feature types at one position."""
    from harcube.analysis import ranking  # It loads scikit-learn.

    try:
        labels = label_windows(window_index(cache, job.sample, job.blocks[0].signal), job.labelling)
        inputs = side_by_side([read_block(cache, job.sample, block) for block in job.blocks])
        known = labels.is_known
        votes = ranking.rank_features(inputs.values[known], labels.codes[known], inputs.names, seed=job.seed)
    except UnavailableError:
        votes = {}
    cache.write(job.key, Entry(votes))
