"""`compare`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from harcube.cli.flags import JsonFlag, WorkspaceFlag
from harcube.cli.output import print_json, print_lines, print_table
from harcube.cli.results import StudyName, WhereFlag, parse_levels
from harcube.errors import InputError
from harcube.storage.workspace import DEFAULT_WORKSPACE, Workspace

_SHOWN_ROWS = 10


def compare(
    study: StudyName,
    other: Annotated[str | None, Argument(help="A second cube, named in the same way.")] = None,
    *,
    by: Annotated[str | None, Option(metavar="FACTOR", help="Compare this factor's levels.")] = None,
    where: WhereFlag = None,
    metric: Annotated[str | None, Option(help="The subjects' score; the study's own by default.")] = None,
    figures: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the tables as .tex and CSV, the diagram as PDF and SVG."),
    ] = None,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
) -> None:
    """Test a factor's levels, or two cubes, against each other. By default: the previous version."""
    from harcube.analysis.compare import compare_cubes, compare_levels
    from harcube.storage.cubes import open_cube, versions

    place = Workspace(workspace)
    chosen: dict[str, Any] = {"where": parse_levels(where or []), "metric": metric}
    if by and other:
        raise InputError("--by compares the levels of one cube. Leave out --by, or the second cube.")
    if by:
        result = compare_levels(open_cube(place, study), by, **chosen)
    else:
        if other is None and (study.endswith(".zarr") or "@" in study or len(versions(place, study)) < 2):
            raise InputError(f"Say what to compare {study} with: a second cube, or --by FACTOR.")
        a, b = (
            open_cube(place, name) for name in ((study, other) if other else (f"{study}@previous", study))
        )
        result = {"a": a.encoding["source"], "b": b.encoding["source"]} | compare_cubes(a, b, **chosen)
    if figures:
        from harcube.report.export import write_figures
        from harcube.report.paired import paired_tests

        result["figures"] = write_figures([paired_tests(result)], figures)
    (print_json if as_json else _print_comparison)(result)


def _print_comparison(result: Mapping[str, Any]) -> None:
    from harcube.analysis.cells import level_text
    from harcube.analysis.words import cell_words, metric_words

    if "differences" in result:
        print_lines([f"A: {result['a']}", f"B: {result['b']}", ""])
        for kind, rows in result["differences"].items():
            _print_rows(f"What differs in the {kind}" if rows else f"Nothing differs in the {kind}", rows)
        for title, rows in (("The best cells", result["best"]), ("Cells that changed", result["cells"])):
            if rows:
                _print_rows(title, [row | {"levels": cell_words(row["levels"])} for row in rows])
    name = result.get("by", "cube")
    _print_rows(
        f"Mean {metric_words(result['metric'])} of a subject",
        [{name: level_text(row["level"]), "mean": row["mean"]} for row in result["levels"]],
        most=None,
    )
    pairs = [row | {side: level_text(row[side]) for side in "ab"} for row in result["pairs"]]
    _print_rows("The difference a − b, its 95% interval, and Wilcoxon's test", pairs, most=None)
    if test := result["friedman"]:
        ranks = ", ".join(f"{level_text(row['level'])} {row['rank']:.2f}" for row in test["ranks"])
        print_lines(
            [f"Friedman's test: χ² = {test['statistic']:.2f}, p = {test['p']:.2g}. Mean ranks: {ranks}."]
        )
    print_lines([*result["notes"], *(f"Wrote {path}" for path in result.get("figures", ()))])


def _print_rows(title: str, rows: list[dict[str, Any]], most: int | None = _SHOWN_ROWS) -> None:
    shown = rows[:most]
    print(
        title
        + f" ({len(shown)} of {len(rows):,}; --json has all)" * (len(shown) < len(rows))
        + ":."[not rows]
    )
    if shown:
        print_table(shown)
    print()
