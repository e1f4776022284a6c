"""`predict`."""

from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from harcube.analysis.spreadsheet import to_csv
from harcube.cli.flags import JsonFlag, NoSmoothFlag, OnFootFlag, WorkspaceFlag, comma_separated
from harcube.cli.output import print_json, print_lines, print_table, warn
from harcube.errors import InputError
from harcube.outputs import MODEL, PLOT, RECORDING_REPORT, WINDOWS_CSV, check_outputs, write_output
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import DEFAULT_WORKSPACE

if TYPE_CHECKING:
    from harcube.inference.timeline import Bout, Timeline

_BUILT_IN = "phone"
_LISTED_BOUTS = 40
_LISTED_WARNINGS = 10

# The parser fills these from the left, so a lone PATH arrives as the first.
ModelArgument = Annotated[
    str | None,
    Argument(
        metavar="MODEL", help=f"A file from `harcube train`. By default {_BUILT_IN}, the built-in model."
    ),
]
PathArgument = Annotated[
    str | None,
    Argument(metavar="PATH", help="A recording, a folder or archive of them, or simulated. Required."),
]


def predict(
    first: ModelArgument = None,
    second: PathArgument = None,
    *,
    no_smooth: NoSmoothFlag = False,
    on_foot: OnFootFlag = None,
    out: Annotated[Path | None, Option(metavar="CSV", help="Write the windows here.")] = None,
    plot: Annotated[Path | None, Option(metavar="PNG", help="Draw the timeline: PNG, SVG or PDF.")] = None,
    report: Annotated[
        Path | None, Option(metavar="HTML", help="Write a page with the timeline, the days and the signal.")
    ] = None,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
    options: ReadOptions,
) -> None:
    """Label recordings: the time of each activity, the steps, and each day's totals."""
    from harcube.storage.bundles import BUILT_IN_FILE, load_model

    model_name, path = model_and_path("predict", first, second)
    if plot and _format(plot) not in ("png", "svg", "pdf"):
        raise InputError(f"Cannot draw {plot}. End its name in .png, .svg or .pdf.")
    if report and _format(report) not in ("html", "htm"):
        raise InputError(
            f"The report is a web page, and {report} is not named as one. End its name in .html."
        )
    check_outputs((out, WINDOWS_CSV), (plot, PLOT), (report, RECORDING_REPORT))
    model = load_model(BUILT_IN_FILE if model_name is None else model_name)
    labels = comma_separated(on_foot)
    timeline = model.predict(path, smooth=not no_smooth, on_foot=labels, **asdict(options))
    title = Path(path).expanduser().resolve().name
    written = {
        "report": report and _write_report(timeline, title, model.card["name"], report),
        "out": out and _write_windows(timeline, out),
        "plot": plot and _write_plot(timeline, plot),
    }
    left_out = [f"Left out {error}" for error in timeline.errors.values()]
    warn(left_out)
    if as_json:
        print_json({"model": model.card["name"], **_document(timeline, left_out), **written})
        return
    print_warnings(timeline.warnings)
    _print_timeline(timeline, model.card["name"])
    titles = {"out": "Windows", "plot": "Plot", "report": "Report"}
    print_lines(f"{title}: {written[key]}" for key, title in titles.items() if written[key])


def print_warnings(warnings: list[str]) -> None:
    warn(f"Warning: {warning}" for warning in warnings[:_LISTED_WARNINGS])
    if len(warnings) > _LISTED_WARNINGS:
        warn([f"--json lists all {len(warnings):,} warnings."])


def model_and_path(command: str, first: str | None, second: str | None) -> tuple[str | None, str]:
    if first is None:
        raise InputError(f"Name the recording to label, as in: harcube {command} walk.zip")
    if second is None:
        if _is_model(first):
            raise InputError(f"{first} is a model. Name the recording too: harcube {command} {first} PATH")
        return None, first
    if Path(first).suffix == Path(second).suffix != "" and Path(first).is_file() and not _is_model(first):
        raise InputError(f"{first} is not a harcube model. To label several recordings, pass their folder.")
    return first, second


def _is_model(name: str) -> bool:
    path = Path(name).expanduser()
    try:
        if not path.is_file():
            return name == _BUILT_IN and not path.exists()
        with path.open("rb") as file:
            return MODEL.recognises(file.read(100))
    except OSError:
        return False  # The reader will say what is wrong with it.


def _format(file: Path) -> str:
    return file.suffix.lower().removeprefix(".")


def _document(timeline: "Timeline", left_out: list[str]) -> dict[str, Any]:
    recordings = [
        {"recording": recording.name, "sensors": recording.sensors, "steps": recording.steps}
        | _start(recording.time_at(0))
        for recording in timeline.recordings
    ]
    return {
        "sensors": list(dict.fromkeys(sensor for own in timeline.recordings for sensor in own.sensors)),
        **_start(timeline.start),
        "windows": [window._asdict() for window in timeline.windows],
        "bouts": [_bout_document(bout) for bout in timeline.detailed_bouts],
        "activities_s": timeline.activities_s,
        "untouched_s": timeline.untouched_s,
        "steps": timeline.steps,
        "on_foot": timeline.on_foot,
        "days": [asdict(day) | {"date": day.date.isoformat()} for day in timeline.days],
        "recordings": recordings,
        "notes": timeline.notes,
        "warnings": timeline.warnings + left_out,
        "errors": [{"recording": name, "error": error} for name, error in timeline.errors.items()],
    }


def _bout_document(bout: "Bout") -> dict[str, Any]:
    return {key: value for key, value in bout._asdict().items() if key != "start"} | _start(bout.start)


def _start(moment: datetime | None) -> dict[str, str]:
    return {"start": moment.isoformat(timespec="milliseconds")} if moment else {}


def _write_windows(timeline: "Timeline", out: Path) -> str:
    table = to_csv([window._asdict() for window in timeline.windows])
    return write_output(out, table.encode(errors="replace"), WINDOWS_CSV)


def _write_plot(timeline: "Timeline", plot: Path) -> str:
    from harcube.inference.timeline import MOST_TRACED
    from harcube.report.timeline import draw

    if (count := len(timeline.recordings)) > MOST_TRACED:
        timeline.warnings.insert(0, f"The plot shows the first {MOST_TRACED} of {count:,} recordings.")
    return write_output(plot, draw(timeline, _format(plot)), PLOT)


def _write_report(timeline: "Timeline", title: str, model: str, report: Path) -> str:
    from harcube.report.recording import render

    return write_output(report, render(timeline, title, model).encode(errors="replace"), RECORDING_REPORT)


def _print_timeline(timeline: "Timeline", model: str) -> None:
    from harcube.inference import tables

    print_lines([f"Model {model}, from {tables.sensor_words(timeline)}.{tables.start_sentence(timeline)}"])
    print()
    print_table(tables.bout_rows(timeline, timeline.detailed_bouts[:_LISTED_BOUTS]))
    if len(timeline.bouts) > _LISTED_BOUTS:
        print(f"--json lists all {len(timeline.bouts):,} bouts.")
    print()
    print_table(tables.activity_rows(timeline))
    if days := timeline.days:
        print("\nMinutes of each day:")
        print_table(tables.day_rows(days))
    if timeline.steps is not None:
        print(f"\nSteps: {timeline.steps:,}")
    print_lines(timeline.notes)
