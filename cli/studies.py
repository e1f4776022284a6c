"""`list` and `run`."""

import sys
from collections import Counter
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from harcube.cli.flags import (
    DataFlag,
    InlineFlag,
    JsonFlag,
    SchedulerFlag,
    SetFlag,
    WorkersFlag,
    WorkspaceFlag,
)
from harcube.cli.output import print_facts, print_json, print_lines, print_table
from harcube.cli.results import print_history
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import DEFAULT_WORKSPACE, Workspace

if TYPE_CHECKING:
    import xarray as xr


def list_builtins(
    study: Annotated[str | None, Argument(help="Show this study's history alone.")] = None,
    *,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
) -> None:
    """List the built-in studies, recipes, datasets and factor levels, and what the workspace holds."""
    from harcube.readers.datasets.registry import DATASETS
    from harcube.storage.cubes import cube_names, history
    from harcube.storage.signals import signal_names
    from harcube.studies.builtins import builtin_file, builtin_names
    from harcube.studies.factors import builtin_levels
    from harcube.studies.study import read_toml

    if study:
        versions = history(Workspace(workspace), study)
        print_json({"study": study, "history": versions}) if as_json else print_history(versions)
        return
    described = {
        title: {
            name: read_toml(builtin_file(kind, name)).get("description", "") for name in builtin_names(kind)
        }
        for title, kind in (("studies", "study"), ("recipes", "recipe"))
    }
    described["datasets"] = {
        "simulated": "Simulated people and phones: for trying things, never for evidence"
    }
    described["datasets"] |= {name: dataset.description for name, dataset in DATASETS.items()}
    place = Workspace(workspace)
    stored = {"signals": signal_names(place), "cubes": cube_names(place)}
    histories = {name: history(place, name) for name in stored["cubes"]}
    if as_json:
        names = {title: list(names) for title, names in described.items()}
        print_json(names | {"levels": builtin_levels(), **stored, "history": histories})
        return
    for title, entries in (
        described | {"factor levels": builtin_levels(), "in the workspace": stored}
    ).items():
        if any(entries.values()):
            print(title.capitalize())
            print_facts({f"  {name}": text for name, text in entries.items()})
            print()
    for name, versions in histories.items():
        if len(versions) > 1:
            print(f"The latest versions of {name}")
            print_history(versions[-3:])
            print()


def run(
    study: Annotated[str, Argument(help="A built-in study's name, or a TOML file.")],
    *,
    data: DataFlag = None,
    overrides: SetFlag = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
    inline: InlineFlag = False,
    budget: Annotated[
        str | None, Option(metavar="TIME", help="Answer within about this time, such as 10m.")
    ] = None,
    fraction: Annotated[
        float | None, Option(help="Answer from this share of the cells, such as 0.1.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the cells and the time; write nothing.")] = False,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
    options: ReadOptions,
) -> None:
    """Run a study, and write its cube and its report. Without --data, the data is simulated."""
    from harcube.flows.engine import Engine

    with Engine(workers=workers, scheduler=scheduler, inline=inline) as engine:
        if not dry_run:
            engine.start_early()

        from harcube.flows.study import preview_study, run_study
        from harcube.studies.study import parse_overrides

        parameters: dict[str, Any] = {"study": study, "data": data or ["simulated"], "workspace": workspace}
        parameters |= {"overrides": parse_overrides(overrides or []), "options": asdict(options)}
        parameters |= {"budget": budget, "fraction": fraction}
        with redirect_stdout(sys.stderr):  # An estimator may print.
            result = preview_study(engine, **parameters) if dry_run else engine.run(run_study, **parameters)
    if isinstance(result, dict):
        (print_json if as_json else _print_preview)(result)
    else:
        _print_answer(result, engine.progress.warnings, as_json=as_json)


def _print_answer(cube: "xr.Dataset", warnings: list[str], *, as_json: bool) -> None:
    from harcube.analysis.best import summary

    cells = cube.attrs["cells"]
    sentences = summary(cube)
    statuses = zip(cube.status.values.flat, cube.reason.values.flat, strict=True)
    reasons = Counter((status, reason) for status, reason in statuses if status in ("skipped", "failed"))
    if as_json:
        facts = {name: cube.attrs[name] for name in ("cube", "report", "cells", "simulated")}
        unfinished = [{"status": status, "reason": text, "cells": n} for (status, text), n in reasons.items()]
        print_json(
            {"study": cube.attrs["study"]["name"], **facts}
            | {"summary": sentences, "reasons": unfinished, "notes": [*warnings, *cube.attrs["notes"]]}
        )
    else:
        print_lines([*sentences, *cube.attrs["notes"]])
        if len(reasons) > len({status for status, _ in reasons}):  # The summary gives one reason a status.
            print_lines(f"{count:,} {status}: {reason}" for (status, reason), count in reasons.most_common(8))
        print("\nCells:  " + ", ".join(f"{count:,} {name}" for name, count in cells.items() if count))
        print(f"Cube:   {cube.attrs['cube']}\nReport: {cube.attrs['report']}")
    if cells["failed"]:
        raise Exit(1)


def _print_preview(preview: Mapping[str, Any]) -> None:
    from harcube.analysis.words import seconds_words

    cells = preview["cells"]
    print_table(
        [
            {"factor": name, "levels": ", ".join(map(str, levels))}
            for name, levels in preview["factors"].items()
        ]
    )
    print(
        f"\n{cells['total']:,} cells: {cells['to_compute']:,} to compute, {cells['reused']:,} reused, "
        f"{cells['skipped']:,} skipped."
    )
    print_lines(
        [*(f"{count:,} skipped: {text}" for text, count in preview["skipped"].items()), *preview["notes"]]
    )
    print(f"Estimated time: about {seconds_words(preview['estimate_s'])}. Nothing was written.")
