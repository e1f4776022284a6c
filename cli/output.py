"""Printing: JSON for programs, and tables and sentences for people. Labels are never read as markup."""

import json
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_lines(lines: Iterable[str], *, prefix: str = "") -> None:
    width = min(110, shutil.get_terminal_size().columns) if sys.stdout.isatty() else 10_000
    for line in lines:
        pieces = textwrap.wrap(_plain(prefix + line), width, break_long_words=False, break_on_hyphens=False)
        print("\n  ".join(pieces))


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        print(_plain(message), file=sys.stderr)


def print_facts(facts: Mapping[str, Any]) -> None:
    """Prints each name beside its value."""
    print_table([{"name": name, "value": value} for name, value in facts.items()], header=False)


def print_table(rows: Sequence[Mapping[str, Any]], *, header: bool = True) -> None:
    names = list(dict.fromkeys(name for row in rows for name in row))
    is_number = [any(type(row.get(name)) in (int, float) for row in rows) for name in names]
    lines = [names] * header + [[_cell(row.get(name)) for name in names] for row in rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(names))]
    for line in lines:
        cells = zip(line, widths, is_number, strict=True)
        print(
            "  ".join(
                text.rjust(width) if right else text.ljust(width) for text, width, right in cells
            ).rstrip()
        )


def _cell(value: Any) -> str:
    if isinstance(value, float):
        if 0 < abs(value) < 1e-3:
            return f"{value:.2g}"
        return f"{value:,.4f}" if abs(value) < 10 else f"{value:,.1f}"
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value))
    return "" if value is None else _plain(str(value))


def _plain(text: str) -> str:
    return _CONTROL.sub(" ", text)
