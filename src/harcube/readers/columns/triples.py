"""Which three columns hold which sensor."""

from collections import defaultdict

from harcube.errors import InputError
from harcube.readers.advice import Remedy, UnsettledError
from harcube.readers.columns.names import LOOSE, Name, is_bare, parse_name, sensor_of, split_file_name
from harcube.readers.columns.table import KINDS, NO_SENSOR, Layout, Triple
from harcube.readers.columns.unit_names import unit_of
from harcube.readers.columns.unnamed import by_number

_DEVICE_MOTION = {"datamotion": "linacc", "datagravity": "gravity", "datarotation": "gyro"}
"""Of mindLAMP's events."""


def find_triples(layout: Layout, names: list[Name], chosen: dict[str, int | None]) -> list[Triple]:
    axes: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for column, name in enumerate(names):
        if name.axis and column not in chosen.values():
            # Columns named only X, Y, Z are told apart by their units.
            axes[name.stem, "" if name.stem else name.unit][name.axis].append(column)
    meanings = {
        key: _meaning(layout, key[0], names[min(min(found.values()))].unit) for key, found in axes.items()
    }
    triples = []
    asked = [kind for kind in KINDS if any(f"{kind}_{axis}" in chosen for axis in "xyz")]
    for kind in asked:
        own = next((axes[key] for key, meaning in meanings.items() if meaning and meaning[0] == kind), {})
        picked = [chosen.get(f"{kind}_{axis}", own.get(axis, [None])[0]) for axis in "xyz"]
        if any(chosen.get(f"{kind}_{axis}", 0) is None for axis in "xyz"):
            continue
        columns = tuple(column for column in picked if column is not None)
        if len(set(columns)) < 3:
            raise InputError(
                f"--columns must name three different columns as {kind}_x, {kind}_y and {kind}_z."
            )
        triples.append(Triple(kind, 1, kind, columns, _unit(layout, kind, columns, names)))
    lacking = []
    for key, found in axes.items():
        meaning = meanings[key]
        if not meaning or meaning[0] in asked or (asked and meaning[0] == NO_SENSOR):
            continue
        if len(found) == 3:
            columns = tuple(found[axis][0] for axis in "xyz")
            if any(len(own) > 1 for own in found.values()):
                kind = "acc" if meaning[0] == NO_SENSOR else meaning[0]
                remedy = Remedy({"columns": by_number(kind, columns)}, f"That takes the first for {kind}.")
                raise UnsettledError(f"{layout.shown(columns[0])} occurs twice.", remedy)
            triples.append(Triple(*meaning, key[0], columns, _unit(layout, meaning[0], columns, names)))
        elif (len(found) == 2 or len(key[0]) > 2) and meaning[0] != NO_SENSOR and meaning[1] < LOOSE:
            lacking.append((meaning[0], found))
    for kind, found in lacking:
        axis = min(set("xyz") - set(found))
        if kind == "acc" and not any(triple.kind == "acc" for triple in triples):
            raise UnsettledError(f"acc has no {axis} column.", *_beside(layout, axis, found))
        layout.warnings.append(f"{kind} has no {axis} column. Name it with --columns {kind}_{axis}=NAME.")
    unknown = [found["x"][0] for key, found in axes.items() if len(found) == 3 and not meanings[key]]
    if unknown and not {triple.kind for triple in triples} & {"acc", "linacc", NO_SENSOR}:
        layout.warnings.append(f"If {layout.shown(unknown[0])} is acceleration, name it with --columns.")
    return triples


def _beside(layout: Layout, axis: str, found: dict[str, list[int]]) -> list[Remedy]:
    """A misspelt axis stands where the other two leave room for it."""
    other, (place, *_) = next(iter(found.items()))
    column = place + "xyz".index(axis) - "xyz".index(other)
    if not 0 <= column < len(layout.header) or len(found) < 2:
        return []
    return [Remedy({"columns": f"acc_{axis}={column + 1}"}, f"That takes {layout.shown(column)} for it.")]


def _unit(layout: Layout, kind: str, columns: tuple[int, ...], names: list[Name]) -> str:
    written = [names[column].unit for column in columns if names[column].unit]
    if kind != NO_SENSOR and len({unit_of(kind, unit) for unit in written}) > 1:
        raise InputError(
            f"the axes of {kind} have different units ({', '.join(written)}). Convert them to one."
        )
    if layout.format == "edgeimpulse" and kind == "acc" and unit_of(kind, "".join(written[:1])) == "m/s^2":
        return ""  # Its data forwarder writes that whatever the values are in.
    return written[0] if written else layout.grid.unit


def _meaning(layout: Layout, stem: str, unit: str) -> tuple[str, int] | None:
    """By the columns' name; else by the file's name; else by the unit."""
    telling = (len(unit) > 1 and "/" in unit) or unit.endswith("t") or unit == "g"
    by_unit = next((kind for kind in ("acc", "gyro", "mag") if telling and unit_of(kind, unit)), None)
    if stem.startswith("data") and any(cell.startswith("data.gravity.") for cell in layout.header):
        stem = _DEVICE_MOTION.get(stem, stem)
    meaning = sensor_of(stem, loosely=True)
    if is_bare(stem):
        meaning = layout.grid.sensor or split_file_name(layout.grid.name)[0]
        if not meaning or (by_unit and not unit_of(meaning[0], unit)):
            return by_unit or NO_SENSOR, 1
    elif stem == "g" and by_unit == "acc":
        return "gravity", 1
    elif stem == "rotation" and (layout.format in ("sensorlog", "sensorlogger") or by_unit == "gyro"):
        return "gyro", 2
    elif not meaning:
        return (by_unit, LOOSE) if by_unit and unit != "rad" else None
    named_for, rest = split_file_name(layout.grid.name)
    if meaning == ("acc", 1) and named_for in (("linacc", 1), ("gravity", 1)) and not rest and stem:
        return named_for  # such as `Acceleration x` in Gravity.csv
    has_g_force = any(parse_name(cell).stem == "gf" for cell in layout.header) if stem == "a" else False
    if meaning == ("acc", 1) and (layout.format == "sensorlogger" or has_g_force):
        return "linacc", 1
    return meaning
