"""The three flows. Each stage hands its futures to the next, and Prefect draws the graph from them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr
from prefect import flow, get_run_logger
from prefect.runtime import flow_run

from harcube.flows.graph import Graph, Node
from harcube.flows.preparation import InputJobs
from harcube.flows.run import Execution, IngestRun, Run
from harcube.flows.runtime.cluster import Workers
from harcube.flows.study import StudyRun
from harcube.flows.training import TrainingRun
from harcube.outputs import MODEL, check_outputs, write_output
from harcube.readers.options import read_options
from harcube.signals.calibration import Calibration
from harcube.storage.workspace import DEFAULT_WORKSPACE, Workspace
from harcube.studies.study import load_study
from harcube.tasks import prefect_tasks as tasks
from harcube.tasks.options import OWN_RESULTS

Sources = str | Path | list[str | Path]
Table = dict[str, Any]
AnyRun = TypeVar("AnyRun", bound=Run)


def _options(name: str, named_for: str) -> dict[str, Any]:
    def run_name() -> str:
        given = flow_run.parameters[named_for]
        return (
            str(given.get("name", "study"))
            if isinstance(given, dict)
            else Path(given).name.removesuffix(".toml")
        )

    return {
        "name": name,
        "flow_run_name": run_name,
        "task_runner": Workers(),
        **OWN_RESULTS,
    }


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

    def open_run(run: StudyRun) -> None:
        run.open(load_study(study, overrides), _listed(data), read_options(options or {}))

    with _running(StudyRun, open_run, workspace, budget=budget, fraction=fraction) as (run, graph):
        signals = graph.read(tasks.ingest, run.staging.unread)
        inputs = run.work.inputs()
        features = _prepare(graph, inputs, signals)
        rankings = graph.map(tasks.rank_features, inputs.rankings, after=features)
        scores = graph.map_cells(tasks.evaluate, run.work, after=features)
        graph.wait(features + rankings)
        cube, report = graph.call(tasks.publish, run.work.publishing_job(), after=scores + rankings)
        return run.finish(cube, report).described_cube()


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
    destination = None if out is None else Path(out).expanduser()
    check_outputs((destination, MODEL))

    def open_run(run: TrainingRun) -> None:
        run.open(recipe, _listed(data), read_options(options or {}), overrides)

    with _running(TrainingRun, open_run, workspace) as (run, graph):
        signals = graph.read(tasks.ingest, run.staging.unread)
        features = _prepare(graph, run.work.inputs, signals)
        (fit,) = graph.map(tasks.train, [run.work.final_fit], after=features)
        if run.work.scoring:
            graph.map_cells(tasks.evaluate, run.work.scoring, after=features)
        graph.wait([*features, fit])
        bundle = run.bundle(*fit.value)
    if destination:
        write_output(destination, bundle.content, MODEL)
    return bundle.model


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

    def open_run(run: IngestRun) -> None:
        correction = Calibration.load(Path(calibration)) if calibration else None
        run.open(source, read_options(options or {}), name, correction)

    with _running(IngestRun, open_run, workspace) as (run, graph):
        graph.read(tasks.ingest, run.staging.unread)
        return run.publish().name


def _prepare(graph: Graph, inputs: InputJobs, signals: list[Node]) -> list[Node]:
    """What cells and models read. The last two stages are for shape recipes."""
    windows = graph.map(tasks.preprocess, inputs.windows, after=signals)
    features = graph.map(tasks.extract_features, inputs.features, after=windows)
    prototypes = graph.map(tasks.select_prototypes, inputs.candidates, after=features)
    distances = graph.map(tasks.measure_distances, inputs.distances, after=prototypes)
    return features + distances


@contextmanager
def _running(
    kind: type[AnyRun], open_run: Callable[[AnyRun], None], workspace: str | Path, **limits: Any
) -> Iterator[tuple[AnyRun, Graph]]:
    """A command has opened its run already, to see whether it needs a flow at all."""
    with ExitStack() as stack:
        if (run := kind.handed_over()) is None:
            run = kind(Workspace(workspace), Execution(progress=False, **limits))
            stack.enter_context(run)
            stack.callback(_log, run)
            open_run(run)
        cluster = run.connect()
        stack.enter_context(cluster.serving_the_flow())
        yield run, Graph(run, cluster)


def _log(run: Run) -> None:
    for message in run.messages:
        get_run_logger().warning(message)


def _listed(data: Sources | None) -> list[str | Path]:
    return [data] if isinstance(data, str | Path) else list(data or ())
