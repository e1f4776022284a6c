"""Who, where and what: from options, a path pattern, a manifest or labelled intervals."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from harcube.errors import InputError, unknown_name
from harcube.readers.decoding.grid import Grid
from harcube.readers.decoding.load import TABLE_SUFFIXES, Kind, load, open_grids, reading
from harcube.readers.exports.layout import ROLES
from harcube.readers.exports.names import UNITS, identifier, parse_name, snake_case, squash, unit_of
from harcube.readers.options import ReadOptions

FIELDS = ("subject", "position", "device", "activity")
_COLUMNS = {
    "file": "(file|recording|export)(name|path)?|path",
    "start": "(start|begin|from|onset)(time)?|t(ime)?start",
    "end": "(end|stop|to|until|offset)(time)?|t(ime)?(end|stop)",
    "activity": ROLES["label"],
    **{role: ROLES[role] for role in ("subject", "position", "device")},
}
_MORE_FIELDS = ("model", "orientation", "session", "trial")


class Interval(NamedTuple):
    start_s: float
    end_s: float
    activity: str
    file: str
    subject: str


@dataclass
class Identity:
    """What the user has said about one export."""

    fields: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    intervals: list[Interval] | None = None
    problem: str = ""
    """Why the export cannot be read as asked."""


class Directory:
    """The options' manifest, pattern and intervals, read once for all exports."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._pattern = _compile(options.pattern) if options.pattern else None
        self._rows: dict[str, dict[str, str]] = {}
        self._intervals: dict[str, list[Interval]] = {}
        self._used: set[str] = set()
        if options.manifest:
            with reading(str(options.manifest)):
                self._read_manifest(options.manifest)
        if options.labels:
            with reading(str(options.labels)):
                self._add_intervals(_read_table(options.labels, {"start", "end", "activity"}, options))

    def identify(self, paths: list[str], alone: bool) -> Identity:
        """`paths` are the export's own path and then those of its files, all absolute."""
        options = self._options
        identity = Identity()
        said = {f"--{name}": {name: value} for name in FIELDS if (value := getattr(options, name))}
        if self._pattern:
            match = next(filter(None, map(self._pattern.search, [_bare(paths[0]), *paths])), None)
            if match:
                said["--pattern"] = match.groupdict()
            else:
                identity.problem = f"its path does not fit --pattern {options.pattern!r}. Rename or move it."
        if options.manifest:
            if listed := _look_up(self._rows, paths):
                said["the manifest"] = self._rows[listed]
                self._used.add(listed)
            else:
                identity.problem = f"{options.manifest.name} does not list it. Add a row for it."
        origins = {name: origin for origin, fields in said.items() for name in fields}
        identity.fields = {name: identifier(said[origin][name]) for name, origin in origins.items()}
        identity.notes = [
            f"The {name} is {identity.fields[name]!r}, from {by}." for name, by in origins.items()
        ]
        if self._intervals:
            unnamed = self._intervals.get("", [])
            if not alone and not all(interval.subject for interval in unnamed):
                raise InputError("The labelled intervals do not say whose they are. Add a recording column.")
            listed = _look_up(self._intervals, paths)
            identity.intervals = unnamed + (self._intervals[listed] if listed else [])
        return identity

    def unused(self) -> list[str]:
        """The manifest's files that no export has matched."""
        return [row["file"] for key, row in self._rows.items() if key not in self._used]

    def _read_manifest(self, path: Path) -> None:
        rows = _read_table(path, {"file"}, self._options)
        timed = "start" in rows[0] and "end" in rows[0] and "activity" in rows[0]
        if timed:
            self._add_intervals(rows)
        for row in rows:
            skipped = ("start", "end", "activity") if timed else ("start", "end")
            fields = {name: value for name, value in row.items() if value and name not in skipped}
            if row["file"] and self._rows.setdefault(_key(row["file"]), fields) != fields:
                raise InputError(f"{row['file']!r} is listed twice, with different facts. Keep one row.")

    def _add_intervals(self, rows: list[dict[str, str]]) -> None:
        for number, row in enumerate(rows, 1):
            start_s = float(row["start"])
            end_s = float(row["end"])
            if not start_s <= end_s:
                raise InputError(f"interval {number} lacks a time or ends before it starts. Mend that row.")
            file = row.get("file", "")
            subject = identifier(row.get("subject", ""))
            self._intervals.setdefault(_key(file), []).append(
                Interval(start_s, end_s, row["activity"], file, subject)
            )


def is_table_of(path: Path, needed: set[str], options: ReadOptions) -> bool:
    try:
        with reading(path.name):
            return any(_header(grid, needed) for grid in open_grids(path, options))
    except InputError:
        return False


def _compile(pattern: str) -> re.Pattern[str]:
    """A pattern fits the end of a path."""
    seen: list[str] = []
    regex = ""
    tokens = re.split(r"(\{[^{}]*\}|\*\*/|\*|\?)", pattern.replace("\\", "/").removeprefix("./").strip("/"))
    for token, following in pairwise([*filter(None, tokens), ""]):
        if token.startswith("{") and token.endswith("}"):
            name = {"label": "activity"}.get(token[1:-1].lower(), token[1:-1].lower())
            if name not in FIELDS + _MORE_FIELDS:
                raise unknown_name("field in --pattern", name, FIELDS + _MORE_FIELDS)
            # Before a star, a field is one word: `{activity}*` takes walk from walk2.zip.
            body = "[^/]+?" if following != "*" else r"[^\W\d_]+" if name == "activity" else r"[^\W_]+"
            if name == "activity":  # it may hold the pattern's own separator, as in stairs_up_1.zip
                body = f"(?:stairs|walk(?:ing)?)[ _-](?:up|down)(?:[ _-]?stairs)?|{body}"
            regex += f"(?P={name})" if name in seen else f"(?P<{name}>{body})"
            seen.append(name)
        else:
            regex += {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}.get(token, re.escape(token))
    if not seen:
        raise InputError(f"--pattern {pattern!r} has no field. Write it as '{{subject}}/{{activity}}_*.zip'.")
    return re.compile(f"/{regex}$", re.IGNORECASE)


def _bare(path: str) -> str:
    suffixes = "|".join(map(re.escape, (*TABLE_SUFFIXES, ".zip", ".tar", ".tgz")))
    return re.sub(rf"({suffixes})(\.gz)?$", "", path, flags=re.IGNORECASE)


def _key(file: str) -> str:
    return identifier(file).replace("\\", "/").removeprefix("./").strip("/").lower()


def _look_up(table: dict, paths: list[str]) -> str | None:
    """The longest ending of an export's path that the table has, with or without its suffix."""
    for path in [paths[0], _bare(paths[0]), *paths[1:]]:
        parts = PurePosixPath(_key(path)).parts
        for start in range(len(parts)):
            if (ending := "/".join(parts[start:])) in table:
                return ending
    return None


def _header(grid: Grid, needed: set[str]) -> tuple[int, dict[str, int]] | None:
    for skip, row in enumerate(grid.head[:20], 1):
        found: dict[str, int] = {}
        for column, cell in enumerate(row):
            spellings = (squash(cell), parse_name(cell).stem)
            known = (n for n, pattern in _COLUMNS.items() if any(re.fullmatch(pattern, s) for s in spellings))
            if name := next(known, snake_case(cell) if snake_case(cell) in _MORE_FIELDS else None):
                found.setdefault(name, column)
        if needed <= found.keys() and len(found) > 1:
            return skip, found
    return None


def _read_table(path: Path, needed: set[str], options: ReadOptions) -> list[dict[str, str]]:
    """Rows by field; `start` and `end` in seconds."""
    for grid in open_grids(path, options):
        header = _header(grid, needed)
        if header and header[0] < len(grid.head):
            break
    else:
        wanted = (
            "file and subject, position, device or activity"
            if "file" in needed
            else "start_s, end_s, activity"
        )
        raise InputError(f"no rows were found under a header of {wanted}. Name the columns so.")
    skip, found = header
    kinds: dict[int, Kind] = {c: "time" if name in ("start", "end") else "text" for name, c in found.items()}
    columns = load(grid, skip, kinds, options)
    if columns.warnings:
        raise InputError(columns.warnings[0].replace("; they were left out.", ". Mend them."))
    table = {}
    for name, column in found.items():
        if kinds[column] == "text":
            table[name] = [columns.texts[column][code] for code in columns.values[column]]
        else:
            unit = unit_of("time", parse_name(grid.head[skip - 1][column]).unit)
            scale = (
                1.0
                if column in columns.in_seconds
                else UNITS["time"][unit or _epoch_unit(columns.values[column])]
            )
            table[name] = [repr(value) for value in (columns.values[column] * scale).tolist()]
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    rows = [row for row in rows if any(value not in ("", "nan") for value in row.values())]
    if not rows:
        raise InputError("the table has no rows. Fill it in.")
    return rows


def _epoch_unit(times: np.ndarray) -> str:
    size = float(np.median(np.nan_to_num(times))) if len(times) else 0.0
    return next((unit for unit in ("ms", "us", "ns") if 9e8 < size * UNITS["time"][unit] < 4e9), "s")
