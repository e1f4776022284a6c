"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from operator import itemgetter

import numpy as np

from harcube.errors import InputError
from harcube.readers.advice import Remedy, UnsettledError

MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "nil", "-", "--", "?", "<na>", "nat"})
_PLAIN = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("'’\" \t\u00a0\u202f\u2009\u200e\u200f", ""))
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SURE_POINT = re.compile(r"^-?(0\.\d+|\d+\.(\d\d?|\d{4,}))$", re.MULTILINE)
_TWO_POINTS = re.compile(r"\.\d+\.")
_OTHER = {".": ",", ",": "."}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def without_missing(cells: Sequence[str]) -> list[str]:
    if all(cells) and "".join(map(itemgetter(-1), cells)).isdigit():
        return list(cells)
    missing = set(filter(is_missing, set(cells)))
    return [cell for cell in cells if cell not in missing]


def is_number(cell: str) -> bool:
    if _NUMBER.fullmatch(cell):
        return True
    return _NUMBER.fullmatch(_plain(cell)) is not None and cell.strip().count(" ") <= len(cell) // 4


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells prove to be decimal. `1,234` proves nothing."""
    cells = list(cells)
    text = "\n".join(cells)
    is_plain = text.count(".") == len(cells) or not _TWO_POINTS.search(text)
    if "," not in text and text.isascii() and is_plain and _SURE_POINT.search(text):
        return {"."}
    marks = set()
    for cell in map(_plain, cells):
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and _NUMBER.fullmatch(cell):
            mark = cell[last]
            if not _GROUPED[mark].fullmatch(cell):
                marks.add(mark)
            elif cell.count(mark) > 1:
                marks.add(_OTHER[mark])
    return marks


def mark_of_count(cells: list[str]) -> str | None:
    """The decimal mark that a clock proves by counting on from 980 to `1.000`."""
    for before, after in pairwise(map(_plain, cells)):
        if re.fullmatch(r"\d{3}", before) and (grouped := re.fullmatch(r"1([.,])\d{3}", after)):
            return _OTHER[grouped[1]]
    return None


def to_number(cell: str, mark: str | None) -> float:
    """Parses a number. A missing value gives NaN, and anything else raises ValueError."""
    if (mark != "," or "." not in cell) and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if is_missing(cell):
        return math.nan
    text = _plain(cell)
    if not _NUMBER.fullmatch(text):
        raise ValueError(cell)
    mark = next(iter(decimal_marks([text])), mark)
    if mark is None and "," in text:
        remedy = Remedy({"decimal": "comma"}, "If its commas separate thousands, write point for comma.")
        raise UnsettledError(f"{cell!r} can be read in two ways.", remedy)
    mark = mark or "."
    whole, _, fraction = text.partition(mark)
    if _OTHER[mark] in whole and not _GROUPED[_OTHER[mark]].fullmatch(whole):
        raise ValueError(cell)
    return float(whole.replace(_OTHER[mark], "") + (f".{fraction}" if fraction else ""))


def refuse_lost_points(cells: Sequence[str], shown: str) -> None:
    """Refuses numbers such as 9.812 whose point a spreadsheet took for a thousands separator."""
    with suppress(ValueError):
        if max(map(abs, map(float, cells))) < 1000:
            return
    sizes = []
    for cell in filter(is_number, cells):
        try:
            sizes.append(abs(to_number(cell, "," if re.fullmatch(r"-?\d+,\d+(?i:e.*)?", cell) else ".")))
        except ValueError:
            continue
    found = np.array(sizes)
    found = found[np.isfinite(found)]
    huge = found[(found >= 1000) & (found % 1 == 0)]
    small = np.count_nonzero((found > 0) & (found < 1))
    between = np.count_nonzero(found) - len(huge) - small
    is_torn = small > len(found) / 10 and between <= len(found) / 100
    if len(set(huge)) > 10 and (is_torn or np.count_nonzero(huge > 1e8) > len(found) / 4):
        raise InputError(
            f"{shown} hold values of about {np.median(huge):.0e}: a spreadsheet dropped their decimal "
            "points. Use the app's own export, without saving it from a spreadsheet."
        )


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_PLAIN).removesuffix(";")
