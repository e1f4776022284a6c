"""What apps keep outside their sensor tables: pauses, platform, annotations and activity events."""

import re
from dataclasses import dataclass, field

import numpy as np

from harcube.errors import InputError
from harcube.readers.columns.names import squash
from harcube.readers.labels.intervals import LabelledSpan
from harcube.readers.log import Log
from harcube.readers.opening.dates import CALENDAR_S, Calendar, parse_moment
from harcube.readers.opening.grid import CellGrid
from harcube.readers.opening.load import Kind, load
from harcube.readers.opening.numbers import is_number
from harcube.readers.opening.text import TextGrid
from harcube.readers.options import ReadOptions
from harcube.readers.spelling import identifier
from harcube.readers.timing.channels import Channel
from harcube.signals.zones import known_zone

_READOUT_SENSORS = {0: "acc", 2: "linacc", 3: "gyro", 4: "mag"}


@dataclass
class Extras:
    platform: str | None = None
    """Whose signs the files have."""
    pauses_s: list[float] | None = None
    shifts_s: list[tuple[float, float]] = field(default_factory=list)
    """Each time at which the clock was started, and how much real time it had missed by then."""
    events: list[tuple[float, str]] = field(default_factory=list)
    """Times on the sensors' clock from which a label holds, until the next."""
    elapsed_events: list[tuple[float, str]] = field(default_factory=list)
    """The same, of those that give only the seconds since the recording began."""
    intervals: list[LabelledSpan] | None = None
    """From a table of labels among the samples' own."""
    calendar: Calendar | None = None
    zone: str | None = None
    holds_at_rest: bool = False
    """Whether a value that holds means rest, and not a fault."""


def read_extras(grid: CellGrid, extras: Extras, options: ReadOptions, log: Log) -> bool:
    """Take what this grid adds to an export. False if it is no such table."""
    for skip, row in enumerate(grid.head[:10], 1):
        if not row or is_number(row[0]):
            continue
        names = {squash(cell): column for column, cell in enumerate(row)}
        if {"event", "experimenttime"} <= names.keys():
            read = _read_pauses
        elif "platform" in names and ("appversion" in names or squash(grid.name).startswith("metadata")):
            read = _read_metadata
        elif "text" in names and (
            names.keys() & {"secondselapsed", "millisecondpressduration"} or grid.format
        ):
            read = _read_annotations
        else:
            continue
        if skip < len(grid.head):
            read(grid, skip, names, extras, options, log)
        return True
    return False


def _read_pauses(
    grid: CellGrid, skip: int, names: dict[str, int], extras: Extras, options: ReadOptions, log: Log
) -> None:
    """phyphox's `meta/time.csv`."""
    own = names["experimenttime"]
    real = names.get("systemtimetext", names.get("systemtime"))
    kinds: dict[int, Kind] = {own: "time", names["event"]: "text"}
    columns = load(grid, skip, kinds if real is None else {**kinds, real: "time"}, options)
    times_s = columns.values[own]
    is_start = np.array([text.upper() == "START" for text in columns.texts[names["event"]]])
    starts = is_start[columns.values[names["event"]]]
    extras.pauses_s = np.unique(times_s[times_s > 0])[:-1].tolist()
    if starts[-1] and times_s[-1] > 0:
        extras.pauses_s.append(float(times_s[-1]))
    if real is None:
        return
    starts &= np.isfinite(times_s) & (columns.values[real] > CALENDAR_S[0])
    shifts_s = np.maximum.accumulate((columns.values[real] - times_s)[starts])
    if len(shifts_s):
        written = columns.stamped.get(real) or Calendar(True)
        extras.calendar = Calendar(written.absolute, written.zone, float(shifts_s[0]))
        extras.shifts_s = list(zip(times_s[starts].tolist(), (shifts_s - shifts_s[0]).tolist(), strict=True))


def _read_metadata(
    grid: CellGrid, skip: int, names: dict[str, int], extras: Extras, options: ReadOptions, log: Log
) -> None:
    """Sensor Logger's `Metadata.csv`."""
    facts = {name: "".join(grid.sample(skip, column)[:1]).strip().lower() for name, column in names.items()}
    if facts["platform"] in ("ios", "android"):
        is_standard = facts.get("standardisation") in ("true", "1")
        extras.platform = "android" if is_standard else facts["platform"]
    if zone := facts.get("recordingtimezone"):
        extras.zone = known_zone(zone)
        if not extras.zone:
            log.warnings.append(f"The export's time zone, {zone!r}, is unknown. Give it with --tz.")


def _read_annotations(
    grid: CellGrid, skip: int, names: dict[str, int], extras: Extras, options: ReadOptions, log: Log
) -> None:
    """Sensor Logger's `Annotation.csv`."""
    clocks = {name: names[name] for name in ("time", "secondselapsed") if name in names}
    kinds: dict[int, Kind] = dict.fromkeys(clocks.values(), "time")
    columns = load(grid, skip, {**kinds, names["text"]: "text"}, options)
    labels = [columns.texts[names["text"]][code] for code in columns.values[names["text"]]]
    absent = np.full(len(labels), np.nan)
    nanos, elapsed_s = (
        columns.values.get(clocks.get(name, -1), absent) for name in ("time", "secondselapsed")
    )
    # A spreadsheet rounds the nanoseconds to 1.70963E+18.
    for label, time_ns, since_s in zip(labels, nanos.tolist(), elapsed_s.tolist(), strict=True):
        if time_ns > 0 and (time_ns % 1e13 > 1e3 or np.isnan(since_s)):
            extras.events.append((time_ns * 1e-9, label))
        elif np.isfinite(since_s):
            extras.elapsed_events.append((since_s, label))
        else:
            log.warnings.append(f"Left out the annotation {label!r}, which has no time.")
    log.warnings += columns.warnings
    log.notes.append("Each annotation labels the recording from its time until the next.")


def is_sensorreadout(grid: CellGrid) -> bool:
    """No header; nanoseconds and a sensor's number; and the app's own rows, or rows of several lengths."""
    last = grid.head[-20:]
    if sum(len(row) > 2 and len(row[1].strip()) <= 6 for row in last) < len(last) / 4:
        return False
    rows = [[cell.strip() for cell in row if cell.strip()] for row in grid.head]
    rows = [
        row
        for row in rows
        if len(row) > 2 and is_number(row[0]) and re.fullmatch(r"-?\d\d?([.,]0+)?", row[1])
    ]
    if not isinstance(grid, TextGrid) or len(rows) < 0.8 * len(grid.head):
        return False
    marked = any(
        identifier(row[1]) in ("-2", "50") and re.search("[a-df-zA-DF-Z]{3}", row[2]) for row in rows
    )
    headed = any("x" in squash(cell) for row in grid.head[:3] for cell in row)
    return marked or (not headed and len(set(map(len, rows))) > 2 and any(row[1] == "0" for row in rows))


def read_sensorreadout(grid: CellGrid, extras: Extras, options: ReadOptions, log: Log) -> list[Channel]:
    if not isinstance(grid, TextGrid):
        raise InputError("SensorReadout files are text. Leave out --format.")
    channels = []
    for number, kind in _READOUT_SENSORS.items():  # one at a time, as a day of them all is large
        if (samples := grid.rows_with(1, rf"{number}(?:\.0+)?")).head:
            columns = load(
                samples, 0, {0: "time", 2: "number", 3: "number", 4: "number"}, options, [(2, 3, 4)]
            )
            log.warnings += columns.warnings
            times_s = columns.values.pop(0) * 1e-9
            values = columns.values[2]
            channels.append(Channel(kind, 0, kind, "", f"the rows of sensor {number}", times_s, values))
    if (events := grid.rows_with(1, r"50(?:\.0+)?")).head:
        columns = load(events, 0, {0: "time", 2: "text"}, options)
        labels = [columns.texts[2][code] for code in columns.values[2]]
        extras.events = list(zip((columns.values[0] * 1e-9).tolist(), labels, strict=True))
        if extras.events[0][0] == 0:
            log.notes.append(f"The first activity, {labels[0]}, is the app's default and may not be true.")
    for row in grid.head[:5]:
        if len(row) > 2 and identifier(row[1]) == "-2":
            extras.calendar = parse_moment(row[2], options.date_order)
    return channels
