"""A factor overrides every table of its study, those of parts and of an ensemble's members included."""

from collections.abc import Collection, Mapping
from typing import Any

from harcube.recipes.parts import KINDS, PARAMETER_OF_FIELD

Tables = Mapping[str, dict[str, Any]]
"""Named tables, such as those of `[selectors.<name>]`."""

_OF_THE_ENSEMBLE = ("recipe", "classifier", "members", "rejection", "smoothing", "balance")


def reaches_members(key: str) -> bool:
    """Whether an ensemble hands this setting on to its members, or keeps it for itself."""
    return key.partition(".")[0] not in _OF_THE_ENSEMBLE


def fields_set_by(role: str, name: str, table: Mapping[str, Any]) -> dict[str, str]:
    """The recipe fields that a part's named table sets too, each with the table's key for it."""
    is_custom = "class" in table or "function" in table
    entry = None if is_custom else KINDS[role].get(str(table.get("kind", name)))
    keys = {field: PARAMETER_OF_FIELD.get(field, field) for field in (entry.fields if entry else ())}
    return {field: key for field, key in keys.items() if key in table}


def drop_overridden(factors: Collection[str], recipes: Tables, parts: Mapping[str, Tables]) -> None:
    """Takes what the factors set out of the named tables.

    The tables then hold the same meaning when `train STUDY:best` fixes each factor at one level.
    """
    for recipe in recipes.values():
        for key in filter(reaches_members, factors):
            recipe.pop(key, None)
    for role, tables in parts.items():
        for name, table in tables.items():
            for field, key in (fields_set_by(role, name, table) | {"seed": "random_state"}).items():
                if field in factors:
                    table.pop(key, None)
