"""The cohort workflow: from many people's files to a cube of their days."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from harcube.analysis.spreadsheet import to_csv
from harcube.daily import tables
from harcube.daily.person import VALID_HOURS
from harcube.errors import InputError
from harcube.flows.cohort_files import CohortFiles
from harcube.flows.executor import Executor, Future
from harcube.outputs import OutputKind, check_outputs, write_output
from harcube.readers.options import read_options
from harcube.readers.sources import open_source
from harcube.storage.cleaning import claimed
from harcube.studies.study import name_from
from harcube.tasks.cohort import MeasureJob, add_up_days, bouts_of, label_files, publish

_DAYS = OutputKind("a table of days from `harcube cohort`", (".csv",))
_PEOPLE = OutputKind("a table of people from `harcube cohort`", (".csv",))
_BOUTS = OutputKind("a table of bouts from `harcube cohort`", (".parquet",))


def run_cohort(
    executor: Executor,
    source: str | Path,
    *,
    model: str | Path = "phone",
    name: str | None = None,
    valid_hours: float = VALID_HOURS,
    on_foot: Sequence[str] | None = None,
    out: str | Path | None = None,
    people: str | Path | None = None,
    bouts: str | Path | None = None,
    options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Labels the files that are new or changed, and gives the published cube. See `cohort_flow`."""
    if not 0 <= valid_hours <= 24:
        raise InputError(f"A valid day cannot need {valid_hours:g} hours. Give a number from 0 to 24.")
    check_outputs((out, _DAYS), (people, _PEOPLE), (bouts, _BOUTS))
    path = Path(source).expanduser().absolute()
    reading = read_options(options or {})
    files = CohortFiles(executor.cache, name or name_from(path.resolve()), model, on_foot)
    if path.is_file():  # An archive is unpacked only once the work is where it will be done.
        executor.expect(math.inf)
    with open_source(path, reading) as opened:
        if jobs := files.to_label(opened, path, reading):
            executor.expect(math.inf)
            executor.require([])
        labelled = _label(executor, files, jobs)

    everyone = files.people(valid_hours)
    cohort = files.publishing_job(everyone)
    if changed := [job for job in everyone if not executor.cache.holds(job.key)]:
        executor.expect(len(changed))
    with claimed(executor.workspace, cohort.cache_keys):
        days = executor.map(add_up_days, changed, after=labelled)
        cube, report = executor.call(publish, cohort, after=days)

    for table, rows, kind in ((out, tables.day_rows, _DAYS), (people, tables.person_rows, _PEOPLE)):
        if table:
            write_output(table, to_csv(rows(cube)).encode(errors="replace"), kind)
    if bouts:
        tables.write_bouts(bouts_of(executor.cache, cohort.people), content := io.BytesIO())
        write_output(bouts, content.getvalue(), _BOUTS)
    return cube.assign_attrs(recordings=files.counts(), cube=cube.encoding["source"], report=report)


def _label(executor: Executor, files: CohortFiles, jobs: list[MeasureJob]) -> list[Future]:
    """Labels the files. Those of a task that killed its workers run again, one by one."""
    futures = []
    while jobs:
        paths = sorted({path for job in jobs for part in job.parts for path in part.files})
        started = executor.map(label_files, jobs, here=not executor.sees(paths))
        ended = zip(jobs, executor.results(started), strict=True)
        jobs = [again for job, results in ended for again in files.accept(job, results)]
        for future in started:
            future.writes = frozenset(result.key for result in future.value or ())
        futures += started
    return futures
