"""Delimited text: its encoding, its separator, and its rows block by block."""

import codecs
import csv
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

import pyarrow as pa
from pyarrow import csv as arrow_csv

from harcube.errors import InputError
from harcube.readers.opening.grid import HEAD_ROWS, Cells, Grid
from harcube.readers.opening.numbers import is_number
from harcube.readers.opening.sections import Sections

MAX_FILE_BYTES = 100 * 10**9
_BLOCK_CHARS = 1 << 21
_LONGEST_LINE = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas", " ": "spaces"}
_FOREIGN_BYTES = re.compile("[\udc80-\udcff]+")
_COMMENT = re.compile(r"#(?!(N/A|[A-Z/0]+[!?])$)")  # not a spreadsheet's #DIV/0!
_EMPTY_ROW = re.compile(r'^[ \t,;|"]*\n', re.MULTILINE)
_LATER_EMPTY_ROW = re.compile(r'\n[ \t,;|"]*\n')  # much quicker to search for
# A spreadsheet that took a whole line for one cell saves it in quotes.
_WRAPPED_ROW = re.compile(r'^"((?:[^"\n]|"")*)"[,;]*$', re.MULTILINE)


def open_bytes(path: Path) -> IO[bytes]:
    return cast("IO[bytes]", gzip.open(path)) if path.suffix.lower() == ".gz" else path.open("rb")


class TextGrid(Grid):
    """With `only`, the table is that pattern's matches in the text, one a row."""

    def __init__(self, path: Path, encoding: str | None, only: re.Pattern[str] | None = None) -> None:
        super().__init__(path.name, [])
        self.path = path
        self._asked = encoding
        self._only = only
        self._encoding = self._detect_encoding()
        self._wrapped = False
        self.separator = ","
        lines: list[str] = []
        for text in self._texts(0, 1 << 16):
            lines += text.split("\n")[:-1]
            if sum(map(bool, lines)) >= HEAD_ROWS or len(lines) > 100 * HEAD_ROWS:
                break
        filled = [line for line in lines if line.strip(' \t,;|"')][:HEAD_ROWS]
        self._wrapped = sum(bool(_WRAPPED_ROW.match(line)) for line in filled) > len(filled) / 2
        self.separator = _detect_separator([self._tidy(line) for line in filled[-40:]])
        reader = self._reader(self._tidy("\n".join(lines)))
        self._ends: list[int] = []
        for row in reader:
            if len(self.head) < HEAD_ROWS and any(cell.strip() for cell in row):
                self.head.append(_join_units(row) if self.separator == " " else row)
                self._ends.append(reader.line_num)  # type: ignore[attr-defined]
        if self.separator != "," or self._encoding != "utf-8":
            self.notes.append(f"The text is {self._encoding}, separated by {_SEPARATORS[self.separator]}.")

    def matching(self, only: re.Pattern[str]) -> "TextGrid":
        grid = TextGrid(self.path, self._asked, only)
        grid.most_rows = self.most_rows
        return grid

    def blocks(self, skip: int, types: Mapping[int, pa.DataType], mark: str | None) -> Iterator[list[Cells]]:
        sections = Sections(self.head[:skip], list(types), self.later_titles, self.later_columns)
        body_width = self.body_width(skip)
        for text in self._texts(self._ends[skip - 1] if skip else 0, _BLOCK_CHARS):
            text = self._tidy(text)
            width = sections.width or body_width
            placed = dict(zip(sections.columns, types.values(), strict=True))
            block = self._quickly(text, width, placed, mark) if mark and max(placed) < width else None
            if block and _may_hold_header(types, self.head[skip - 1] if skip else [], text):
                block = None
            if block:
                yield block
            else:
                yield from self._patiently(text, skip, sections, types)

    def _detect_encoding(self) -> str:
        with open_bytes(self.path) as file:
            start = file.read(4096)
        for mark, name in _MARKS:
            if start.startswith(mark):
                self._asked = None
                return name
        if self._asked:
            try:
                "a".encode(self._asked)
            except LookupError:
                raise InputError(f"--encoding {self._asked} is unknown. Try utf-8 or cp1252.") from None
            return self._asked
        start = re.sub(b"(\0\0){4,}", b"", start)  # GENEActiv pads its notes with them
        even = start[::2].count(0)
        odd = start[1::2].count(0)
        if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
            return "utf-16-be" if even > odd else "utf-16-le"
        if len(re.findall(b"[\0-\x08\x0e-\x19]", start.rstrip(b"\0"))) > len(start) / 20:
            raise InputError(
                "this is not text, nor another format that is read. Export the recording as CSV."
            )
        return "utf-8"

    def _texts(self, skip_lines: int, size: int) -> Iterator[str]:
        """Whole lines, each with a plain line end."""
        unsure = self._encoding == "utf-8" and not self._asked
        errors = "surrogateescape" if unsure else "strict" if self._asked else "replace"
        total = 0
        with io.TextIOWrapper(open_bytes(self.path), self._encoding, errors) as file:
            for _ in range(skip_lines):
                file.readline(_LONGEST_LINE)
            while text := file.read(size):
                rest = file.readline(_LONGEST_LINE)
                total += len(text)
                if len(rest) == _LONGEST_LINE or total > MAX_FILE_BYTES:
                    raise InputError(
                        "a line is over 1 MB or the text over 100 GB. Export it as CSV, in parts."
                    )
                text += rest
                for _ in range(20):  # a quoted cell can hold line ends
                    if '"' not in text or text.count('"') % 2 == 0:
                        break
                    text += file.readline(_LONGEST_LINE)
                if not text.isascii():
                    text = self._recode(text).replace("\ufeff", "").replace("−", "-")
                text = text.replace("\0", "").rstrip("\x1a")
                if self._only:
                    text = "\n".join(self._only.findall(text))
                yield text if text.endswith("\n") else text + "\n"

    def _recode(self, text: str) -> str:
        """Read the bytes that are not UTF-8 as cp1252."""
        text, count = _FOREIGN_BYTES.subn(
            lambda match: match[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
        )
        self.guessed_encoding |= count > 0
        return text

    def _tidy(self, text: str) -> str:
        if self._wrapped:
            text = _WRAPPED_ROW.sub(lambda match: match[1].replace('""', '"'), text)
        if self.separator == " ":
            text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
        return text

    def _reader(self, text: str) -> Iterator[list[str]]:
        return csv.reader(io.StringIO(text), delimiter=self.separator, skipinitialspace=True)

    def _quickly(
        self, text: str, width: int, types: Mapping[int, pa.DataType], mark: str, retry: bool = True
    ) -> list[Cells] | None:
        quoted = '"' in text
        if quoted and (text.count('"') % 2 or f'{self.separator} "' in text):
            return None
        with suppress(pa.ArrowInvalid):
            data = text.encode()
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(width))), use_threads=False, block_size=len(data) + 1
                ),
                arrow_csv.ParseOptions(delimiter=self.separator, newlines_in_values=quoted),
                arrow_csv.ConvertOptions(
                    column_types={str(column): kind for column, kind in types.items()},
                    include_columns=list(map(str, types)),
                    decimal_point=mark,
                ),
                memory_pool=pa.system_memory_pool(),
            )
            if (
                retry
                and any(column.null_count for column in table.columns)
                and _LATER_EMPTY_ROW.search("\n" + text)
            ):
                return self._quickly(_EMPTY_ROW.sub("", text), width, types, mark, retry=False)
            if table.num_rows and table.column(0).num_chunks == 1:
                return [column.chunk(0) for column in table.columns]
        return None

    def _patiently(
        self, text: str, skip: int, sections: Sections, types: Mapping[int, pa.DataType]
    ) -> Iterator[list[Cells]]:
        """For a block with comments, further headers, odd numbers or rows of other lengths."""
        named = len(self.head[skip - 1]) if skip else 0
        rows: list[list[str]] = []
        columns = sections.columns
        width = sections.width
        for row in [*self._reader(text), None]:
            if row is not None and (not "".join(row).strip() or row[0].startswith("//")):
                continue
            if row is not None and not sections.is_header(row):
                rows += [] if _COMMENT.match(row[0]) else [row]
            elif row is None or (columns, width) != (sections.columns, sections.width):
                if '"' in text and any(cell.count("\n") > 20 for own in rows for cell in own):
                    raise InputError("a quote is never closed, so rows run together. Remove the stray quote.")
                placed = dict(zip(columns, types.values(), strict=True))
                yield self._cells(rows, width or self.body_width(skip), width or named, placed)
                rows = []
                columns = sections.columns
                width = sections.width

    def _cells(
        self, rows: list[list[str]], body_width: int, named: int, types: Mapping[int, pa.DataType]
    ) -> list[Cells]:
        lengths = Counter(map(len, rows))
        width = max(body_width, named)
        last = max(types)
        sound = max(column for column, kind in types.items() if kind != pa.string() or column == min(types))
        # Writers drop empty cells at the end of a row; but a rare short row was cut off or lost a cell.
        usual = {n for n, count in lengths.items() if count >= max(2, len(rows) / 20) or n >= width}
        usual |= {body_width, sound + 1} if last > sound else {body_width}
        kept = [row for row in rows if len(row) in usual and not "".join(row[width:]).strip()]
        self.broken_rows += len(rows) - len(kept)
        return [[row[column] if column < len(row) else "" for row in kept] for column in types]


def _may_hold_header(types: Mapping[int, pa.DataType], header: list[str], text: str) -> bool:
    """A header stops the quick parser only in a column of numbers."""
    name = max(header, key=len, default="")
    return bool(name) and all(kind == pa.string() for kind in types.values()) and name in text


def _detect_separator(lines: list[str]) -> str:
    """The one that splits most lines and leaves the most cells as numbers, the fewest as text."""
    scores = {}
    for separator in _SEPARATORS:
        rows = [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            for line in lines
            if not line.startswith("#")
        ]
        split = [row for row in rows if len(row) > 1]
        if len(split) > len(rows) / 2:
            numbers = sum(is_number(cell) and not cell.endswith(",") for row in split for cell in row)
            others = sum(bool(cell.strip()) for row in split for cell in row) - numbers
            even = Counter(map(len, split)).most_common(1)[0][1] / len(rows)
            if separator != " " or numbers > others:
                scores[separator] = (numbers / (numbers + others + 1e-9), even)
    return max(scores, key=lambda separator: round(sum(scores[separator]), 6), default=",")


def _join_units(row: list[str]) -> list[str]:
    cells: list[str] = []
    for cell in row:
        if cells and (cell.startswith(("(", "[")) or cells[-1] == "#"):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells
