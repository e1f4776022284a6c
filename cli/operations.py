"""`serve` and `clean`."""

import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from harcube.cli.flags import JsonFlag, SetFlag, WorkspaceFlag
from harcube.cli.output import print_facts, print_json, warn
from harcube.deployments.defaults import DEFAULT_NAME, DEFAULT_SCHEDULES, DEFAULT_SETTLE_S, DEFAULT_STUDY
from harcube.errors import InputError
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import DEFAULT_WORKSPACE, Workspace


def _when(job: str) -> Any:
    return Option(
        metavar="WHEN", help=f"90s, 10m, a cron expression, or never; {DEFAULT_SCHEDULES[job]} by default."
    )


def serve(
    *,
    inbox: Annotated[
        Path | None, Option(metavar="DIR", help="The folder to watch; `inbox` in the workspace by default.")
    ] = None,
    name: Annotated[str, Option(help="What to call the inbox's recordings, and their model.")] = DEFAULT_NAME,
    study: Annotated[str, Option(help="To refresh: a built-in name, or a TOML file.")] = DEFAULT_STUDY,
    overrides: SetFlag = None,
    recipe: Annotated[
        str | None, Option(help="To retrain, as in `train`; robust, or robust-acc without a gyroscope.")
    ] = None,
    data: Annotated[
        list[str] | None, Option("--data", metavar="SOURCE...", help="Data to use beside the inbox's.")
    ] = None,
    cohort: Annotated[
        Path | None, Option(metavar="DIR", help="Also keep the cohort of this folder's files up to date.")
    ] = None,
    cohort_model: Annotated[str, Option(metavar="MODEL", help="What labels the cohort's files.")] = "phone",
    interval: Annotated[
        float | None, Option(metavar="SECONDS", min=1, help="Between the runs of each job without a WHEN.")
    ] = None,
    ingest_every: Annotated[str | None, _when("ingest")] = None,
    refresh_every: Annotated[str | None, _when("refresh")] = None,
    retrain_every: Annotated[str | None, _when("retrain")] = None,
    cohort_every: Annotated[str | None, _when("cohort")] = None,
    settle: Annotated[
        float, Option(metavar="SECONDS", min=0, help="How long a file must rest before it is read.")
    ] = DEFAULT_SETTLE_S,
    workers: Annotated[
        int | None, Option(help="Worker processes for the study; one a core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the study on this Dask cluster.")
    ] = None,
    inline: Annotated[bool, Option("--inline", help="Run the study without Dask.")] = False,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
    options: ReadOptions,
) -> None:
    """Ingest an inbox, refresh a study and retrain a model, on schedules, until stopped."""
    from harcube.deployments import serving
    from harcube.deployments.inbox import check_inbox
    from harcube.flows.engine import Engine
    from harcube.studies.study import load_study, parse_overrides

    place = Workspace(workspace)
    settings = parse_overrides(overrides or [])
    folder = (inbox or Path(place.locate("inbox") if place.is_local else "inbox")).expanduser().absolute()
    # Refuse wrong settings now, before any scheduled run.
    Engine(workers=workers, scheduler=scheduler, inline=inline)
    check_inbox(folder, place, name, options)
    serving.check_names(place, [source for source in data or () if source != name], recipe)
    load_study(study, settings)
    shared = {"workspace": place.url, "name": name}
    where = {"workers": workers, "scheduler": scheduler, "inline": inline}
    wanted: dict[str, tuple[str | None, dict[str, Any]]] = {
        "ingest": (ingest_every, {"inbox": folder, "settle_s": settle, "options": asdict(options)}),
        "refresh": (refresh_every, {"study": study, "overrides": settings, "data": data, **where}),
        "retrain": (retrain_every, {"recipe": recipe, "data": data}),
    }
    if cohort:
        from harcube.storage.bundles import load_model

        load_model(cohort_model)
        if not (files := cohort.expanduser().absolute()).is_dir() and files != folder:
            raise InputError(f"--cohort {cohort} is not a folder. Check the path.")
        own = {"folder": files, "model": cohort_model, "name": None, "options": asdict(options)}
        wanted["cohort"] = (cohort_every, own | where)
    elif cohort_every or cohort_model != "phone":
        raise InputError("--cohort-every and --cohort-model need the folder. Add --cohort DIR.")
    jobs = {
        job: serving.ScheduledJob(
            when or (f"{interval:.10g}s" if interval else DEFAULT_SCHEDULES[job]), shared | own
        )
        for job, (when, own) in wanted.items()
    }

    def announce(facts: dict[str, Any]) -> None:
        if as_json:
            print_json({"inbox": str(folder), **facts, "schedules": {n: job.when for n, job in jobs.items()}})
        else:
            rows = {"inbox": folder, "Prefect": facts["api_url"].removesuffix("/api")}
            rows |= {facts["deployments"][job]: jobs[job].when for job in jobs}
            print_facts(rows)
            print("Stop with Ctrl-C.")
        sys.stdout.flush()

    with suppress(KeyboardInterrupt):
        serving.serve(place, folder, jobs, announce, lambda line: warn([line]))
    warn(["Stopped. Finished work is kept."])


def clean(
    *,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what would go; remove nothing.")] = False,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
) -> None:
    """Free the cache that no result needs. Signals, cubes, reports and models stay."""
    from harcube.storage import cleaning

    done = cleaning.clean(Workspace(workspace), dry_run=dry_run)
    if as_json:
        print_json(asdict(done))
    else:
        print(
            f"{'Would free' if dry_run else 'Freed'} {done.freed_bytes / 1e6:,.1f} MB in "
            f"{done.removed_files:,} files. {done.kept_bytes / 1e6:,.1f} MB of cache stays."
        )
