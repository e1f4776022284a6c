"""Reading a cube: its factors, its levels, and its variables as plain arrays over the factors."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from harcube.errors import unknown_name
from harcube.evaluation import metrics as confusion_metrics

Level = str | int | float
Index = tuple[int, ...]

REPLICATE = "seed"
SCORES = (
    "f1_macro",
    "accuracy",
    "balanced_accuracy",
    "f_measure",
    "sensitivity",
    "specificity",
    "activity_f1_macro",
    "activity_accuracy",
    "known_rejected",
    "unknown_rejected",
)
COSTS = ("cost_us", "fit_s", "predict_s", "n_inputs", "n_windows")
LOWER_IS_BETTER = ("known_rejected", *COSTS)


def factors(cube: xr.Dataset) -> list[str]:
    return list(cube.attrs.get("factors", []))


def shape(cube: xr.Dataset) -> tuple[int, ...]:
    return tuple(cube.sizes[name] for name in factors(cube))


def levels(cube: xr.Dataset, dimension: str) -> list[Level]:
    return list(cube[dimension].values.tolist())


def level_text(level: object) -> str:
    if isinstance(level, bool):
        return str(level).lower()
    return f"{level:.12g}" if isinstance(level, float) else str(level)


def level_texts(cube: xr.Dataset, dimension: str) -> list[str]:
    return [level_text(level) for level in levels(cube, dimension)]


def grid(cube: xr.Dataset, name: str, missing: object = np.nan) -> np.ndarray:
    """A variable with the factors as its leading axes, or `missing` in every cell if the cube lacks it."""
    if name not in cube.data_vars:
        return np.full(shape(cube), missing)
    return np.asarray(cube[name].transpose(*factors(cube), ...).values)


def texts(cube: xr.Dataset, name: str) -> np.ndarray:
    return grid(cube, name, "").astype(object)


def is_ok(cube: xr.Dataset) -> np.ndarray:
    return np.asarray(texts(cube, "status") == "ok")


def subjects_overlap(cube: xr.Dataset) -> np.ndarray:
    """The scored cells with one person in both training and test."""
    return np.asarray(grid(cube, "flatters", False).astype(bool) & is_ok(cube))


def numbers(cube: xr.Dataset, name: str) -> np.ndarray:
    """A number for each cell; NaN unless the cell is ok."""
    return np.where(is_ok(cube), grid(cube, name).astype(float), np.nan)


def metrics(cube: xr.Dataset) -> list[str]:
    return [name for name in (*SCORES, *COSTS) if name in cube.data_vars]


def metric_name(cube: xr.Dataset, metric: str | None = None) -> str:
    """The metric asked for, or else the study's own."""
    name = str(cube.attrs.get("metric", "f1_macro")) if metric is None else metric
    if name not in metrics(cube):
        raise unknown_name("metric", name, metrics(cube))
    return name


def scorer(cube: xr.Dataset, metric: str) -> confusion_metrics.Metric:
    """The metric as a function of the cube's confusion matrices."""
    return confusion_metrics.scorer(metric, level_texts(cube, "true"))


def is_balanced(cube: xr.Dataset) -> np.ndarray:
    """The cells that effects may come from. The others of a partial run were picked for scoring well."""
    if cube.attrs.get("balanced_cells") is None:
        return np.ones(shape(cube), bool)
    mask = np.zeros(shape(cube), bool)
    mask.reshape(-1)[np.asarray(cube.attrs["balanced_cells"], int)] = True
    return mask


def effect_scores(cube: xr.Dataset, metric: str | None = None) -> np.ndarray:
    return np.where(is_balanced(cube), numbers(cube, metric_name(cube, metric)), np.nan)


def mean(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> np.ndarray:
    """The mean of what is not NaN; NaN, without a warning, where nothing is."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis=axis) / np.isfinite(values).sum(axis=axis))


def index_of(cube: xr.Dataset, flat: int | np.integer) -> Index:
    return tuple(int(i) for i in np.unravel_index(flat, shape(cube))) if factors(cube) else ()


def cell_levels(cube: xr.Dataset, index: Index) -> dict[str, Level]:
    return {name: levels(cube, name)[i] for name, i in zip(factors(cube), index, strict=True)}


def document(cube: xr.Dataset, name: str, index: Index) -> dict[str, Any]:
    """A cell's `settings` or `details`."""
    return dict(json.loads(texts(cube, name)[index] or "{}"))


def restrict(cube: xr.Dataset, kept: Mapping[str, Sequence[int]]) -> xr.Dataset:
    """The cube at some levels, given by position. Every factor stays a dimension."""
    part = cube.isel({name: list(positions) for name, positions in kept.items()})
    part.attrs = dict(cube.attrs)
    if cube.attrs.get("balanced_cells") is not None:
        mask = is_balanced(cube)
        for name, positions in kept.items():
            mask = mask.take(list(positions), axis=factors(cube).index(name))
        part.attrs["balanced_cells"] = np.flatnonzero(mask).tolist()
    return part


def check_factor(cube: xr.Dataset, name: str) -> None:
    if name not in factors(cube):
        raise unknown_name("factor", name, factors(cube))


def select(cube: xr.Dataset, where: Mapping[str, Sequence[Level] | Level] | None) -> xr.Dataset:
    """The cube at the levels that a user typed."""
    kept = {}
    for name, typed in (where or {}).items():
        check_factor(cube, name)
        wanted = [typed] if isinstance(typed, str | int | float) else typed
        kept[name] = sorted({_position(cube, name, level_text(level)) for level in wanted})
    return restrict(cube, kept)


def with_seeds(cube: xr.Dataset, cell: Mapping[str, Level]) -> xr.Dataset:
    """The cube at one cell, and at its replicates under the other seeds."""
    return select(cube, {name: level for name, level in cell.items() if name != REPLICATE})


def _position(cube: xr.Dataset, factor: str, typed: str) -> int:
    names = level_texts(cube, factor)
    if typed in names:
        return names.index(typed)
    for position, name in enumerate(names):
        if _meaning(name, factor) == _meaning(typed, factor):
            return position
    raise unknown_name(f"level of {factor}", typed, names)


def _meaning(text: str, factor: str) -> object:
    """Equal for `2` and `2.0`, and for the sensors `acc+gyro` and `gyro+acc`."""
    try:
        return float(text)
    except ValueError:
        return sorted(text.strip().split("+")) if factor == "sensors" else text.strip()
