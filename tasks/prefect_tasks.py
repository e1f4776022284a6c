"""The Prefect tasks, in the order of a run. Each reads and writes the workspace, and passes on references."""

from typing import Any

import xarray as xr
from prefect import task
from prefect.utilities.annotations import quote

from harcube.evaluation.outcome import Outcome
from harcube.pipeline.trained import Trained
from harcube.signals.catalogue import PartEntry
from harcube.storage.workspace import Scratch, Workspace
from harcube.tasks.evaluation import CellsJob, score_cells
from harcube.tasks.features import FeaturesJob, store_features
from harcube.tasks.ingest import IngestJob, read_part
from harcube.tasks.options import retried
from harcube.tasks.preprocessing import WindowsJob, store_windows
from harcube.tasks.prototypes import CandidatesJob, DistancesJob, store_candidates, store_distances
from harcube.tasks.publishing import PublishingJob, publish_cube
from harcube.tasks.ranking import RankingJob, store_ranking
from harcube.tasks.site import Done, Site
from harcube.tasks.training import Seen, TrainingJob, fit_final_model

_RETRIED = retried([0.5, 2.0])
_Quote: Any = quote  # mypy cannot follow its type variable.


class Quoted(_Quote):
    """Keeps Prefect from searching a job for futures. `quote` itself does not survive pickling."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.unwrap(),)


@task(task_run_name="ingest: {job.label}", **_RETRIED)
def ingest(job: IngestJob, site: Site) -> Done[PartEntry | str]:
    """Reads one subject of a dataset, or one export, into signals: SI units, at a uniform rate."""
    target = Scratch(site.scratch) if site.scratch else Workspace(site.workspace)
    return site.run(lambda _, job: read_part(target, job), job)


@task(task_run_name="preprocess: {job.label}", **_RETRIED)
def preprocess(job: WindowsJob, site: Site) -> Done[None]:
    """Selects the recordings of one subject and position, and cuts them into labelled windows."""
    return site.run(store_windows, job)


@task(task_run_name="extract features: {job.label}", **_RETRIED)
def extract_features(job: FeaturesJob, site: Site) -> Done[None]:
    """Filters one subject and position, and computes every feature of its windows that a cell reads."""
    return site.run(store_features, job)


@task(task_run_name="select prototypes: {job.label}", **_RETRIED)
def select_prototypes(job: CandidatesJob, site: Site) -> Done[None]:
    """Draws the candidate prototypes of a shape recipe. A fold chooses from its training side."""
    return site.run(store_candidates, job)


@task(task_run_name="measure distances: {job.label}", **_RETRIED)
def measure_distances(job: DistancesJob, site: Site) -> Done[None]:
    """Computes the DTW distances from the windows of one subject and position to the candidates."""
    return site.run(store_distances, job)


@task(task_run_name="rank features: {job.label}", **_RETRIED)
def rank_features(job: RankingJob, site: Site) -> Done[None]:
    """Takes the vote on feature types at one position."""
    return site.run(store_ranking, job)


@task(task_run_name="evaluate: {job.label}", **_RETRIED)
def evaluate(job: CellsJob, site: Site) -> Done[dict[str, Outcome]]:
    """Fits and scores a batch of cells, fold by fold."""
    return site.run(score_cells, job)


@task(task_run_name="train: {job.label}", **_RETRIED)
def train(job: TrainingJob, site: Site) -> Done[tuple[Trained, Seen]]:
    """Fits a recipe on all the data."""
    return site.run(fit_final_model, job)


@task(task_run_name="publish: {job.label}", **_RETRIED)
def publish(job: PublishingJob, site: Site) -> Done[tuple[xr.Dataset, str]]:
    """Writes a study's cube and its report."""
    return site.run(publish_cube, job)
