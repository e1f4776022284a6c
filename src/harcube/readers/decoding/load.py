"""Opens a table and loads the wanted columns, one block at a time."""

import csv
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa

from harcube.errors import InputError
from harcube.readers.decoding.dates import LONGEST_STAMP, StampParser, is_stamp
from harcube.readers.decoding.grid import Cells, Grid, Parquet, read_workbook
from harcube.readers.decoding.numbers import decimal_marks, is_missing, is_number, mark_of_count, to_number
from harcube.readers.decoding.text import MAX_FILE_BYTES, TextGrid
from harcube.readers.options import ReadOptions
from harcube.signals.uniform import MAX_SAMPLES

Kind = Literal["number", "time", "text"]
TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".log"),
    *(".xls", ".xlsx", ".xlsm", ".ods", ".parquet", ".pq"),
)
_MOST_UNREADABLE = 0.1
_MOST_TEXTS = 32_000


@dataclass
class Columns:
    values: dict[int, np.ndarray] = field(default_factory=dict)
    """Numbers as float32, times as float64, text as int16 codes into `texts`."""
    texts: dict[int, list[str]] = field(default_factory=dict)
    in_seconds: set[int] = field(default_factory=set)
    """The time columns that were written as dates or times of day."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Start each error with the file's name, and turn a damaged file's errors into `InputError`."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(name):
            raise
        raise type(error)(f"{name}: {error}") from error
    except UnicodeError as error:
        raise InputError(f"{name}: the text is in another encoding. Check --encoding.") from error
    except (OSError, EOFError, zlib.error, csv.Error, pa.ArrowException) as error:
        cause = str(getattr(error, "strerror", None) or error).splitlines()[0]
        raise InputError(f"{name}: it cannot be read ({cause}). Check it, or export it again.") from error


def open_grids(path: Path, options: ReadOptions) -> list[Grid]:
    """The file as one grid, or one for each sheet. Its first bytes tell its kind, not its name."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"the file is over the limit of {MAX_FILE_BYTES // 10**9} GB. Split it.")
    if not path.is_file():
        raise InputError("this is not a plain file. Save the recording to a file first.")
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return [Parquet(path)]
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return read_workbook(path)
    return [TextGrid(path, options.encoding)]


def load(grid: Grid, skip: int, kinds: Mapping[int, Kind], options: ReadOptions) -> Columns:
    """The columns below the first `skip` rows of the grid's head."""
    samples = {column: grid.sample(skip, column) for column, kind in kinds.items() if kind != "text"}
    loaders: dict[int, _Numbers | _Stamps | _Texts] = {}
    for column, kind in kinds.items():
        if kind == "text":
            loaders[column] = _Texts()
        elif kind == "time" and _holds_stamps(samples[column]):
            loaders[column] = _Stamps(options.date_order)
        else:
            loaders[column] = _Numbers(pa.float64() if kind == "time" else pa.float32())
    result = Columns()
    mark = _settle_marks({c: n for c, n in loaders.items() if isinstance(n, _Numbers)}, samples, options)
    if mark == ",":
        result.notes.append("The decimal mark is a comma.")
    rows = 0
    for block in grid.blocks(skip, {column: loader.type for column, loader in loaders.items()}, mark):
        rows += len(block[0])
        if rows > MAX_SAMPLES:
            raise InputError(f"the table is over the limit of {MAX_SAMPLES:,} rows. Split it.")
        for loader, cells in zip(loaders.values(), block, strict=True):
            loader.add(cells)
    _judge(result, grid.broken_rows, rows + grid.broken_rows, "rows have too many or too few cells")
    for column, loader in loaders.items():
        result.values[column] = loader.finish(result, column)
        if loader.unreadable:
            what = f"cells of column {column + 1} cannot be read, such as {loader.example[:40]!r}"
            _judge(result, loader.unreadable, rows, what)
    if grid.guessed_encoding and not all(text.isascii() for texts in result.texts.values() for text in texts):
        result.warnings.append(
            "The text is not UTF-8 and was read as cp1252. If names look wrong: --encoding."
        )
    result.notes[:0] = grid.notes
    return result


def _holds_stamps(cells: list[str]) -> bool:
    return sum(not is_number(cell) and is_stamp(cell) for cell in cells[:50]) > len(cells[:50]) / 2


def _settle_marks(
    loaders: "dict[int, _Numbers]", samples: dict[int, list[str]], options: ReadOptions
) -> str | None:
    """Give each column its decimal mark, and return the mark that they share."""
    if options.decimal:
        proven = {column: {"," if options.decimal in ("comma", ",") else "."} for column in loaders}
    else:
        proven = {column: decimal_marks(samples[column]) for column in loaders}
    anywhere = set().union(*proven.values())
    for column, loader in loaders.items():
        if not proven[column] and loader.dtype is np.float64 and (mark := mark_of_count(samples[column])):
            proven[column] = {mark}
    shared = set().union(*proven.values())
    for column, loader in loaders.items():
        marks = proven[column] or anywhere
        loader.mark = min(marks) if len(marks) == 1 else None
    return None if len(shared) > 1 else min(shared, default=".")


def _judge(result: Columns, bad: int, rows: int, what: str) -> None:
    if bad > max(1, _MOST_UNREADABLE * rows):
        raise InputError(f"{bad} {what}. Mend them, or choose other columns with --columns.")
    if bad:
        result.warnings.append(f"{bad} {what}; they were left out.")


def _strings(cells: Cells) -> list[str]:
    return cells if isinstance(cells, list) else [cell or "" for cell in cells.to_pylist()]


def _buffer(array: pa.Array, dtype: type, extra: int = 0) -> np.ndarray:
    """`Array.to_numpy` would import pandas, which takes longer than reading an hour of samples."""
    return np.frombuffer(array.buffers()[1], dtype)[array.offset : array.offset + len(array) + extra]


def _nulls(array: pa.Array) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)] == 0


class _Loader:
    """Collects a column in a bytearray, which grows in place where a list of blocks would be copied."""

    def __init__(self, type: pa.DataType) -> None:
        self.type = type
        self.data = bytearray()
        self.unreadable = 0
        self.example = ""

    def _reject(self, cell: str) -> float:
        self.unreadable += 1
        self.example = self.example or cell
        return np.nan


class _Numbers(_Loader):
    def __init__(self, type: pa.DataType) -> None:
        super().__init__(type)
        self.dtype = np.float64 if type == pa.float64() else np.float32
        self.mark: str | None = None

    def add(self, cells: Cells) -> None:
        if isinstance(cells, list) or cells.type != self.type:
            texts = _strings(cells)
            if self.mark is None and len(marks := decimal_marks(texts)) == 1:
                self.mark = marks.pop()
            with np.errstate(over="ignore"):
                values = np.array([self._number(cell) for cell in texts], self.dtype)
        else:
            values = _buffer(cells, self.dtype)
            if cells.null_count:
                values = np.where(_nulls(cells), np.nan, values)
        self.data += np.where(np.isinf(values), np.nan, values).tobytes()

    def finish(self, result: Columns, column: int) -> np.ndarray:
        return np.frombuffer(self.data, self.dtype)

    def _number(self, cell: str) -> float:
        try:
            return to_number(cell, self.mark)
        except InputError:
            raise
        except ValueError:
            return self._reject(cell)


class _Stamps(_Loader):
    def __init__(self, date_order: str | None) -> None:
        super().__init__(pa.string())
        self._parser = StampParser(date_order)
        self._codes = bytearray()

    def add(self, cells: Cells) -> None:
        if not len(cells):
            return
        if isinstance(cells, list) or not cells.buffers()[2]:
            padded = np.array([cell.encode()[:LONGEST_STAMP] for cell in _strings(cells)], "S")
            text = padded.view(np.uint8).reshape(len(cells), -1)
        else:
            offsets = _buffer(cells, np.int32, extra=1)
            places = offsets[:-1, None] + np.arange(
                min(np.diff(offsets).max(), LONGEST_STAMP), dtype=np.int32
            )
            text = np.frombuffer(cells.buffers()[2], np.uint8).take(places, mode="clip")
            text[places >= offsets[1:, None]] = 0
        seconds, codes = self._parser.parse(text)
        for row in np.flatnonzero(np.isnan(seconds)):
            if not is_missing(cell := text[row].tobytes().rstrip(b"\0").decode(errors="replace")):
                self._reject(cell)
        self.data += seconds.tobytes()
        self._codes += codes.tobytes()

    def finish(self, result: Columns, column: int) -> np.ndarray:
        seconds = np.frombuffer(self.data, np.float64)
        self._parser.finish(seconds, np.frombuffer(self._codes, np.int16))
        result.in_seconds.add(column)
        result.notes += self._parser.notes
        return seconds


class _Texts(_Loader):
    def __init__(self) -> None:
        super().__init__(pa.string())
        self._codes: dict[str, int] = {}

    def add(self, cells: Cells) -> None:
        if isinstance(cells, list):
            codes = np.array([self._code(cell) for cell in cells], np.int16)
        else:
            coded = cells.dictionary_encode(null_encoding="encode")
            known = np.array([self._code(cell) for cell in _strings(coded.dictionary)], np.int16)
            codes = known[_buffer(coded.indices, np.int32)]
        self.data += codes.tobytes()

    def finish(self, result: Columns, column: int) -> np.ndarray:
        result.texts[column] = list(self._codes)
        return np.frombuffer(self.data, np.int16)

    def _code(self, cell: str) -> int:
        if len(self._codes) >= _MOST_TEXTS:
            raise InputError(f"a column of names holds over {_MOST_TEXTS:,} different ones. Check --columns.")
        return self._codes.setdefault("" if is_missing(cell) else " ".join(cell.split()), len(self._codes))
