"""Which cells may be compared. Some factors change the question that a score answers, not the answer."""

import json
from collections.abc import Collection

import numpy as np
import xarray as xr

from harcube.analysis import cells

CONDITIONS = (
    "protocol",
    "target",
    "test_rotation",
    "transfer",
    "train_on",
    "test_on",
    "merge",
    "activity",
    "unknown",
)
# Protocols that test on new people and change nothing else, the usual one first.
NEW_PERSON_PROTOCOLS = ("loso", "leave_subject_out", "group_kfold", "general", "position_specific")


def conditions(cube: xr.Dataset) -> list[str]:
    """The conditions that the cube varies."""
    return [name for name in CONDITIONS if name in cells.factors(cube) and cube.sizes[name] > 1]


def question_factors(cube: xr.Dataset) -> list[str]:
    """The factors that no mean may run over: the conditions, and any that bring their own, as recipes can."""
    settings = [json.loads(text or "{}") for text in cells.texts(cube, "settings").flat]
    asked = np.reshape([repr([own.get(name) for name in CONDITIONS]) for own in settings], cells.shape(cube))
    return [
        name
        for axis, name in enumerate(cells.factors(cube))
        if name in conditions(cube) or (asked != asked.take([0], axis)).any()
    ]


def choices(cube: xr.Dataset) -> list[str]:
    """The factors that the cube varies and that a user is free to choose."""
    fixed = (*CONDITIONS, cells.REPLICATE)
    return [name for name in cells.factors(cube) if name not in fixed and cube.sizes[name] > 1]


def main_question(cube: xr.Dataset, *, free: Collection[str] = ()) -> xr.Dataset:
    """The cube with each condition but the `free` ones at one level: one that holds people out, if any."""
    for name in conditions(cube):
        if name not in free:
            cube = cells.restrict(cube, {name: [_main_level(cube, name)]})
    return cube if free else _without_other_questions(cube)


def _main_level(cube: xr.Dataset, name: str) -> int:
    others = tuple(axis for axis, factor in enumerate(cells.factors(cube)) if factor != name)
    scored = np.ravel(cells.is_ok(cube).any(axis=others))
    held_out = np.ravel((cells.is_ok(cube) & ~cells.subjects_overlap(cube)).any(axis=others))
    texts = cells.level_texts(cube, name)
    return min(range(len(texts)), key=lambda i: (not scored[i], not held_out[i], _protocol_rank(texts[i])))


def _protocol_rank(name: object) -> int:
    return NEW_PERSON_PROTOCOLS.index(name) if name in NEW_PERSON_PROTOCOLS else len(NEW_PERSON_PROTOCOLS)


def _without_other_questions(cube: xr.Dataset) -> xr.Dataset:
    """Skips the cells whose conditions, or overlap of subjects, differ from the main question's."""
    ok = cells.is_ok(cube).reshape(-1)
    overlapping = cells.subjects_overlap(cube).reshape(-1)
    settings = cells.texts(cube, "settings").reshape(-1)
    asked = {}
    for flat in np.flatnonzero(ok):
        fields = json.loads(settings[flat] or "{}")
        own = [fields.get(name) for name in CONDITIONS]
        asked[flat] = (bool(overlapping[flat]), _protocol_rank(fields.get("protocol")), own)
    if not asked:
        return cube
    main = min(asked.values(), key=lambda question: question[:2])
    status = cells.texts(cube, "status").reshape(-1)
    status[[flat for flat, question in asked.items() if question != main]] = "skipped"
    return cube.assign(status=(cells.factors(cube), status.reshape(cells.shape(cube))))


def pool_replicates(cube: xr.Dataset) -> xr.Dataset:
    """The mean over seeds, filed under the first seed. A lucky seed is not a better choice."""
    names = cells.factors(cube)
    if cells.REPLICATE not in names or cube.sizes[cells.REPLICATE] == 1:
        return cube
    axis = names.index(cells.REPLICATE)
    ok = cells.is_ok(cube)
    first_ok = np.expand_dims(ok.argmax(axis=axis), axis)
    pooled = cells.restrict(cube, {cells.REPLICATE: [0]})
    for name, variable in cube.data_vars.items():
        if not set(names) <= set(variable.dims):
            continue
        values = cells.grid(cube, str(name))
        extra = [dimension for dimension in variable.dims if dimension not in names]
        if values.dtype.kind == "f" or extra:
            counted = np.where(ok.reshape(ok.shape + (1,) * len(extra)), values, np.nan)
            values = np.expand_dims(cells.mean(counted, axis), axis)
        else:
            values = np.take_along_axis(values, first_ok, axis)
        pooled[name] = ([*names, *extra], values)
    return pooled
