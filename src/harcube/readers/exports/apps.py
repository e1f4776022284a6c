"""What apps keep outside their sensor tables: pauses, platform, annotations and activity events."""

import re
from dataclasses import dataclass, field

import numpy as np

from harcube.errors import InputError
from harcube.readers.decoding.grid import Grid
from harcube.readers.decoding.load import load
from harcube.readers.decoding.numbers import is_number
from harcube.readers.decoding.text import TextGrid
from harcube.readers.exports.channels import Channel, Log
from harcube.readers.exports.names import identifier, squash
from harcube.readers.options import ReadOptions

_READOUT_SENSORS = {0: "acc", 2: "linacc", 3: "gyro", 4: "mag"}


@dataclass
class Extras:
    platform: str | None = None
    """Whose signs the files have."""
    pauses_s: list[float] | None = None
    events: list[tuple[float, str]] = field(default_factory=list)
    """Times on the sensors' clock from which a label holds, until the next."""


def read_extras(grid: Grid, extras: Extras, options: ReadOptions, log: Log) -> bool:
    """Take what this grid adds to an export. False if it is no such table."""
    for skip, row in enumerate(grid.head[:10], 1):
        names = {squash(cell): column for column, cell in enumerate(row)}
        has_rows = skip < len(grid.head)
        if {"event", "experimenttime"} <= names.keys():
            if has_rows:
                column = names["experimenttime"]
                times_s = load(grid, skip, {column: "time"}, options).values[column]
                extras.pauses_s = np.unique(times_s[times_s > 0])[:-1].tolist()
                if grid.head[-1][names["event"]].strip().upper() == "START" and times_s[-1] > 0:
                    extras.pauses_s.append(float(times_s[-1]))
            return True
        if {"platform", "appversion"} <= names.keys():
            facts = {
                name: "".join(grid.sample(skip, column)[:1]).strip().lower() for name, column in names.items()
            }
            if facts["platform"] in ("ios", "android"):
                standard = facts.get("standardisation") in ("true", "1")
                extras.platform = "android" if standard else facts["platform"]
            return True
        if {"time", "text", "secondselapsed"} <= names.keys():
            if has_rows:
                time = names["time"]
                text = names["text"]
                columns = load(grid, skip, {time: "time", text: "text"}, options)
                labels = [columns.texts[text][code] for code in columns.values[text]]
                extras.events = list(zip((columns.values[time] * 1e-9).tolist(), labels, strict=True))
                log.notes.append("Each annotation labels the recording from its time until the next.")
            return True
    return False


def is_sensorreadout(grid: Grid) -> bool:
    """No header; nanoseconds and a sensor's number; and the app's own rows, or rows of several lengths."""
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


def read_sensorreadout(grid: Grid, extras: Extras, options: ReadOptions, log: Log) -> list[Channel]:
    if not isinstance(grid, TextGrid):
        raise InputError("SensorReadout files are text. Leave out --format.")
    separator = re.escape(grid.separator)
    cell = f'(?: *"[^"\\n]*"|[^{separator}\\n]*)'

    def rows(ids: str, cells: int) -> TextGrid:
        number = f'[ "]*{ids}(?:\\.0+)?[ "]*'
        return grid.matching(re.compile(separator.join([f"^{cell}", number, *[cell] * cells]), re.MULTILINE))

    channels = []
    for number, kind in _READOUT_SENSORS.items():  # one at a time, as a day of them all is large
        if (samples := rows(str(number), 3)).head:
            columns = load(samples, 0, {0: "time", 2: "number", 3: "number", 4: "number"}, options)
            log.warnings += columns.warnings
            times_s = columns.values.pop(0) * 1e-9
            values = np.stack([columns.values.pop(column) for column in (2, 3, 4)], axis=1)
            channels.append(Channel(kind, 0, kind, "", f"the rows of sensor {number}", times_s, values))
    if (events := rows("50", 1)).head:
        columns = load(events, 0, {0: "time", 2: "text"}, options)
        labels = [columns.texts[2][code] for code in columns.values[2]]
        extras.events = list(zip((columns.values[0] * 1e-9).tolist(), labels, strict=True))
        if extras.events[0][0] == 0:
            log.notes.append(f"The first activity, {labels[0]}, is the app's default and may not be true.")
    return channels
