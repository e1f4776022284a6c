"""Reads a dataset's text tables quickly, and refuses what does not fit their layout."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from harcube.documents import text_of
from harcube.errors import InputError
from harcube.readers.opening.load import reading
from harcube.readers.opening.text import separator_of

_LARGEST_READING = 1e30  # Stays finite in float32 after a change of units.


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: {cause}. Get the file again, or remove it.")


def load(path: Path) -> bytes:
    """The file as UTF-8 with plain line ends, whichever way an editor saved it."""
    with reading(str(path)):
        data = text_of(path).lstrip("\n").encode()
    if b" " in data and b" \n" in data:
        data = re.sub(rb"\n[ \t]+(?=\n)", b"", data)
    if not data or data.isspace():
        raise damaged(path, "the file is empty")
    return data


class DatasetTable:
    """Columns by position or, after `header_lines`, by the names in the last of those lines."""

    def __init__(
        self, path: Path, *, header_lines: int = 0, data: bytes | None = None, width: int | None = None
    ) -> None:
        self.path = path
        lines = (load(path) if data is None else data).split(b"\n", header_lines)
        self._body = lines[-1].lstrip(b"\n")
        if len(lines) <= header_lines or not self._body or self._body.isspace():
            raise damaged(path, "the file has no rows of data")
        first = lines[header_lines - 1] if header_lines else self._body[:10_000].partition(b"\n")[0]
        self._delimiter = separator_of([self._body[:10_000].partition(b"\n")[0].decode(errors="ignore")])
        if self._delimiter == " " and (b"  " in first or first != first.strip()):
            self._body = b"\n".join(b" ".join(line.split()) for line in self._body.split(b"\n"))
            first = b" ".join(first.split())
        if self._delimiter != "," and b"," in self._body:
            self._body = self._body.replace(b",", b".")
        self.header = [self._cells(line) for line in lines[:header_lines]]
        self.width = len(self._cells(first))
        if width not in (None, self.width):
            raise damaged(path, f"expected {width} columns, found {self.width}")
        self.ends_with_line_break = self._body.endswith(b"\n")

    def columns(self, *names: str) -> list[int]:
        """The positions of these lower-case names."""
        for name in names:
            if (count := self.header[-1].count(name)) != 1:
                raise damaged(self.path, f"the header has {count or 'no'} columns named {name!r}")
        return [self.header[-1].index(name) for name in names]

    def numbers(self, columns: Sequence[int] | None = None) -> np.ndarray:
        """Rows × columns of finite float64."""
        columns = range(self.width) if columns is None else columns
        batch = self._parse(columns, pa.float64()).combine_chunks().to_batches()[0]
        values = np.asarray(batch.to_tensor(null_to_nan=True))
        finite = np.abs(values) < _LARGEST_READING
        if not finite.all():
            row, column = np.argwhere(~finite)[0]
            raise damaged(
                self.path, f"data row {row + 1}, column {columns[column] + 1} holds no usable number"
            )
        return values

    def text(self, column: int) -> list[str]:
        return [cell.strip() for cell in self._parse([column], pa.string()).column(0).to_pylist()]

    def _cells(self, line: bytes) -> list[str]:
        return [cell.strip(' "\t').lower() for cell in line.decode().split(self._delimiter)]

    def _parse(self, columns: Sequence[int], kind: pa.DataType) -> pa.Table:
        wanted = [str(column) for column in columns]
        try:
            return csv.read_csv(
                pa.BufferReader(self._body),
                csv.ReadOptions(column_names=[str(i) for i in range(self.width)], use_threads=False),
                csv.ParseOptions(delimiter=self._delimiter),
                csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, kind)),
            )
        except pa.ArrowInvalid as error:
            raise damaged(self.path, _in_plain_words(str(error))) from error


def _in_plain_words(message: str) -> str:
    if match := re.search(r"Row #(\d+): Expected (\d+) columns, got (\d+)", message):
        return "data row {} should have {} columns but has {}".format(*match.groups())
    if match := re.search(r"column #(\d+): Row #(\d+):.*invalid value '(.{0,30})", message):
        value = match[3].removesuffix("'")
        return f"data row {match[2]}, column {int(match[1]) + 1} holds {value!r}, which is not a number"
    return "the file is not a table of text"
