"""Notes on the settings of a study that have no effect, so that none is ignored in silence."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, Protocol

import numpy as np

from harcube.analysis.cells import level_text
from harcube.analysis.words import listing
from harcube.errors import InputError
from harcube.features.virtual import VIRTUAL_SENSORS, real_and_virtual, virtual_sensors
from harcube.features.windows import Windows
from harcube.recipes.parts import KINDS, PARAMETER_OF_FIELD
from harcube.recipes.recipe import Cell, Recipe
from harcube.studies.precedence import reaches_members
from harcube.studies.resolve import cell_settings, overridden_fields, resolve
from harcube.studies.scope import Scope
from harcube.studies.settings import Settings
from harcube.studies.study import Study, Table

_MOST_NOTES_A_FACTOR = 3
_TABLE_NAMES = {"features": "features", "selector": "selectors", "classifier": "classifiers"}


class Resolved(Protocol):
    @property
    def levels(self) -> dict[str, Any]: ...
    @property
    def settings(self) -> Table: ...
    @property
    def cell(self) -> Cell: ...


def setting_notes(study: Study, scope: Scope, cells: Sequence[Resolved]) -> Iterator[str]:
    """On the fixed settings and named tables, given the cells that can run."""
    yield from _misnamed_tables(study)
    yield from _bypassed_tables(study, scope, cells)
    accounted_for = {"recipe"}  # Its own settings are judged one by one.
    for planned in cells:
        for role, part, field, value in overridden_fields(study, planned.settings):
            accounted_for.add(field)
            yield (
                f"[{_TABLE_NAMES[role]}.{part}] sets {field} = {level_text(value)}, which overrides the "
                f"recipe's {level_text(planned.settings[field])}. A factor overrides both."
            )
        if planned.settings.get("selector") == "none" and planned.cell.recipe.selector:
            yield "The statistical features are always reduced, so selector = none stands for reduction."
    for name, users in _recipe_users(study, cells).items():
        for key, value in (study.recipe if name is None else study.recipes[name]).items():
            if key not in accounted_for and value is not None and _is_ignored(study, scope, name, key, users):
                where = "" if name is None else f" in [recipes.{name}]"
                yield f"The setting {key} = {level_text(value)}{where} changes nothing: no cell uses it."
    for planned in cells:
        for reader in planned.cell.recipe.readers():
            yield from _idle_virtual_sensors(reader)
    yield from _idle_merges(scope, cells)
    yield from _too_many_folds(scope, cells)


def _misnamed_tables(study: Study) -> Iterator[str]:
    for role, tables in study.part_tables.items():
        for name, table in tables.items():
            if name not in KINDS[role] and not {"kind", "class", "function"} & table.keys():
                yield f"[{_TABLE_NAMES[role]}.{name}] changes nothing: no built-in part has that name."


def _bypassed_tables(study: Study, scope: Scope, cells: Sequence[Resolved]) -> Iterator[str]:
    """A table with a `kind` starts from that part's defaults, not from the table of that name."""
    for role, tables in study.part_tables.items():
        for name, table in tables.items():
            if not table or {"kind", "class", "function"} & table.keys():
                continue
            users = [own for own in cells if (role, name) in _kinds(own.cell.recipe)]
            others = {other: own for other, own in tables.items() if other != name}
            without = study.model_copy(update={_TABLE_NAMES[role]: others})
            is_renamed = any(own.get("kind") == name for own in others.values())
            if users and is_renamed and all(_is_same(without, scope, planned) for planned in users):
                yield (
                    f"[{_TABLE_NAMES[role]}.{name}] changes nothing: "
                    f'a table with kind = "{name}" does not take its options.'
                )


def _kinds(recipe: Recipe) -> set[tuple[str, str]]:
    return {(part.role, part.kind) for part in recipe.parts()}


def _is_same(changed: Study, scope: Scope, planned: Resolved) -> bool:
    try:
        return resolve(changed, cell_settings(changed, planned.levels), scope.rate_hz) == planned.cell
    except InputError:
        return False


def _recipe_users(study: Study, cells: Sequence[Resolved]) -> dict[str | None, list[Resolved]]:
    """The cells that each named recipe helps to make; under None, those of `[recipe]`."""

    def members(recipe: Recipe) -> list[str]:
        return [*recipe.members, *(name for own in recipe.members.values() for name in members(own))]

    users: dict[str | None, list[Resolved]] = {None: list(cells)}
    for planned in cells if study.recipes else ():
        names = [planned.settings.get("recipe"), *members(planned.cell.recipe)]
        for name in names:
            if name in study.recipes:
                users.setdefault(name, []).append(planned)
                if (base := study.recipes[name].get("recipe")) not in names:
                    names.append(base)
    return users


def _is_ignored(study: Study, scope: Scope, name: str | None, key: str, users: Sequence[Resolved]) -> bool:
    """Whether every cell is the same without the setting, and not because it says what would hold anyway."""
    table = dict(study.recipe if name is None else study.recipes[name])
    value = table.pop(key)
    change = {"recipe": table} if name is None else {"recipes": study.recipes | {name: table}}
    without = study.model_copy(update=change)
    defaults = {field: info.default for field, info in Settings.model_fields.items()}
    defaults |= {"rate_hz": scope.rate_hz, "seed": study.seed}
    option = PARAMETER_OF_FIELD.get(key, key.rpartition(".")[2])
    for planned in users:
        named = {} if name is None else {"recipe": name}
        if (defaults | cell_settings(without, planned.levels | named)).get(key) == value:
            return False
        is_member = name is not None and name != planned.settings.get("recipe")
        if (
            is_member
            and planned.cell.recipe.members
            and not reaches_members(key)
            and defaults.get(key) == value
        ):
            return False
        if any(part.options.get(option) == value for part in planned.cell.recipe.parts()):
            return False
        if not _is_same(without, scope, planned):
            return False
    return True


def _idle_virtual_sensors(recipe: Recipe) -> Iterator[str]:
    part = recipe.representation
    if part is None or "virtual" not in part.entry.fields:
        return
    kinds = virtual_sensors(part.options.get("virtual", "all"))
    if len(kinds) == len(VIRTUAL_SENSORS):  # All that there are, however many that is.
        return
    signal = recipe.signal
    channels = tuple(f"{sensor}_{axis}" for sensor in recipe.sensors for axis in signal.axes(sensor))
    window = Windows(np.zeros((1, len(channels), signal.size), np.float32), channels, signal.rate_hz)
    real = [name for name, _ in real_and_virtual(window, ())]
    for kind in kinds:
        if [name for name, _ in real_and_virtual(window, [kind])] == real:
            yield f"virtual = {kind} changes nothing: it adds no channel to {listing(real)}."


def _idle_merges(scope: Scope, cells: Sequence[Resolved]) -> Iterator[str]:
    labellings = {planned.settings.get("merge", "none"): planned.cell.labelling for planned in cells}
    for name, labelling in labellings.items():
        before = labelling.model_copy(update={"merges": labelling.merges[:-1]})
        if name != "none" and all(labelling.merged(own) == before.merged(own) for own in scope.activities):
            yield f"merge = {name} changes nothing: the data has none of the activities that it joins."


def _too_many_folds(scope: Scope, cells: Sequence[Resolved]) -> Iterator[str]:
    for split in {planned.cell.split for planned in cells}:
        if split.protocol == "group_kfold" and split.folds:
            people = len({unit.subject for unit in scope.at(split.positions_read)})
            if split.folds > people:
                yield f"folds = {split.folds} is more than the {people} subjects, so each is a fold."


def equal_levels(keys: np.ndarray, axis: int) -> dict[tuple[int, ...], list[tuple[int, ...]]]:
    """The sets of a factor's levels that share a key, each with the other factors' levels where they do.

    `keys` has an axis for each factor, and is empty where a cell has none.
    """
    found: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
    rows = np.moveaxis(keys, axis, -1)
    others = product(*map(range, rows.shape[:-1]))
    for where, row in zip(others, rows.reshape(-1, keys.shape[axis]).tolist(), strict=True):
        for key in dict.fromkeys(row):
            if key and row.count(key) > 1:
                found.setdefault(tuple(i for i, own in enumerate(row) if own == key), []).append(where)
    return found


def factor_notes(factors: Mapping[str, Sequence[Any]], keys: np.ndarray) -> Iterator[str]:
    """On levels that give the same cell, by the cells' keys."""
    for axis, (name, levels) in enumerate(factors.items()):
        others = {other: own for other, own in factors.items() if other != name}
        for same, places in list(equal_levels(keys, axis).items())[:_MOST_NOTES_A_FACTOR]:
            runnable = np.argwhere((keys.take(same, axis) != "").all(axis))
            where = "here" if len(places) == len(runnable) else _where(others, places, runnable)
            if len(same) == len(levels):
                yield f"The factor {name} changes nothing {where}: all its levels give the same recipe."
            else:
                yield f"The levels {_texts(levels, same)} of {name} give the same recipe {where}."


def _where(factors: Mapping[str, Sequence[Any]], places: list[tuple[int, ...]], every: np.ndarray) -> str:
    used = [sorted(set(column)) for column in zip(*places, strict=True)]
    conditions = [
        f"{name} = {' or '.join(level_text(levels[i]) for i in own)}"
        for (name, levels), own, column in zip(factors.items(), used, every.T, strict=True)
        if len(own) < len(set(column))
    ]
    covered = np.all([np.isin(column, own) for own, column in zip(used, every.T, strict=True)], axis=0).sum()
    some = ["in some cells"] * bool(covered > len(places))
    return " ".join(some + [f"where {' and '.join(conditions)}"] * bool(conditions))


def result_notes(
    factors: Mapping[str, Sequence[Any]], keys: np.ndarray, results: np.ndarray
) -> Iterator[str]:
    """On levels whose recipes differ, and whose `results` are still the same wherever both have one."""
    for axis, (name, levels) in enumerate(factors.items()):
        for same in list(equal_levels(results, axis))[:_MOST_NOTES_A_FACTOR]:
            own = results.take(same, axis)
            scored = (own != "").all(axis, keepdims=True)
            recipes = keys.take(same, axis)
            agree = (own == own.take([0], axis)) | ~scored
            if agree.all() and ((recipes != recipes.take([0], axis)) & scored).any():
                yield f"The levels {_texts(levels, same)} of {name} gave the same errors in every cell."


def _texts(levels: Sequence[Any], chosen: Sequence[int]) -> str:
    return listing([level_text(levels[i]) for i in chosen])
