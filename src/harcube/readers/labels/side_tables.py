"""Reads a manifest or a table of labels into rows."""

import math
import re
from pathlib import Path

import numpy as np

from harcube.documents import parse_json, text_of
from harcube.errors import InputError
from harcube.readers.columns.names import parse_name, squash
from harcube.readers.columns.roles import ROLES
from harcube.readers.columns.time_columns import is_clock_name
from harcube.readers.columns.unit_names import UNITS, unit_of
from harcube.readers.labels.intervals import LabelledSpan
from harcube.readers.labels.patterns import MORE_FIELDS
from harcube.readers.opening.cells import Columns
from harcube.readers.opening.dates import with_header_zone
from harcube.readers.opening.grid import CellGrid
from harcube.readers.opening.load import Kind, load
from harcube.readers.options import ReadOptions
from harcube.readers.spelling import snake_case
from harcube.readers.timing.clocks import epoch_unit

_COLUMNS = {
    "file": "(file|recording|export)(name|path)?|path",
    "start": "(start|begin|from|onset)(time|timestamp)?|t(ime)?start",
    "end": "(end|stop|to|until|offset)(time|timestamp)?|t(ime)?(end|stop)",
    "duration": "duration|length",
    "activity": ROLES["label"] + "|action|exercise|event|text",
    **{role: ROLES[role] for role in ("subject", "position", "device")},
}
_TIMES = ("start", "end", "duration")


def is_table_of(grids: list[CellGrid], needed: set[str]) -> bool:
    return any(_header(grid, needed) for grid in grids)


def _header(grid: CellGrid, needed: set[str]) -> tuple[int, dict[str, int]] | None:
    for skip, row in enumerate(grid.head[:20], 1):
        found: dict[str, int] = {}
        for column, cell in enumerate(row):
            spellings = (squash(cell), parse_name(cell).stem)
            known = (n for n, pattern in _COLUMNS.items() if any(re.fullmatch(pattern, s) for s in spellings))
            if name := next(known, snake_case(cell) if snake_case(cell) in MORE_FIELDS else None):
                found.setdefault(name, column)
        clocks = [column for column, cell in enumerate(row) if is_clock_name(parse_name(cell))]
        if "start" in needed and "start" not in found and clocks:
            found["start"] = clocks[0]
        if needed <= found.keys() and len(found) > 1:
            return skip, found
    return None


def read_side_table(grids: list[CellGrid], needed: set[str], options: ReadOptions) -> list[dict[str, str]]:
    """Rows by field. Times are in seconds, and `clock` is their `LabelledSpan.clock`."""
    for grid in grids:
        header = _header(grid, needed)
        if header and header[0] < len(grid.head):
            break
    else:
        wanted = (
            "file and subject, position, device or activity"
            if "file" in needed
            else "start_s, end_s, activity, or of time and activity"
        )
        raise InputError(f"no rows were found under a header of {wanted}. Name the columns so.")
    skip, found = header
    kinds: dict[int, Kind] = {c: "time" if name in _TIMES else "text" for name, c in found.items()}
    columns = load(grid, skip, kinds, options)
    if columns.warnings:
        raise InputError(columns.warnings[0].replace("; they were left out.", ". Fix them."))
    table: dict[str, list[str]] = {}
    clock = ""
    for name, column in found.items():
        if kinds[column] == "text":
            table[name] = [columns.texts[column][code] for code in columns.values[column]]
        else:
            times_s, own = _seconds(columns, column, grid.head[skip - 1][column])
            table[name] = list(map(repr, times_s.tolist()))
            clock = own if name == "start" else clock
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    rows = [row for row in rows if any(value not in ("", "nan") for value in row.values())]
    if not rows:
        raise InputError("the table has no rows. Fill it in.")
    return [row | {"clock": clock} for row in rows] if "start" in found else rows


def _seconds(columns: Columns, column: int, header: str) -> tuple[np.ndarray, str]:
    """Also their `LabelledSpan.clock`."""
    times = columns.values[column]
    if column in columns.stamped:
        calendar = with_header_zone(columns.stamped[column], header)
        return (times + calendar.shift_s, "" if calendar.absolute else "wall") if calendar else (times, "day")
    stated = unit_of("time", parse_name(header).unit)
    unit = stated or epoch_unit(float(np.median(np.nan_to_num(times))) if len(times) else 0.0) or "s"
    return times * UNITS["time"][unit], "" if stated else unit


def edge_impulse_labels(path: Path) -> dict[Path, list[LabelledSpan]]:
    """From an export's `info.labels`: for each file, one label or labelled runs of samples."""
    labelled = {}
    try:
        for file in parse_json(text_of(path), path.name)["files"]:
            label = file.get("label") or {}
            runs = [(run["startIndex"], run["endIndex"] + 1, run["label"]) for run in label.get("labels", ())]
            runs += [(0, math.inf, label["label"])] if label.get("type") == "label" else []
            labelled[path.parent / file["path"]] = [
                LabelledSpan(float(start), float(end), str(name), "", "", "samples")
                for start, end, name in runs
            ]
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError("it is not Edge Impulse's list of files and labels. Export again.") from error
    return labelled
