"""The ingest workflow, whose reading also begins a study and a training."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harcube.flows.executor import Executor, Future
from harcube.flows.staging import Staging, staged
from harcube.readers.options import read_options
from harcube.signals.calibration import Calibration
from harcube.signals.catalogue import PartEntry
from harcube.tasks.ingest import ingest


def run_ingest(
    executor: Executor,
    source: str | Path,
    *,
    name: str | None = None,
    calibration: str | Path | None = None,
    options: Mapping[str, Any] | None = None,
) -> str:
    """Brings a source into the workspace, and gives its name there. See `ingest_flow`."""
    correction = Calibration.load(Path(calibration)) if calibration else None
    with staged(executor.workspace, executor, verify=True) as staging:
        staging.open_one(source, read_options(options or {}), name, correction)
        read_signals(executor, staging)
        (catalogue,) = staging.catalogues()
        staging.commit()
    return catalogue.name


def read_signals(executor: Executor, staging: Staging) -> list[Future]:
    """Reads what changed in the open sources, and waits for it: a plan needs to know what they hold."""
    jobs = staging.jobs()
    files = sorted({path for job in jobs for part in job.parts for path in part.files})
    signals = executor.map(ingest, jobs, here=not executor.sees(files))
    for job, future, parts in zip(jobs, signals, executor.results(signals), strict=True):
        staging.accept(job, parts)
        # Stores are named for their content, so only reading tells what a task writes.
        entries = (entry for entry in parts.values() if isinstance(entry, PartEntry))
        future.writes = frozenset(block.store for entry in entries for block in entry.blocks)
    return signals
