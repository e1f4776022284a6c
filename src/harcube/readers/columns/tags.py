"""Logs in which each row has its sensor's tag, and its own cells: a table for each tag."""

import re
from collections import defaultdict

from harcube.readers.columns.names import parse_name, sensor_in, squash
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
    """The grid itself if it is no such log. Under one header for all rows, a tag is a `sensor` column."""
    if not isinstance(grid, TextGrid) or options.columns or (column := _tag_column(grid)) is None:
        return [grid]
    tables: list[CellGrid] = []
    tags = grid.words_in(column)
    spellings = defaultdict(list)
    for tag in filter(_sensor, tags):
        spellings[squash(tag)].append(tag)
    for tag, *others in spellings.values():
        table = grid.rows_with(column, f"(?:{'|'.join(map(re.escape, [tag, *others]))})")
        table.name = tag.strip(".").rpartition(".")[2]
        table.header = _header(grid, table, column, tag, options)
        table.unit = SI_UNITS[_sensor(tag)] if _ANDROID.match(tag) else ""
        tables.append(table)
    if others := [tag for tag in tags if not _sensor(tag)]:
        tables[0].notes.append(f"Left out the rows of {', '.join(others[:12])}.")
    return tables


def _tag_column(grid: TextGrid) -> int | None:
    rows = [row for row in grid.head[-10:] if not row[0].startswith(tuple(_MARKS.strip()))]
    for column in range(3):
        words = [row[column] for row in rows if len(row) > column and not is_number(row[column])]
        if len(words) <= 0.8 * len(rows) or not all(word.strip()[:1].isalpha() for word in words):
            continue
        headed = [_cell(row, column) for row in grid.head if _names_axes(row)]
        if (not headed or any(map(_sensor, headed))) and any(map(_sensor, grid.words_in(column))):
            return column
    return None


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


def _sensor(tag: str) -> str:
    return meaning[0] if len(tag) > 2 and (meaning := sensor_in(tag)) else ""


def _cell(row: list[str], column: int) -> str:
    return row[column].strip(_MARKS + "'") if column < len(row) else ""


def _names_axes(row: list[str]) -> bool:
    names = [cell for cell in row if cell and not is_number(cell)]
    return len(names) >= 3 and {"x", "y", "z"} <= {parse_name(cell).axis for cell in names}
