"""What the files of a folder settle for each other: units, the order of dates, and the spelling of names."""

import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from harcube.errors import InputError
from harcube.readers.columns.names import split_file_name, squash
from harcube.readers.columns.table import APPS, NO_SENSOR, Layout
from harcube.readers.exports.contents import Contents, open_contents
from harcube.readers.exports.wearables import wearable_format
from harcube.readers.files import is_archive, unpacked
from harcube.readers.labels.identity import Identity
from harcube.readers.opening.dates import order_of
from harcube.readers.opening.load import Kind, first_bytes, load, reading
from harcube.readers.opening.text import TextGrid
from harcube.readers.options import ReadOptions
from harcube.readers.spelling import (
    activity_name,
    identifier,
    lookalike_warnings,
    merged_label_warnings,
    merged_spellings,
    snake_case,
)
from harcube.readers.units.physics import settle

_SAMPLE_ROWS = 10_000
_ENOUGH_FILES = 6
"""That show a unit. They are spread over the folder."""
_MOST_FILES = 40
_OPEN_DATE = re.compile(r"\d\d?([-./])\d\d?\1\d{4}(?!\d)|\d\d?/\d\d?/\d\d(?!\d)")
_NAMED: dict[str, Callable[[str], str]] = {
    "subject": identifier,
    "device": identifier,
    "position": snake_case,
    "activity": activity_name,
}

Finder = Callable[[Path], list[tuple[Path, ...]]]
"""Gives the files of each export in an unpacked archive."""


@dataclass
class _Look:
    """One export, as its first rows show it."""

    files: tuple[Path, ...]
    identity: Identity
    format: str = "table"
    layout: frozenset[tuple[str, str]] = frozenset()
    """Its sensors and the names of their columns: equal for files that one program wrote."""
    sheets: int = 0
    open_units: set[str] = field(default_factory=set)
    names: set[tuple[str, str]] = field(default_factory=set)
    dates: set[str] = field(default_factory=set)
    """Its first, if their spelling leaves the order of day and month open."""
    is_told_by_header: bool = False
    """Whether an export with the same first lines would look the same, and so need not be opened."""


def survey(
    exports: Sequence[tuple[tuple[Path, ...], Identity]], find: Finder, options: ReadOptions, *, deep: bool
) -> str:
    """Complete each export's identity, and return the first one's format. Faults are left for the reading.

    Without `deep`, only a workbook's sheets are compared.
    """
    looks = []
    seen: dict[object, _Look] = {}
    for files, identity in exports:
        heading = _heading(files) if len(exports) > 1 else None
        if heading in seen:
            look = replace(seen[heading], files=files, identity=identity, names=set())
        else:
            look = _look(files, identity, find, options, deep and len(exports) > 1)
            if heading and look.is_told_by_header:
                seen[heading] = look
        look.names |= {(role, name) for role, name in identity.fields.items() if role in _NAMED}
        look.names |= {("activity", interval.activity) for interval in identity.intervals or ()}
        looks.append(look)
    alike = defaultdict(list)
    for look in looks:
        if look.open_units and (deep or look.sheets > 1):
            alike[look.layout].append(look)
    for group in alike.values():
        units = _shown_units(group, find, options)
        for look in group:
            look.identity.units = units
    for layout in {look.layout for look in looks if look.dates and not options.date_order}:
        group = [look for look in looks if look.layout == layout and look.dates]
        order = order_of(sorted({date for look in group for date in look.dates}))
        for look in group:
            look.identity.date_order = order
    _spell_alike(looks)
    return looks[0].format


def _heading(files: tuple[Path, ...]) -> object:
    """The first line of each file and the sensor in its path, which files of one program share."""
    try:
        lines = (first_bytes(path, 4096).partition(b"\n")[0] for path in files)
        sensors = (tuple(split_file_name(part)[0] for part in path.parts[-2:]) for path in files)
        return tuple(zip(lines, sensors, strict=True))
    except (InputError, OSError, EOFError, zlib.error):
        return None


def _look(
    files: tuple[Path, ...], identity: Identity, find: Finder, options: ReadOptions, with_names: bool
) -> _Look:
    look = _Look(files, identity, wearable_format(files[0]) or options.format or "table")
    if wearable_format(files[0]) or (is_archive(files[0]) and (not with_names or _is_from_an_app(files[0]))):
        return look
    with suppress(InputError), reading(files[0].name):
        for contents in _opened(files, find, options, most_rows=1):
            look.format = contents.format
            look.sheets += 1
            look.dates |= {date for layout in contents.layouts for date in _open_dates(layout)}
            look.is_told_by_header = not (is_archive(files[0]) or look.dates) and _have_plain_headers(
                contents
            )
            for layout in contents.layouts:
                names = ((t.kind, squash(layout.header[t.columns[0]])) for t in layout.triples)
                look.layout |= frozenset(names)
                if contents.format not in APPS or contents.format == "phyphox":
                    kinds = ["acc" if t.kind == NO_SENSOR else t.kind for t in layout.triples if not t.unit]
                    look.open_units |= set(kinds) & {"acc", "gyro"}
                if with_names:
                    look.names |= _names_in(layout, identity, options)
    return look


def _have_plain_headers(contents: Contents) -> bool:
    """Whether each table is text with its header on the first line, and names nobody and nothing."""
    return bool(contents.layouts) and all(
        isinstance(own.grid, TextGrid) and own.skip == 1 and not own.roles.keys() & {"label", *_NAMED}
        for own in contents.layouts
    )


def _open_dates(layout: Layout) -> list[str]:
    columns = (column for column in (layout.dates, *layout.other_clocks) if column is not None)
    cells = (cell for column in columns for cell in layout.grid.sample(layout.skip, column)[:1])
    return [match[0] for match in map(_OPEN_DATE.match, cells) if match]


def _is_from_an_app(archive: Path) -> bool:
    """Whether it is an app's export, which names nobody, states its units and need not be unpacked."""
    try:
        with zipfile.ZipFile(archive) as packed:
            paths = [f"/{name}" for name in packed.namelist()]
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False
    return any(path.endswith(("/Metadata.csv", "/meta/device.csv")) for path in paths)


def _opened(
    files: tuple[Path, ...], find: Finder, options: ReadOptions, most_rows: int
) -> Iterator[Contents]:
    if not is_archive(files[0]):
        yield from open_contents(files[0].name, files, options, most_rows)
        return
    with unpacked(files[0]) as root:
        for inner in (inner for inner in find(root) if not wearable_format(inner[0])):
            with suppress(InputError):
                yield from open_contents(inner[0].name, inner, options, most_rows)


def _names_in(layout: Layout, identity: Identity, options: ReadOptions) -> set[tuple[str, str]]:
    columns = {role.replace("label", "activity"): column for role, column in layout.roles.items()}
    columns = {role: c for role, c in columns.items() if role in _NAMED and role not in identity.fields}
    first = {(role, cell) for role, c in columns.items() for cell in layout.grid.sample(layout.skip, c)}
    # Words get one name wherever they stand, so a column of them need not be read through.
    if not any(role == "activity" and any(map(str.isdigit, cell)) for role, cell in first):
        columns.pop("activity", None)
    if not columns:
        return first
    layout.grid.most_rows = None
    kinds: dict[int, Kind] = dict.fromkeys(columns.values(), "text")
    texts = load(layout.grid, layout.skip, kinds, options).texts
    return {pair for pair in first if pair[0] not in columns} | {
        (role, text) for role, column in columns.items() for text in texts[column] if text
    }


def _shown_units(group: list[_Look], find: Finder, options: ReadOptions) -> dict[str, str]:
    """The units on which all the files that show one agree."""
    stride = max(1, len(group) // _ENOUGH_FILES)
    spread = [look for first in range(stride) for look in group[first::stride]]
    shown: dict[str, list[str]] = {kind: [] for kind in sorted(group[0].open_units)}
    for look in spread[:_MOST_FILES]:
        with suppress(InputError), reading(look.files[0].name):
            for contents in _opened(look.files, find, options, _SAMPLE_ROWS):
                settle(contents.load(options), contents.format, None, {}, options, contents.log)
                for kind, units in shown.items():
                    units += contents.log.shown_units.get(kind, ())
        if all(len(units) >= _ENOUGH_FILES for units in shown.values()):
            break
    return {kind: units[0] for kind, units in shown.items() if len(set(units)) == 1}


def _spell_alike(looks: list[_Look]) -> None:
    written = {role: {name for look in looks for own, name in look.names if own == role} for role in _NAMED}
    spellings = {role: merged_spellings(map(spell, written[role])) for role, spell in _NAMED.items()}
    warnings = lookalike_warnings(map(identifier, written["subject"])) + merged_label_warnings(
        written["activity"]
    )
    for look in looks:
        for role, text in sorted(look.names):
            if (name := _NAMED[role](text)) in spellings[role]:
                look.identity.spellings[role, name] = spellings[role][name]
        look.identity.warnings = [
            warning for warning in warnings if any(repr(text) in warning for _, text in look.names)
        ]
