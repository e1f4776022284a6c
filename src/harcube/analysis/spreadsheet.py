"""Rows as CSV for a spreadsheet. It needs no xarray, so `predict` can use it and stay quick."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not rows:
        return ""
    header = list(dict.fromkeys(name for row in rows for name in row))
    return lines_to_csv([header, *([row.get(name) for name in header] for row in rows)])


def lines_to_csv(records: Sequence[Sequence[Any]]) -> str:
    lines = []
    for fields in records:
        line = io.StringIO()
        # The writer quotes the characters of its own line ending, so it must keep both of them.
        csv.writer(line, lineterminator="\r\n").writerow(map(_as_text, fields))
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
