"""MATLAB's files as tables: MATLAB Mobile's timetables, and plain tables, matrices and vectors."""

import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from harcube.errors import InputError, one_line
from harcube.readers.opening.grid import Batches, CellGrid

_MOBILE_UNITS = {"Acceleration": "m/s^2", "AngularVelocity": "rad/s", "MagneticField": "uT"}
_FEWEST_ROWS = 5


def read_matlab(path: Path) -> list[CellGrid]:
    """A grid for each timetable, table or lone matrix, and one for all the arrays of each length."""
    grids: list[CellGrid] = []
    arrays: dict[int, dict[str, np.ndarray]] = defaultdict(dict)
    facts = []
    for name, value in _variables(_load(path)).items():
        if hasattr(value, "columns"):
            grids.append(_table(name, value))
        elif len(texts := _texts(value)) >= _FEWEST_ROWS:
            arrays[len(texts)][name] = np.array(texts, object)[:, None]
        elif not isinstance(value, np.ndarray) or value.dtype.kind not in "fiuMm" or value.ndim != 2:
            grids.append(Batches(name))
        elif max(value.shape) >= _FEWEST_ROWS:
            arrays[max(value.shape)][name] = value if len(value) >= value.shape[1] else value.T
        elif value.size == 1:
            facts.append(f"{name}: {value.item()}")
    for alike in arrays.values():
        grid = Batches(", ".join(alike))
        grid.append({key: column for name, array in alike.items() for key, column in _columns(name, array)})
        grids.append(grid)
    for own in grids:
        own.titles = facts
    return grids or [Batches(path.name)]


def _load(path: Path) -> dict[str, Any]:
    try:
        from matio import load_from_mat
    except ImportError as error:
        raise InputError("reading a .mat file needs mat-io. Run `pip install mat-io`.") from error
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about display formats, which do not matter here
            return dict(load_from_mat(str(path)))
    except MemoryError:
        raise
    except Exception as error:  # The library has no one error for a damaged file.
        raise InputError(f"the .mat file cannot be read ({one_line(error)}). Save it again.") from error


def _variables(found: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """With the fields of a struct as variables of their own."""
    variables: dict[str, Any] = {}
    for name, value in found.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1 and depth < 8:
            fields = {field: value[field].flat[0] for field in value.dtype.names}
            inner = _variables(fields, depth + 1)
            variables |= {key if len(found) == 1 else f"{name}.{key}": item for key, item in inner.items()}
        elif not name.startswith("__"):
            variables[name] = value
    return variables


def _texts(value: Any) -> list[str]:
    """Of a vector of strings, or a cell array of them, such as a label for each sample."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "OUT" or value.size not in value.shape:
        return []
    cells = [
        cell.tolist() if isinstance(cell, np.ndarray) and cell.dtype.kind == "U" else [cell]
        for cell in value.flat
    ]
    is_text = all(isinstance(line, str) for cell in cells for line in cell)
    return ["".join(cell) for cell in cells] if is_text else []


def _table(name: str, table: Any) -> CellGrid:
    columns = {str(key): table[key].to_numpy() for key in table.columns}
    if table.index.dtype.kind in "Mm":
        columns = dict([*_columns("time", table.index.to_numpy()[:, None]), *columns.items()])
    grid = Batches(name)
    grid.append(columns)
    grid.unit = _MOBILE_UNITS.get(name, "")
    grid.format = "matlab" if grid.unit else None
    return grid


def _columns(name: str, array: np.ndarray) -> list[tuple[str, np.ndarray]]:
    if array.dtype.kind == "m":
        return [(f"{name} (s)", array[:, 0] / np.timedelta64(1, "s"))]
    if array.shape[1] == 1:
        return [(name, array[:, 0])]
    if array.shape[1] == 3:
        return [(f"{name} {axis}", column) for axis, column in zip("xyz", array.T, strict=True)]
    return [(f"\0{name} {place}", column) for place, column in enumerate(array.T)]
