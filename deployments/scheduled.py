"""The three flows that run on a schedule. Their names and parameters are public: see docs/scheduling.md.

Each run is a new process, and most find nothing to do, so each imports only what it comes to need.
"""

import re
from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run
from prefect.states import Completed, Failed, State
from pydantic import NonNegativeFloat, PositiveInt

from harcube.deployments.defaults import DEFAULT_NAME, DEFAULT_SETTLE_S, DEFAULT_STUDY
from harcube.errors import HarcubeError, one_line
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import Workspace
from harcube.tasks.options import retried

_RETRY_DELAYS_S = [2.0, 10.0, 30.0]


@dataclass(frozen=True)
class _Summary:
    headline: str
    details: Sequence[str] = ()
    failed: bool = False


_NO_DATA = _Summary("Nothing has been ingested from the inbox yet.")


def _run_name(verb: str, parameter: str) -> Callable[[], str]:
    def name() -> str:
        what = Path(str(flow_run.parameters[parameter])).stem
        return f"{verb} {re.sub(r'[^A-Za-z0-9_.+-]', '-', what)} {datetime.now():%Y-%m-%d %H:%M:%S}"

    return name


@flow(name="harcube-ingest", flow_run_name=_run_name("ingest", "name"))
def ingest_inbox(
    workspace: str,
    inbox: str,
    name: str = DEFAULT_NAME,
    settle_s: NonNegativeFloat = DEFAULT_SETTLE_S,
    options: ReadOptions | None = None,
) -> State:
    """Ingests what is new in a folder. A file still being copied waits, and a bad one is set aside."""

    def ingest() -> _Summary:
        from harcube.deployments.inbox import take_in
        from harcube.readers.files import SET_ASIDE

        folder = Path(inbox).expanduser().absolute()
        intake = take_in(folder, Workspace(workspace), name, options or ReadOptions(), settle_s)
        details = []
        for export, entry in intake.ingested.items():
            subjects = ", ".join(dict.fromkeys(block.subject for block in entry.blocks))
            recordings = [recording for block in entry.blocks for recording in block.recordings]
            activities = sorted({activity for r in recordings for activity in r.activity_seconds})
            details.append(f"Ingested {export}: subject {subjects}; {', '.join(activities) or 'no labels'}.")
            details += dict.fromkeys(
                f"Warning for {export}: {text}" for r in recordings for text in r.warnings
            )
        details += [f"Waiting for {export}. {reason}" for export, reason in intake.waiting.items()]
        details += [f"Set aside {reason}" for reason in intake.set_aside.values()]
        kinds: dict[str, Sized] = {"ingested": intake.ingested, "waiting": intake.waiting}
        kinds |= {f"set aside in {folder / SET_ASIDE}": intake.set_aside}
        counts = ", ".join(f"{len(exports)} {kind}" for kind, exports in kinds.items() if exports)
        return _Summary(f"{counts or 'Nothing new'}.", details)

    return _published(ingest, name)


@flow(name="harcube-refresh", flow_run_name=_run_name("refresh", "study"))
def refresh_study(
    workspace: str,
    study: str = DEFAULT_STUDY,
    name: str = DEFAULT_NAME,
    data: list[str] | None = None,
    overrides: dict[str, Any] | None = None,
    workers: PositiveInt | None = None,
    scheduler: str | None = None,
    inline: bool = False,
) -> State:
    """Brings a study's cube and report up to date with the inbox's recordings and any further data."""

    def refresh() -> _Summary:
        from harcube.flows.study import Execution, run_study
        from harcube.studies.study import load_study

        place = Workspace(workspace)
        loaded = load_study(study, overrides)
        if not (sources := _sources(place, name, data)):
            return _NO_DATA
        how = Execution(workers=workers, scheduler=scheduler or None, inline=inline, progress=False)
        result = run_study(loaded, sources, place, ReadOptions(), how)

        from harcube.analysis.best import summary

        cube = result.cube
        cells = ", ".join(f"{n:,} {kind}" for kind, n in result.cells.items() if n)
        failures = dict.fromkeys(cube.reason.values[cube.status.values == "failed"].flat)
        details = [*summary(cube), *(f"Failed: {reason}" for reason in failures), *result.messages]
        details.append(f"Cube: {cube.encoding['source']}")
        return _Summary(f"Cells: {cells}. Report: {result.report}", details, bool(failures))

    return _published(refresh, Path(study).stem)


@flow(name="harcube-retrain", flow_run_name=_run_name("retrain", "name"))
def retrain_model(
    workspace: str, recipe: str | None = None, name: str = DEFAULT_NAME, data: list[str] | None = None
) -> State:
    """Trains on all the data, and replaces the current model if the new one is no worse."""

    def retrain() -> _Summary:
        from harcube.deployments import retraining
        from harcube.flows.ingest import staged
        from harcube.storage.models import ModelShelf

        place = Workspace(workspace)
        if not (sources := _sources(place, name, data)):
            return _NO_DATA
        with staged(place) as staging:
            catalogues = staging.add_all(sources, ReadOptions())
            staging.commit()
        shelf = ModelShelf(place, name)
        verdict = retraining.retrain(shelf, recipe, catalogues)
        return _Summary(f"{verdict} Model: {shelf.location}", staging.messages)

    return _published(retrain, name)


def _sources(workspace: Workspace, name: str, further: list[str] | None) -> list[str]:
    from harcube.flows.ingest import Ingested
    from harcube.storage.signals import find_catalogue

    own = find_catalogue(workspace, name)
    return [*([Ingested(own)] if own else []), *(source for source in further or () if source != name)]


def _published(work: Callable[[], _Summary], about: str) -> State:
    """Runs it as a task. The summary becomes the run's message, and an artifact."""
    try:
        summary = task(work, **retried(_RETRY_DELAYS_S))()
    except HarcubeError as error:
        summary = _Summary(one_line(error), failed=True)
    lines = [_escaped(summary.headline), "", *(f"- {_escaped(line)}" for line in summary.details)]
    key = re.sub(r"[^a-z0-9]+", "-", f"harcube-{work.__name__}-{about}".lower())
    create_markdown_artifact("\n".join(lines), key=key)
    return (Failed if summary.failed else Completed)(message=summary.headline)


def _escaped(text: str) -> str:
    """Names come from files, and must stay text."""
    return re.sub(r"[\\`*_\[\]<>&|~]", r"\\\g<0>", " ".join(text.split()))
