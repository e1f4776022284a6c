"""Turns a column's cells into an array, one block at a time."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from harcube.errors import InputError
from harcube.readers.opening.dates import LONGEST_STAMP, Calendar, StampParser, unpadded_places
from harcube.readers.opening.grid import Cells
from harcube.readers.opening.numbers import decimal_marks, is_missing, to_number

MOST_TEXTS = 32_000
_SECONDS = re.compile(r"\s*(\d+)[.,](\d+)\s*")


@dataclass
class Columns:
    values: dict[int, np.ndarray] = field(default_factory=dict)
    """Numbers as float32 (a sensor's as rows × 3, under its first column), times as float64,
    and text as int16 codes into `texts`."""
    texts: dict[int, list[str]] = field(default_factory=dict)
    stamped: dict[int, Calendar | None] = field(default_factory=dict)
    """The time columns that were written as dates or times of day, and are in seconds."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _strings(cells: Cells) -> list[str]:
    return cells if isinstance(cells, list) else [cell or "" for cell in cells.to_pylist()]


def _buffer(array: pa.Array, dtype: type, extra: int = 0) -> np.ndarray:
    """`Array.to_numpy` would import pandas, which takes longer than reading an hour of samples."""
    return np.frombuffer(array.buffers()[1], dtype)[array.offset : array.offset + len(array) + extra]


def _nulls(array: pa.Array) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)] == 0


class Loader:
    """Collects a column in a bytearray, which grows in place where a list of blocks would be copied."""

    def __init__(self, type: pa.DataType) -> None:
        self.type = type
        self.data = bytearray()
        self.unreadable = 0
        self.example = ""

    def take(self) -> np.ndarray:
        """The float32 numbers that were added since the last call."""
        values = np.frombuffer(self.data, np.float32)
        self.data = bytearray()
        return values

    def _reject(self, cell: str) -> float:
        self.unreadable += 1
        self.example = self.example or cell
        return np.nan


class Numbers(Loader):
    def __init__(self, type: pa.DataType) -> None:
        super().__init__(type)
        self.dtype = np.float64 if type == pa.float64() else np.float32
        self.mark: str | None = None

    def add(self, cells: Cells) -> None:
        if isinstance(cells, list) or cells.type == pa.string():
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


class Seconds(Numbers):
    """A numeric clock. A logger that joins seconds and milliseconds with a point may not pad them."""

    def __init__(self, sample: list[str]) -> None:
        super().__init__(pa.float64())
        matches = filter(None, map(_SECONDS.fullmatch, sample))
        self._places = unpadded_places([(match[1], match[2]) for match in matches])
        if self._places:
            self.type = pa.string()

    def _number(self, cell: str) -> float:
        if self._places and (match := _SECONDS.fullmatch(cell)):
            return float(f"{match[1]}.{match[2].zfill(self._places)}")
        return super()._number(cell)


class Stamps(Loader):
    def __init__(self, date_order: str | None, sample: list[str]) -> None:
        super().__init__(pa.string())
        self._parser = StampParser(date_order, sample)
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
        result.stamped[column] = self._parser.finish(seconds, np.frombuffer(self._codes, np.int16))
        result.warnings += self._parser.warnings
        result.notes += self._parser.notes
        return seconds


class Texts(Loader):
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
        if len(self._codes) >= MOST_TEXTS:
            raise InputError(f"a column of names holds over {MOST_TEXTS:,} different ones. Split the table.")
        return self._codes.setdefault("" if is_missing(cell) else " ".join(cell.split()), len(self._codes))
