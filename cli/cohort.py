"""`cohort` and `forget`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, confirm

from harcube.cli.flags import (
    InlineFlag,
    JsonFlag,
    OnFootFlag,
    SchedulerFlag,
    WorkersFlag,
    WorkspaceFlag,
    comma_separated,
)
from harcube.cli.output import print_json, print_lines, print_table, warn
from harcube.cli.prediction import ModelArgument, model_and_path
from harcube.errors import InputError
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import DEFAULT_WORKSPACE, Workspace

if TYPE_CHECKING:
    import xarray as xr

_LISTED = 20
_EXPORTS = "Anything copied or exported: tables, reports, figures, and models that learned from them."


def cohort(
    first: ModelArgument = None,
    second: Annotated[
        str | None,
        Argument(metavar="PATH", help="A folder or archive of many people's recordings. Required."),
    ] = None,
    *,
    name: Annotated[str | None, Option(help="What to call the cube; the folder's name by default.")] = None,
    out: Annotated[Path | None, Option(metavar="CSV", help="Write a row for each person-day here.")] = None,
    people: Annotated[Path | None, Option(metavar="CSV", help="Write a row for each person here.")] = None,
    bouts: Annotated[Path | None, Option(metavar="PARQUET", help="Write a row for each bout here.")] = None,
    valid_hours: Annotated[float, Option(help="The wear time that makes a day valid.")] = 10.0,
    on_foot: OnFootFlag = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
    inline: InlineFlag = False,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
    options: ReadOptions,
) -> None:
    """Measure many people's days: a cube, tables and a report. Only new and changed files are labelled."""
    from harcube.flows.engine import Engine

    model, source = model_and_path("cohort", first, second)
    tables = {"out": out, "people": people, "bouts": bouts}
    with Engine(workers=workers, scheduler=scheduler, inline=inline) as engine:
        engine.start_early()
        from harcube.flows.cohort import run_cohort

        cube = engine.run(
            run_cohort,
            source=source,
            model=model or "phone",
            name=name,
            workspace=workspace,
            valid_hours=valid_hours,
            on_foot=comma_separated(on_foot),
            options=asdict(options),
            **tables,
        )
    written = {flag: path and str(path.expanduser().absolute()) for flag, path in tables.items()}
    _print_cohort(cube, written, as_json=as_json)


def _print_cohort(cube: "xr.Dataset", written: dict[str, Any], *, as_json: bool) -> None:
    from harcube.daily.tables import attention_rows, person_rows

    people, attention, errors = person_rows(cube), attention_rows(cube), cube.attrs["errors"]
    warn(_shortened([f"Left out {error}" for error in errors.values()]))
    if as_json:
        facts = {key: cube.attrs[key] for key in ("name", "model", "cube", "report", "recordings", "notes")}
        failed = [{"recording": name, "error": error} for name, error in errors.items()]
        print_json(facts | {"subjects": people, "attention": attention, "errors": failed} | written)
        return
    columns = ("subject", "days", "valid_days", "wear_min", "steps")
    print_table([{key: row[key] for key in columns} for row in people[:_LISTED]])
    print(f"\n{len(people):,} in all. Wear time and steps are the means of valid days.")
    reasons = [f"{row['subject']} needs attention: {row['reason']}." for row in attention]
    print_lines([*_shortened(reasons), *_shortened(cube.attrs["notes"])])
    counts = ", ".join(f"{count:,} {kind}" for kind, count in cube.attrs["recordings"].items() if count)
    lines = {"Files": counts, "Cube": cube.attrs["cube"], "Report": cube.attrs["report"]}
    lines |= {"Days": written["out"], "People": written["people"], "Bouts": written["bouts"]}
    print("", *(f"{title + ':':<8}{text}" for title, text in lines.items() if text), sep="\n")


def forget(
    subject: Annotated[str, Argument(help="The participant, as your recordings or their folders name them.")],
    *,
    yes: Annotated[bool, Option("--yes", help="Do not ask first.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what would go; remove nothing.")] = False,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
) -> None:
    """Remove a participant's signals, and all that was derived from them, from the workspace."""
    from harcube.tasks.forgetting import apply_removal, plan_removal

    place = Workspace(workspace)
    removal = plan_removal(place, subject)
    sources = sorted({catalogue.name for catalogue in removal.sources.values()})
    cubes = [place.locate(store) for store in removal.cubes]
    stays = [f"The model {path}: train it again." for path in removal.models]
    stays += [f"The recording {file}: delete it yourself." for file in sorted(removal.files)]
    goes = [f"Stores of signals: {len(removal.stores):,}" + f", in {', '.join(sources)}" * bool(sources)]
    goes += [f"Files of the cache: {len(removal.cache_files):,}", *(f"The cube {path}" for path in cubes)]
    goes += [f"The cohort {name} gets a new cube and report, without {subject}." for name in removal.cohorts]
    lines = [f"To remove {subject}, these go:", *(f"- {line}" for line in goes), "These are out of reach:"]
    (warn if as_json else print_lines)([*lines, *(f"- {line}" for line in (*_shortened(stays), _EXPORTS))])
    if not (dry_run or yes):
        if as_json or not sys.stdin.isatty():
            raise InputError("Nothing was removed. Add --yes to remove these permanently.")
        yes = confirm("Remove them permanently?")
    if is_done := yes and not dry_run:
        apply_removal(removal)
    if as_json:
        print_json(
            {"subject": subject, "removed": is_done, "sources": sources, "stores": len(removal.stores)}
            | {"cubes": cubes, "cohorts": removal.cohorts, "cache_files": len(removal.cache_files)}
            | {"models": removal.models, "recordings": sorted(removal.files)}
        )
    else:
        print(f"{subject} is removed, and will not be read again." if is_done else "Nothing was removed.")


def _shortened(lines: list[str]) -> list[str]:
    return lines[:_LISTED] + [f"--json lists all {len(lines):,}."] * (len(lines) > _LISTED)
