"""`predict`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from harcube.cli.flags import JsonFlag, WorkspaceFlag
from harcube.cli.output import print_json, print_lines, print_table, warn
from harcube.errors import InputError
from harcube.outputs import PLOT, WINDOWS_CSV, check_outputs, write_output
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import DEFAULT_WORKSPACE

if TYPE_CHECKING:
    from harcube.inference.timeline import Timeline

ModelArgument = Annotated[Path, Argument(help="A file from `harcube train`.")]
_LISTED_BOUTS = 40
_LISTED_WARNINGS = 10


def predict(
    model: ModelArgument,
    path: Annotated[Path, Argument(help="A recording, or a folder or archive of them.")],
    *,
    no_smooth: Annotated[bool, Option("--no-smooth", help="Label each window on its own.")] = False,
    out: Annotated[Path | None, Option(metavar="CSV", help="Write the windows here.")] = None,
    plot: Annotated[Path | None, Option(metavar="PNG", help="Draw the timeline: PNG, SVG or PDF.")] = None,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
    options: ReadOptions,
) -> None:
    """Label recordings with a model: windows, bouts and the time of each activity."""
    from harcube.storage.bundles import load_model

    if plot and _format(plot) not in ("png", "svg", "pdf"):
        raise InputError(f"Cannot draw {plot}. End its name in .png, .svg or .pdf.")
    check_outputs((out, WINDOWS_CSV), (plot, PLOT))
    loaded = load_model(model)
    timeline = loaded.predict(path, smooth=not no_smooth, **asdict(options))
    written = {"out": out and _write_windows(timeline, out), "plot": plot and _write_plot(timeline, plot)}
    left_out = [f"Left out {error}" for error in timeline.errors.values()]
    warn(left_out)
    if as_json:
        print_json(
            {
                "windows": [window._asdict() for window in timeline.windows],
                "bouts": [bout._asdict() for bout in timeline.bouts],
                "activities_s": timeline.activities_s,
                "warnings": timeline.warnings + left_out,
                "errors": [{"recording": name, "error": error} for name, error in timeline.errors.items()],
                **written,
            }
        )
        return
    warn(f"Warning: {warning}" for warning in timeline.warnings[:_LISTED_WARNINGS])
    if len(timeline.warnings) > _LISTED_WARNINGS:
        warn([f"--json lists all {len(timeline.warnings):,} warnings."])
    _print_timeline(timeline)
    print_lines(
        f"{title}: {file}" for title, file in zip(("Windows", "Plot"), written.values(), strict=True) if file
    )


def _format(plot: Path) -> str:
    return plot.suffix.lower().removeprefix(".")


def _write_windows(timeline: "Timeline", out: Path) -> str:
    from harcube.analysis.query import to_csv

    return write_output(
        out, to_csv([window._asdict() for window in timeline.windows]).encode(errors="replace"), WINDOWS_CSV
    )


def _write_plot(timeline: "Timeline", plot: Path) -> str:
    from harcube.report.timeline import MOST_PANELS, draw

    if (count := len({bout.recording for bout in timeline.bouts})) > MOST_PANELS:
        timeline.warnings.insert(0, f"The plot shows the first {MOST_PANELS} of {count:,} recordings.")
    return write_output(plot, draw(timeline, _format(plot)), PLOT)


def _print_timeline(timeline: "Timeline") -> None:
    from harcube.inference.timeline import clock

    several = len({bout.recording for bout in timeline.bouts}) > 1
    print_table(
        [
            ({"recording": bout.recording} if several else {})
            | {"from": clock(bout.start_s), "to": clock(bout.end_s), "activity": bout.activity}
            | {"confidence": f"{bout.confidence:.2f}"}
            for bout in timeline.bouts[:_LISTED_BOUTS]
        ]
    )
    if len(timeline.bouts) > _LISTED_BOUTS:
        print(f"--json lists all {len(timeline.bouts):,} bouts.")
    totals = timeline.activities_s
    print()
    print_table(
        [
            {"activity": activity, "time": clock(seconds), "share": f"{seconds / sum(totals.values()):.0%}"}
            for activity, seconds in totals.items()
        ]
    )
