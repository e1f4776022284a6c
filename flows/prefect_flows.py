"""The workflows as Prefect flows. What runs in which order is in the function that each one calls."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr
from prefect import Flow, flow
from prefect.runtime import flow_run

from harcube.daily.person import VALID_HOURS
from harcube.flows.cohort import run_cohort
from harcube.flows.ingest import run_ingest
from harcube.flows.study import run_study
from harcube.flows.task_runner import Workers, flow_executor
from harcube.flows.training import run_training
from harcube.storage.workspace import DEFAULT_WORKSPACE
from harcube.tasks.prefect_tasks import OWN_RESULTS

Sources = str | Path | list[str | Path]
Table = dict[str, Any]


def _options(name: str, named_for: str) -> dict[str, Any]:
    def run_name() -> str:
        given = flow_run.parameters[named_for]
        own = (
            given.get("name", "study") if isinstance(given, dict) else Path(given).name.removesuffix(".toml")
        )
        return str((flow_run.parameters.get("overrides") or {}).get("name", own))

    return {"name": name, "flow_run_name": run_name, "task_runner": Workers(), **OWN_RESULTS}


@flow(**_options("harcube-study", named_for="study"))
def study_flow(
    study: str | Path | Table,
    data: Sources = "simulated",
    *,
    workspace: str | Path = DEFAULT_WORKSPACE,
    overrides: Table | None = None,
    budget: str | float | None = None,
    fraction: float | None = None,
    options: Table | None = None,
) -> xr.Dataset:
    """Runs a study, and writes its cube and its report.

    Parameters
    ----------
    study : str, Path or dict
        A built-in study's name, a TOML file, or its table.
    data : str, Path or list of them
        Paths, public datasets' names, or names that `ingest_flow` gave.
    workspace : str or Path
        A folder, or ``s3://bucket/prefix``.
    overrides : dict, optional
        As ``--set``, such as ``{"data.first_seconds": 60}``.
    budget : str or float, optional
        Answer within about this time: seconds, or a text such as ``"10m"``.
    fraction : float, optional
        Answer from this share of the cells.
    options : dict, optional
        How to read your own exports: the flags of ``harcube inspect``, such as ``{"rate_hz": 50}``.

    Returns
    -------
    xarray.Dataset
        The cube, as `harcube.run` gives it.

    Examples
    --------
    >>> cube = study_flow("demo", overrides={"factors.classifier": ["gnb"]})  # doctest: +SKIP
    """
    with flow_executor(workspace) as executor:
        return run_study(
            executor, study, data, overrides=overrides, budget=budget, fraction=fraction, options=options
        )


@flow(**_options("harcube-training", named_for="recipe"))
def training_flow(
    recipe: str | Path | Table,
    data: Sources | None = None,
    *,
    out: str | Path | None = None,
    workspace: str | Path = DEFAULT_WORKSPACE,
    overrides: Table | None = None,
    options: Table | None = None,
) -> Any:
    """Trains a recipe on all the data, and meanwhile scores it on held-out subjects.

    Parameters
    ----------
    recipe : str, Path or dict
        A built-in recipe's name, a TOML file, its table, or ``STUDY:best``.
    data : str, Path or list of them, optional
        As for `study_flow`. With ``STUDY:best``, the study's own data by default.
    out : str or Path, optional
        The model file to write, such as ``model.harcube``.
    workspace, overrides, options
        As for `study_flow`.

    Returns
    -------
    Model
        As `harcube.load_model` gives it. Its held-out score is ``model.card["score"]``.

    Examples
    --------
    >>> model = training_flow("demo:best", out="model.harcube")  # doctest: +SKIP
    """
    with flow_executor(workspace) as executor:
        return run_training(executor, recipe, data, out=out, overrides=overrides, options=options)


@flow(**_options("harcube-ingest-source", named_for="source"))
def ingest_flow(
    source: str | Path,
    *,
    name: str | None = None,
    workspace: str | Path = DEFAULT_WORKSPACE,
    calibration: str | Path | None = None,
    options: Table | None = None,
) -> str:
    """Brings recordings into the workspace, with a task for each subject or export that changed.

    Parameters
    ----------
    source : str or Path
        A file, folder or archive, a public dataset's name, or ``"simulated"``.
    name : str, optional
        What to call it; the file's or folder's name by default.
    calibration : str or Path, optional
        A file from ``harcube calibrate``.
    workspace, options
        As for `study_flow`.

    Returns
    -------
    str
        The name, which the other flows take as `data` and `harcube.open_signals` opens.

    Examples
    --------
    >>> name = ingest_flow("simulated")  # doctest: +SKIP
    """
    with flow_executor(workspace) as executor:
        return run_ingest(executor, source, name=name, calibration=calibration, options=options)


@flow(**_options("harcube-cohort-days", named_for="source"))
def cohort_flow(
    source: str | Path,
    *,
    model: str | Path = "phone",
    name: str | None = None,
    workspace: str | Path = DEFAULT_WORKSPACE,
    valid_hours: float = VALID_HOURS,
    on_foot: list[str] | None = None,
    out: str | Path | None = None,
    people: str | Path | None = None,
    bouts: str | Path | None = None,
    options: Table | None = None,
) -> xr.Dataset:
    """Labels many people's recordings, and writes the cube of their days and its report.

    Parameters
    ----------
    source : str or Path
        A folder or archive of recordings. Only its new and changed files are labelled.
    model : str or Path
        A model file, or ``"phone"`` for the built-in model.
    name : str, optional
        What to call the cube; the folder's name by default.
    valid_hours : float
        The wear time that makes a day valid.
    on_foot : list of str, optional
        The labels during which steps count, if their names do not say so.
    out, people, bouts : str or Path, optional
        Where to write the days and the people as CSV, and the bouts as Parquet.
    workspace, options
        As for `study_flow`.

    Returns
    -------
    xarray.Dataset
        The cube. Its attributes also hold this run's count of ``recordings``, and the paths of the ``cube``
        and the ``report``.

    Examples
    --------
    >>> cube = cohort_flow("uploads", name="trial", out="days.csv")  # doctest: +SKIP
    """
    with flow_executor(workspace) as executor:
        return run_cohort(
            executor,
            source,
            model=model,
            name=name,
            valid_hours=valid_hours,
            on_foot=on_foot,
            out=out,
            people=people,
            bouts=bouts,
            options=options,
        )


FLOW_OF: dict[Callable[..., Any], Flow[..., Any]] = {
    run_study: study_flow,
    run_training: training_flow,
    run_ingest: ingest_flow,
    run_cohort: cohort_flow,
}
