"""The levels of a study's factors."""

from typing import Any

from harcube.errors import InputError
from harcube.features.virtual import VIRTUAL_SENSORS
from harcube.recipes.parts import KINDS
from harcube.recipes.protocol_names import PROTOCOLS
from harcube.signals.spec import SENSORS
from harcube.studies.builtins import builtin_names
from harcube.studies.resolve import MERGES, cell_settings, resolve
from harcube.studies.scope import Scope
from harcube.studies.settings import Settings, fixed_levels
from harcube.studies.study import Study, is_option


def factor_levels(study: Study, scope: Scope) -> dict[str, list[Any]]:
    factors = {}
    for name, given in study.factors.items():
        levels = _of_the_data(study, scope, name) if given == "*" else given
        if "*" in levels and not is_option(name):
            levels = _with_each(levels, _of_the_data(study, scope, name))
        if not is_option(name):
            levels = ["+".join(level) if isinstance(level, list) else level for level in levels]
        if twice := [level for level in levels if levels.count(level) > 1]:
            raise InputError(f"The factor {name} lists {twice[0]!r} twice. Remove one.")
        factors[name] = levels
    return factors


def _with_each(listed: list[Any], of_the_data: list[Any]) -> list[Any]:
    """Replaces a "*" in a list by the data's levels. A lone level would only repeat "all"."""
    is_lone = len(of_the_data) == 1 and "all" in listed
    each = [] if is_lone else [level for level in of_the_data if level not in listed]
    return [level for given in listed for level in (each if given == "*" else [given])]


def check_levels(study: Study) -> None:
    """Finds a misspelt level before any data is downloaded or read."""
    named = {name: [level for level in levels if level != "*"] for name, levels in study.factors.items()}
    if any(named.get(name) == [] for name in ("recipe", "classifier")):
        return  # Without one of their levels, the rest may not make a whole cell.
    listed = {name: levels for name, levels in named.items() if levels}
    first = {name: levels[0] for name, levels in listed.items()}
    for change in [{}, *({name: level} for name, levels in listed.items() for level in levels[1:])]:
        resolve(study, cell_settings(study, first | change), data_rate_hz=50.0)


def builtin_levels() -> dict[str, list[Any]]:
    """Of each recipe field whose levels do not depend on the data."""
    levels = {name: list(fixed_levels(Settings, name)) for name in Settings.model_fields}
    levels |= {role: list(kinds) for role, kinds in KINDS.items()}
    levels |= {role: ["none", *KINDS[role]] for role in ("selector", "rejection")}
    levels |= {"sensors": list(SENSORS), "protocol": list(PROTOCOLS), "merge": list(MERGES)}
    levels["virtual"] = ["none", *VIRTUAL_SENSORS, "all"]
    levels["recipe"] = builtin_names("recipe")
    return {name: own for name, own in levels.items() if own}


def _of_the_data(study: Study, scope: Scope, name: str) -> list[Any]:
    levels: list[Any]
    match name:
        case "position":
            levels = scope.positions
        case "activity" | "unknown":
            levels = scope.activities
        case "sensors":
            levels = [s for s in SENSORS if all(s in block.sensors for block in scope.blocks.values())]
        case "train_on" | "test_on":
            attributes = study.factors.get("transfer") or [
                cell_settings(study, {}).get("transfer", "position")
            ]
            levels = scope.values(attributes[0]) if len(attributes) == 1 else []
        case "recipe" if study.recipes:
            levels = list(study.recipes)
        case "classifier":
            single = [kind for kind, entry in KINDS[name].items() if entry.takes != "members"]
            levels = list(dict.fromkeys([*single, *study.classifiers]))
        case _:
            levels = list(dict.fromkeys([*builtin_levels().get(name, ()), *study.part_tables.get(name, ())]))
    if not levels:
        raise InputError(f'"*" gives no levels for {name} here. List them.')
    return levels
