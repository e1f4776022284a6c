"""A study's cube and report. A cube that would equal the latest is not written again."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from harcube.errors import InputError
from harcube.evaluation.outcome import Outcome
from harcube.fingerprint import installed_version
from harcube.recipes.recipe import digest
from harcube.storage import cubes
from harcube.storage.cache import Cache
from harcube.studies.plan import Plan
from harcube.tasks.job import Job

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, kw_only=True)
class PublishingJob(Job):
    stage: ClassVar[str] = "Cube and report"
    plan: Plan
    outcomes: list[Outcome]
    """One for each of the plan's cells."""
    attributes: dict[str, Any]
    cache_keys: list[str]
    """What `clean` keeps for this cube."""


def publish(cache: Cache, job: PublishingJob) -> tuple["xr.Dataset", str]:
    """Writes a study's cube and its report. Gives the cube, and the report's path."""
    # They load xarray and Matplotlib, which a run needs only now.
    from harcube.report.page import render
    from harcube.studies.cube import build_cube

    plan = job.plan
    cells = [(planned.key, o.status, o.reason) for planned, o in zip(plan.cells, job.outcomes, strict=True)]
    data = [(catalogue.name, catalogue.stores) for catalogue in plan.catalogues]
    version = installed_version("harcube")
    identity = digest(plan.study, list(plan.factors), data, cells, job.attributes, version)
    cube = cubes.unchanged(cache.workspace, plan.study.name, identity)
    if cube is None:
        if all(outcome.status == "skipped" for outcome in job.outcomes):
            raise InputError(job.outcomes[plan.runnable[0]].reason)
        cube = build_cube(plan, job.outcomes, job.attributes)
        predictions = [outcome.predictions for outcome in job.outcomes]
        cube = cubes.publish(cache.workspace, cube, identity, job.cache_keys, predictions)
    return cube, cubes.write_report(cache.workspace, plan.study.name, render(cube))
