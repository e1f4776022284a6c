"""Finds the exports in a folder: which files belong together, and what each export is called."""

import os
import re
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from harcube.errors import InputError
from harcube.readers.decoding.load import TABLE_SUFFIXES, open_grids, reading
from harcube.readers.exports.export import detect_format, read_export
from harcube.readers.exports.identity import Directory, Identity, is_table_of
from harcube.readers.exports.layout import LOOSE, Triple, find_layout, parse_columns
from harcube.readers.exports.names import parse_units, split_file_name, squash
from harcube.readers.files import find, is_archive, unpacked
from harcube.readers.options import ReadOptions
from harcube.readers.part import Part
from harcube.signals.recording import Recording

_PROSE = re.compile(r"(readme|licen[cs]e|notes?|changelog)\b|~\$", re.IGNORECASE)
# The other files that apps write beside their motion sensors.
_COMPANIONS = re.compile(
    "metadata|annotation|tags|location.*|orientation|attitude|compass|barometer|pressure|light|proximity|"
    "microphone|pedometer|battery.*|brightness|network|bluetooth.*|wifi|heartrate|wristmotion|headphone|"
    "watch.*|activity|temperature|humidity"
)


class NoRecordingsError(InputError):
    """A folder holds nothing that looks like one."""


class _Export(NamedTuple):
    path: Path
    """The file, archive or folder that it is named for."""
    files: tuple[Path, ...]


def export_parts(path: Path, root: Path, options: ReadOptions) -> tuple[str, list[Part]]:
    """The format and parts of `path`, which is unpacked at `root`."""
    parse_columns(options.columns)
    parse_units(options.units)
    options = _with_tables_found(root, options)
    tables = tuple(table for table in (options.manifest, options.labels) if table)
    exports = [_Export(root, (root,))] if root.is_file() else _exports(root, tables, options)
    if not exports:
        raise NoRecordingsError(
            f"{path} holds no recordings. Pass CSV, Excel or Parquet files, or an app's zip."
        )
    directory = Directory(options)
    alone = len(exports) == 1
    top = Path(os.path.abspath(path))  # noqa: PTH100 - resolve() would rename links
    parts = []
    identities = []
    for export in exports:
        whole = export.path == root or (alone and root != path)
        name = top.name if whole else export.path.relative_to(root).as_posix()
        paths = [(top / inner.relative_to(root)).as_posix() for inner in (export.path, *export.files)]
        identities.append(directory.identify([top.as_posix(), *paths] if whole else paths, alone))
        packed = export.files == (export.path,) and is_archive(export.path)
        read = partial(_read_archive if packed else read_export, name, export.files, identities[-1], options)
        parts.append(Part(name, export.files + tables, read))
    if not alone and all(identity.problem for identity in identities):
        raise InputError(
            f"No recording in {path} can be identified. {parts[0].name}: {identities[0].problem}"
        )
    if not alone:
        parts += [Part(name, tables, partial(_missing, name)) for name in directory.unused()]
    return detect_format(exports[0].files, options) if alone else "folder", parts


def _with_tables_found(root: Path, options: ReadOptions) -> ReadOptions:
    """A folder's own manifest and labels count without being named."""
    for path in sorted(root.iterdir()) if root.is_dir() else ():
        stem = path.stem.lower() if path.suffix.lower() in TABLE_SUFFIXES else ""
        if stem == "manifest" and not options.manifest and is_table_of(path, {"file"}, options):
            options = replace(options, manifest=path)
        if stem == "labels" and not options.labels and is_table_of(path, {"start", "end"}, options):
            options = replace(options, labels=path)
    return options


def _exports(root: Path, tables: tuple[Path, ...], options: ReadOptions) -> list[_Export]:
    skipped = {table.resolve() for table in tables}
    folders: dict[Path, list[Path]] = defaultdict(list)
    exports = []
    for path in find(root, "*"):
        if is_archive(path):
            exports.append(_Export(path, (path,)))
        elif (
            path.name.lower().removesuffix(".gz").endswith(TABLE_SUFFIXES)
            and not _PROSE.match(path.name)
            and path.resolve() not in skipped
        ):
            folders[path.parent].append(path)
    metas = {
        folder.parent: folders.pop(folder)
        for folder in list(folders)
        if folder != root and folder.name.lower() == "meta" and folder.parent in folders
    }
    for folder, files in folders.items():
        exports += _in_folder(folder, files, metas.get(folder, []), options)
    # An archive inside an archive is a folder by now, and names the one export in it.
    for index, export in enumerate(exports):
        archive = next((up for up in export.path.parents if up.suffix.lower() == ".zip"), None)
        if archive and root in archive.parents and sum(archive in e.path.parents for e in exports) == 1:
            exports[index] = export._replace(path=archive)
    return sorted(exports)


def _in_folder(folder: Path, files: list[Path], meta: list[Path], options: ReadOptions) -> list[_Export]:
    """Files named alike but for their sensor are one export, as are all files beside phyphox's `meta`."""
    times = [path for path in meta if path.stem.lower() == "time"]
    if times or any(path.stem.lower() == "device" for path in meta):
        return [_Export(folder, (*files, *times))]
    named: dict[str, dict[tuple[str, int], Path]] = defaultdict(dict)
    others = []
    for path in files:
        sensor, rest = split_file_name(path.name)
        if not sensor or named[rest].setdefault(sensor, path) != path:
            others.append(path)
    sensors = [path for path in files if not _COMPANIONS.fullmatch(squash(path.stem))]
    if len(named) + len(set(others) & set(sensors)) > 1 and _renamed(sensors, options):
        return [_Export(folder, tuple(sensors))]
    exports = []
    if "" in named:
        own = list(named.pop("").values())
        named = {rest: group for rest, group in named.items() if not _COMPANIONS.fullmatch(rest)}
        kept = [path for path in others if squash(path.stem) in ("metadata", "annotation")]
        others = [path for path in others if path in sensors and (not kept or _triples(path, options))]
        single = len(own) == 1 and not kept
        exports.append(_Export(own[0] if single else folder, (*own, *kept)))
    exports += [_Export(next(iter(group.values())), tuple(group.values())) for group in named.values()]
    return exports + [_Export(path, (path,)) for path in others]


def _triples(path: Path, options: ReadOptions) -> list[Triple]:
    try:
        with reading(path.name):
            return [t for grid in open_grids(path, options) for t in find_layout(grid, options).triples]
    except InputError:
        return []


def _renamed(files: list[Path], options: ReadOptions) -> bool:
    """Whether these are one export under other names: a gyroscope, and another sensor in each other file."""
    found = [_triples(path, options) for path in files] if len(files) <= 6 else []
    if any(len(triples) != 1 for triples in found):
        return False
    # In another language, only the values will tell the accelerations apart.
    sensors = {(t.kind, t.stem if (t.kind, t.rank) == ("acc", LOOSE) else "") for (t,) in found}
    return len(sensors) == len(files) and ("gyro", "") in sensors


def _read_archive(
    name: str, files: tuple[Path, ...], identity: Identity, options: ReadOptions
) -> list[Recording]:
    if identity.problem:
        raise InputError(f"{name}: {identity.problem}")
    recordings: list[Recording] = []
    failures = []
    with unpacked(files[0]) as root:
        exports = _exports(root, (), options)
        for export in exports:
            inner = name if len(exports) == 1 else (name / export.path.relative_to(root)).as_posix()
            try:
                recordings += read_export(inner, export.files, identity, options)
            except InputError as error:
                failures.append(error)
    if not recordings:
        raise failures[0] if failures else InputError(f"{name}: it holds no tables. Export again, as CSV.")
    recordings[0].warnings += [f"Left out {error}" for error in failures]
    return recordings


def _missing(name: str) -> list[Recording]:
    raise InputError(f"{name}: the manifest lists it, but there is no such recording. Check its path.")
