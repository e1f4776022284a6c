"""Slices of a cohort's cube, for `harcube query`."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from harcube.daily.tables import Row, day_rows, plain, shown_variables
from harcube.daily.variables import DAY
from harcube.errors import InputError, unknown_name

_DIMENSIONS = ("subject", "day", "hour", "activity")
_OF_DAYS = ("subject", "day", "date", "weekday", "valid")
_FACTORS = tuple(dict.fromkeys(_OF_DAYS + _DIMENSIONS))


def query(
    cube: xr.Dataset,
    *,
    by: Sequence[str] = (),
    where: Mapping[str, Sequence[str]] | None = None,
    metric: str | None = None,
    top: int | None = None,
) -> list[Row]:
    """Each person-day, or the means over valid days for each level of `by`. `metric` sorts, largest first."""
    where = where or {}
    for name in {*by, *where} - set(_FACTORS):
        raise unknown_name("factor of a cohort", name, _FACTORS)
    if top is not None and top < 1:
        raise InputError(f"--top is {top}. Give 1 or more.")
    cube = cube.assign_coords(weekday=cube["date"].dt.strftime("%a"))
    is_chosen = cube["date"].notnull()
    for name, levels in where.items():
        is_chosen = is_chosen & _is_one_of(cube[name], levels)
    finer: list[str] = [name for name in ("hour", "activity") if name in {*by, *where}]
    if by or finer:
        is_chosen = is_chosen & (cube["valid"] | bool({"valid"} & {*by, *where}))
        rows = _means(cube, is_chosen, list(dict.fromkeys(by)) or ["subject", "date", *finer], finer)
    else:
        rows = day_rows(cube.assign_coords(date=cube["date"].where(is_chosen)))
    if metric and rows:
        if metric not in (names := [name for name in rows[0] if name not in _FACTORS]):
            raise unknown_name("metric", metric, names)
        rows.sort(key=lambda row: (row[metric] is not None, row[metric]), reverse=True)
    return rows[:top]


def _is_one_of(values: xr.DataArray, levels: Sequence[str]) -> xr.DataArray:
    words = values.values.astype("datetime64[D]" if values.name == "date" else object).astype(str)
    known = ["true", "false"] if values.name == "valid" else sorted(set(words.ravel()) - {"NaT", "nan"})
    if values.name == "valid":
        words, levels = np.char.lower(words), [level.lower() for level in levels]
    for level in set(levels) - set(known):
        raise unknown_name(str(values.name), level, known)
    return values.copy(data=np.isin(words, levels))


def _means(cube: xr.Dataset, is_chosen: xr.DataArray, by: list[str], finer: list[str]) -> list[Row]:
    names = [
        name
        for name in shown_variables(cube)
        if cube[name].dims == (*DAY, *finer) and cube[name].dtype.kind == "f"
    ]
    frame = cube[[*names, "valid"]].assign(is_chosen=is_chosen).to_dataframe([*DAY, *finer]).reset_index()
    frame = frame[frame["is_chosen"]].assign(days=lambda own: own.groupby(list(DAY)).ngroup())
    frame["date"] = frame["date"].dt.strftime("%Y-%m-%d")
    means = frame.groupby(by, sort="day" in by or "date" in by).agg(
        {"days": "nunique"} | dict.fromkeys(names, "mean")
    )
    return [
        {str(name): plain(value) for name, value in row.items()}
        for row in means.reset_index().to_dict("records")
    ]
