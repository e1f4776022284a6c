"""Logs in which each row has its sensor's tag, and its own cells: a table for each tag."""

import re
from collections import defaultdict
from functools import partial

from harcube.readers.columns.names import parse_name, sensor_in, sensors_among, squash
from harcube.readers.columns.unit_names import SI_UNITS
from harcube.readers.columns.unnamed import guess_columns
from harcube.readers.opening.grid import CellGrid
from harcube.readers.opening.numbers import is_number
from harcube.readers.opening.text import TextGrid
from harcube.readers.options import ReadOptions

_MARKS = "#%/ "
"""That start a comment, such as a tag's header."""
_ANDROID = re.compile(r"TYPE_|android\.sensor\.")


def split_by_tag(grid: CellGrid, options: ReadOptions) -> list[CellGrid]:
    """A grid for each tag, or the grid itself. Under one header, a tag is a `sensor` column."""
    if not isinstance(grid, TextGrid) or options.columns:
        return [grid]
    for column in filter(partial(_may_hold_tags, grid), range(3)):
        tags = grid.words_in(column)
        spellings = defaultdict(list)
        for tag in sorted(sensors := sensors_among(tags)):
            spellings[sensor_in(tag), squash(tag)].append(tag)
        tables: list[CellGrid] = []
        for (sensor, _), own in spellings.items():
            table = grid.rows_with(column, f"(?:{'|'.join(map(re.escape, own))})")
            table.name = own[0]
            table.sensor = sensor
            table.header = _header(grid, table, column, own[0], options)
            table.unit = SI_UNITS[sensor[0]] if sensor and _ANDROID.search(own[0]) else ""
            tables.append(table)
        if tables and (others := [tag for tag in tags if tag not in sensors]):
            tables[0].notes.append(f"Left out the rows of {', '.join(others[:12])}.")
        if tables:
            return tables
    return [grid]


def _may_hold_tags(grid: TextGrid, column: int) -> bool:
    rows = [row for row in grid.head[-10:] if not row[0].startswith(tuple(_MARKS.strip()))]
    if sum(_cell(row, column).lstrip("$")[:1].isalpha() for row in rows) <= 0.8 * len(rows):
        return False
    headed = [_cell(row, column) for row in grid.head if _names_axes(row)]
    return not headed or bool(sensors_among(headed))


def _header(log: CellGrid, table: CellGrid, column: int, tag: str, options: ReadOptions) -> list[str]:
    """The tag's own, from a comment; or else its clock, and then x, y and z."""
    for row in log.head:
        if _cell(row, column) == tag and _names_axes(row):
            return row
    clocks = guess_columns(table, 0, options).clocks
    width = table.body_width(0)
    first = column + 1
    while first in clocks and first + 3 < width:
        first += 1
    header = [""] * first + ["x", "y", "z"]
    # One that starts the row is its time even in a log too short to show that it rises.
    header[next((clock for clock in clocks if clock < first), 0 if column else 1)] = "time"
    return header + [""] * (width - len(header))


def _cell(row: list[str], column: int) -> str:
    return row[column].rpartition("'")[2].strip(_MARKS) if column < len(row) else ""


def _names_axes(row: list[str]) -> bool:
    names = [cell for cell in row if cell and not is_number(cell)]
    return len(names) >= 3 and {"x", "y", "z"} <= {parse_name(cell).axis for cell in names}
