"""The stages of `prefect_flows`, one after another in this process, without Prefect or Dask."""

from collections.abc import Callable, Sequence

from threadpoolctl import threadpool_limits

from harcube.flows.cells import Computation
from harcube.flows.preparation import InputJobs
from harcube.flows.runtime.progress import Progress
from harcube.storage.cache import Cache
from harcube.tasks.evaluation import score_cells
from harcube.tasks.features import store_features
from harcube.tasks.job import AnyJob
from harcube.tasks.preprocessing import store_windows
from harcube.tasks.prototypes import store_candidates, store_distances
from harcube.tasks.ranking import store_ranking


def prepare(inputs: InputJobs, cache: Cache, progress: Progress) -> None:
    """Fills the cache with what the cells read."""

    def run(stage: Callable[[Cache, AnyJob], None], jobs: Sequence[AnyJob]) -> None:
        for done, job in enumerate(jobs):
            progress.show(job.stage, done / len(jobs), f"{done} of {len(jobs)}")
            with threadpool_limits(1):  # Each time, since a stage may load another library.
                stage(cache, job)

    run(store_windows, inputs.windows)
    run(store_features, inputs.features)
    run(store_candidates, inputs.candidates)
    run(store_distances, inputs.distances)
    run(store_ranking, inputs.rankings)


def evaluate(computation: Computation, cache: Cache) -> None:
    for batches in computation.phases(workers=1):
        while job := batches.take():
            batches.show()
            with threadpool_limits(1):
                batches.record(job, score_cells(cache, job))
