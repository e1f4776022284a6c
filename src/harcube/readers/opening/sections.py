"""Tables that were joined end to end, each under a header of its own."""

import re
from collections.abc import Sequence

from harcube.errors import InputError
from harcube.readers.opening.numbers import is_missing, is_number


class Sections:
    """Follows the headers within a table, so that each wanted column is read from under its own name.

    It adds the later tables' titles to `titles`, and the columns that only they have to `added`.
    """

    def __init__(
        self, above: Sequence[Sequence[str]], columns: Sequence[int], titles: list[str], added: list[str]
    ) -> None:
        self._titles = titles
        self._added = added
        self._title = ""
        self._above = [_names(row) for row in above]
        self._wanted = list(columns)
        self._header = next((row for row in reversed(self._above) if self._identifies(row)), [])
        self._after_header = False
        self.columns = list(columns)
        """Where the wanted columns are in the rows that follow."""
        self.width: int | None = None
        """Of the latest header, if it is not the first one again."""

    def is_header(self, row: Sequence[str]) -> bool:
        """Whether a row names columns, or repeats a title. The rows below it are then read by its names."""
        after_header = self._after_header
        self._after_header = False
        title = self._title
        self._title = ""
        if len(row) > 2 and row[len(row) // 2][-1:].isdigit() and is_number(row[len(row) // 2]):
            return False
        names = _names(row)
        if names in self._above:
            if names == self._header:
                self.columns = list(self._wanted)
                self.width = None
                self._titles += [title] if title else []
            else:
                self._title = title
            self._after_header = True
            return True
        if sum(not is_missing(cell) for cell in row) < 3:
            self._title = title or ("" if row[0][:1].isdigit() else " ".join(row).strip()[:60])
            return False
        if any(map(is_number, row)):
            return False
        wanted = [self._header[column] for column in self._wanted if self._header]
        is_complete = bool(wanted) and all(names.count(name) == 1 for name in wanted)
        if row[0].startswith("#") and not is_complete:
            return False
        if not is_complete and after_header and self._above[-1:] != [self._header]:
            raise InputError(f"a later row of units differs: {_shown(row)}. Put each table in its own file.")
        if len(set(names) & set(self._header) - {""}) < 2 and not _has_axes(names):
            return False
        if not is_complete:
            raise InputError(
                f"a later header names other columns: {_shown(row)}. Put each table in its own file."
            )
        self.columns = [names.index(name) for name in wanted]
        self.width = len(row)
        self._titles += [title] if title else []
        self._added += [cell for cell, name in zip(row, names, strict=False) if name not in self._header]
        self._after_header = True
        return True

    def _identifies(self, names: list[str]) -> bool:
        """A row of units repeats itself, and a title is short."""
        own = [names[column] for column in self._wanted if column < len(names)]
        return len(set(own)) == len(self._wanted)


def _names(row: Sequence[str]) -> list[str]:
    names = [re.sub(r"[\s_#]+", "", cell.casefold()) for cell in row]
    while names and not names[-1]:
        names.pop()
    return names


def _has_axes(names: list[str]) -> bool:
    """Whether three names differ only by x, y and z."""
    return any(
        {f"{name[: x.start()]}{axis}{name[x.end() :]}" for axis in "yz"} <= set(names)
        for name in names
        for x in re.finditer("x", name)
    )


def _shown(row: Sequence[str]) -> str:
    return repr(", ".join(row)[:120])
