"""Finds a table's header, and which columns hold which sensor, clock and label."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from harcube.errors import InputError, unknown_name
from harcube.readers.decoding.grid import Grid
from harcube.readers.decoding.numbers import is_number
from harcube.readers.decoding.text import TextGrid
from harcube.readers.exports.names import (
    LOOSE,
    Name,
    parse_name,
    parse_pairs,
    sensor_in,
    sensor_of,
    split_file_name,
    squash,
    unit_of,
)
from harcube.readers.exports.time_columns import best_clock, find_clocks
from harcube.readers.options import ReadOptions

KINDS = ("acc", "linacc", "gravity", "gyro", "mag")
ROLES = {
    "subject": "(subject|participant|user|person|volunteer)(id|no|nr|number|name)?",
    "position": "(phone|body|sensor|device)?(position|placement)|bodylocation",
    "device": "device|phone",
    "recording": "(recording|trial|session|experiment|take)(id|no|nr|number|name)?",
    "label": "(activity)?labels?|activity(name|type)?|class|act|gt|groundtruth|activityid|annotation(text)?",
    "sensor": "sensor(type|name)?|type",
}
_TARGETS = ("time", *ROLES, *(f"{kind}_{part}" for kind in KINDS for part in ("x", "y", "z", "time")))
_EXAMPLE = "time=1,acc_x=2,acc_y=3,acc_z=4"
_BARE_AXES = (("", "x"), ("", "y"), ("", "z"))
NO_SENSOR = "unnamed"


class NoMotionError(InputError):
    """The table is about something else, or empty."""


@dataclass
class Triple:
    """The three columns of a sensor."""

    kind: str
    rank: int
    stem: str
    columns: tuple[int, ...]
    unit: str
    """As written in the header."""
    clock: int | None = None
    clock_unit: str | None = None


@dataclass
class Layout:
    grid: Grid
    format: str
    skip: int
    header: list[str]
    triples: list[Triple]
    roles: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def shown(self, column: int) -> str:
        return repr(self.header[column].strip()) if self.header[column].strip() else f"column {column + 1}"


def parse_columns(text: str | None) -> dict[str, str]:
    pairs = parse_pairs("--columns", text, "time=t,acc_x=ax")
    pairs = {"label" if target == "activity" else target: name for target, name in pairs.items()}
    for target in pairs:
        if target not in _TARGETS:
            raise unknown_name("name in --columns", target, _TARGETS)
    return pairs


def find_layout(grid: Grid, options: ReadOptions) -> Layout:
    if not grid.head:
        raise NoMotionError("the file is empty. Export the recording again.")
    asked = parse_columns(options.columns)
    first = next((index for index, row in enumerate(grid.head) if _is_data(row)), len(grid.head))
    # The header is the last row that fits before the data; a title may hold numbers too.
    texts = [index for index, row in enumerate(grid.head[:100]) if len(row) >= 3 and not _is_data(row)]
    texts = [index for index in texts if not _is_units(grid.head[index])]
    failure: InputError | None = None
    for index in [*reversed([i for i in texts if i < first]), *[i for i in texts if i > first], None]:
        header, skip = _header(grid, index) if index is not None else ([], first)
        try:
            layout = _recognise(grid, header, skip, asked, options.format)
        except InputError as error:
            failure = failure or error
            continue
        if layout:
            return layout
    if failure:
        raise failure
    above = [row for row in grid.head[:first] if len(row) >= 3]
    seen = f"among {', '.join(above[-1])[:120]!r}" if above else "as the table has no header"
    raise NoMotionError(f"no sensor's x, y and z columns were recognised, {seen}. Pass --columns {_EXAMPLE}.")


def _is_data(row: list[str]) -> bool:
    return sum(is_number(cell) for cell in row) >= 3


def _is_units(row: list[str]) -> bool:
    return sum(any(unit_of(kind, cell.strip(" ()[]")) for kind in KINDS) for cell in row) >= 3


def _header(grid: Grid, index: int) -> tuple[list[str], int]:
    """The header's cells, joined with a second row of units or axes, and the rows to skip."""
    header = grid.head[index]
    below = grid.head[index + 1] if index + 1 < len(grid.head) else []
    if _is_data(below) or not _is_units(below):
        return _with_groups(header, grid.head[index - 1] if index else []), index + 1
    units = [cell.strip(" ()[]") for cell in below] + [""] * len(header)
    return [
        f"{name} ({unit})" if squash(unit) and not parse_name(name).unit else name
        for name, unit in zip(header, units, strict=False)
    ], index + 2


def _with_groups(header: list[str], above: list[str]) -> list[str]:
    """Under merged cells such as `Accelerometer`, columns are named only x, y and z."""
    if len(above) < 2 or not any(sensor_of(parse_name(cell).stem) for cell in above):
        return header
    joined = []
    group = ""
    for name, cell in zip(header, above + [""] * len(header), strict=False):
        group = cell.strip() or group
        joined.append(f"{group} {name}" if parse_name(name)[:2] in _BARE_AXES else name.strip() or cell)
    return joined


def _recognise(
    grid: Grid, header: list[str], skip: int, asked: dict[str, str], format: str | None
) -> Layout | None:
    has_rows = skip < len(grid.head)
    named = len(header)
    header = header + [""] * (grid.body_width(skip) - named if has_rows else 0)
    names = [parse_name(cell) for cell in header]
    chosen = {target: _find(header, name) for target, name in asked.items()}
    layout = Layout(grid, format or _format(grid, header, names), skip, header, [])
    layout.triples = _triples(layout, names, chosen)
    if not layout.triples:
        return None
    if not has_rows:
        raise NoMotionError("the table has a header but no rows. Export the recording again.")
    if named:
        _check_width(layout, named)
    used = {column for triple in layout.triples for column in triple.columns} | set(chosen.values())
    # Without what stands in brackets, as in SensorLog's `label(N)`.
    free = {c: squash(re.split(r"[(\[]", cell)[0]) for c, cell in enumerate(header) if c not in used}
    for role, pattern in ROLES.items():
        found = [column for column, name in free.items() if re.fullmatch(pattern, name)]
        if layout.format == "sensorlog":  # its other columns are the phone's id and its own guess
            found = [column for column in found if free[column] == role]
        if role == "sensor":
            found = [c for c in found if free[c] != "type" or any(map(sensor_in, grid.sample(skip, c)))]
        found.sort(key=lambda column: (free[column].endswith("id"), not free[column].startswith(role)))
        if (column := chosen.get(role, found[0] if found else None)) is not None:
            layout.roles[role] = column
            if len(found) > 1 and role not in chosen:
                layout.warnings.append(
                    f"Took {layout.shown(column)} as the {role}; see --columns {role}=NAME."
                )
    _attach_clocks(layout, names, chosen)
    if not any(triple.kind == NO_SENSOR or not triple.stem for triple in layout.triples):
        layout.roles.pop("sensor", None)
    return layout


def _check_width(layout: Layout, named: int) -> None:
    """Where header and rows differ in length, the names may stand over the wrong values."""
    grid = layout.grid
    rows = layout.grid.head[layout.skip :]
    width = grid.body_width(layout.skip)
    wider = sum(any(cell.strip() for cell in row[named:]) for row in rows) > len(rows) / 2
    spaced = isinstance(grid, TextGrid) and grid.separator == " "
    torn = any(min(triple.columns) < width <= max(triple.columns) for triple in layout.triples)
    if wider or torn or (spaced and width != named):
        raise InputError(
            f"the header has {named} cells but the rows have {width}. "
            "Name every column, and do not separate by a sign that the values hold, such as a decimal comma."
        )
    if "".join(layout.header[max(map(len, rows)) :]).strip():
        layout.warnings.append("The header is longer than the rows. Check that each name is over its values.")


def _find(header: list[str], wanted: str) -> int | None:
    for same in (str.strip, squash, lambda cell: "".join(parse_name(cell)[:2])):
        found = [column for column, cell in enumerate(header) if same(cell) == same(wanted) != ""]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{len(found)} columns are named {wanted!r}. In --columns, give its number.")
    if wanted.lower() == "none":
        return None
    if wanted.isdecimal() and 1 <= int(wanted) <= len(header):
        return int(wanted) - 1
    if wanted.isdecimal() or not any(header):
        raise InputError(f"there is no column {wanted!r}. In --columns, count from 1 to {len(header)}.")
    raise unknown_name("column in --columns", wanted, filter(None, header))


def _format(grid: Grid, header: list[str], names: list[Name]) -> str:
    cells = {squash(cell) for cell in header}
    stems = {name.stem for name in names if name.axis}
    plain = {name.stem for name in names}
    if "secondselapsed" in cells and "time" in cells:
        return "sensorlogger"
    if (
        stems & {"accelerometeracceleration", "motionuseracceleration", "gyrorotation"}
        or "recordtime" in cells
    ):
        return "sensorlog"
    if "timesincestart" in plain:
        return "androsensor"
    toolbox = plain & {"at", "wt", "atotal", "wtotal"} or ("w" in stems and stems <= {"a", "w", "b"})
    if "gf" in stems or "ω" in stems or ("time" in cells and toolbox):
        return "physicstoolbox"
    own = {"", "acceleration", "linearacceleration", "gyroscope", "magneticfield", "gravity"}
    if stems and stems <= own and "times" in cells and all(len(name.unit) > 1 for name in names if name.axis):
        return "phyphox"
    return "table"


def _triples(layout: Layout, names: list[Name], chosen: dict[str, int | None]) -> list[Triple]:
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
            if any(len(columns) > 1 for columns in found.values()):
                raise InputError(
                    f"{layout.shown(found['x'][0])} occurs twice. Choose by number: --columns {_EXAMPLE}."
                )
            columns = tuple(found[axis][0] for axis in "xyz")
            triples.append(Triple(*meaning, key[0], columns, _unit(layout, meaning[0], columns, names)))
        elif (len(found) == 2 or len(key[0]) > 2) and meaning[0] != NO_SENSOR and meaning[1] < LOOSE:
            lacking.append((meaning[0], min(set("xyz") - set(found))))
    for kind, axis in lacking:
        message = f"{kind} has no {axis} column. Name it with --columns {kind}_{axis}=NAME."
        if kind == "acc" and not any(triple.kind == "acc" for triple in triples):
            raise InputError(message)
        layout.warnings.append(message)
    unknown = [found["x"][0] for key, found in axes.items() if len(found) == 3 and not meanings[key]]
    if unknown and not {triple.kind for triple in triples} & {"acc", "linacc", NO_SENSOR}:
        layout.warnings.append(f"If {layout.shown(unknown[0])} is acceleration, name it with --columns.")
    return triples


def _unit(layout: Layout, kind: str, columns: tuple[int, ...], names: list[Name]) -> str:
    written = [names[column].unit for column in columns if names[column].unit]
    if kind != NO_SENSOR and len({unit_of(kind, unit) for unit in written}) > 1:
        raise InputError(
            f"the axes of {kind} have different units ({', '.join(written)}). Convert them to one."
        )
    return written[0] if written else ""


def _meaning(layout: Layout, stem: str, unit: str) -> tuple[str, int] | None:
    """By the columns' name; else by the file's name; else by the unit."""
    telling = (len(unit) > 1 and "/" in unit) or unit.endswith("t") or unit == "g"
    by_unit = next((kind for kind in ("acc", "gyro", "mag") if telling and unit_of(kind, unit)), None)
    meaning = sensor_of(stem, loosely=True)
    if stem in ("", "value", "values"):
        meaning = split_file_name(layout.grid.name)[0]
        if not meaning or (by_unit and not unit_of(meaning[0], unit)):
            return by_unit or NO_SENSOR, 1
    elif stem == "g" and by_unit == "acc":
        return "gravity", 1
    elif stem == "rotation" and (layout.format == "sensorlog" or by_unit == "gyro"):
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


def _attach_clocks(layout: Layout, names: list[Name], chosen: dict[str, int | None]) -> None:
    samples = [layout.grid.sample(layout.skip, column) for column in range(len(names))]
    clocks = find_clocks(names, samples)
    # Tables side by side each have their own time column, named alike but for a number.
    alike = len({squash(layout.header[column]).rstrip("0123456789") for column in clocks}) == 1
    for triple in layout.triples:
        before = [column for column in clocks if column < triple.columns[0]]
        if key := next((key for key in (f"{triple.kind}_time", "time") if key in chosen), None):
            triple.clock = chosen[key]
        elif alike and before:
            triple.clock = before[-1]
        else:
            triple.clock = best_clock(triple.kind, triple.stem, clocks, samples)
        if triple.clock is not None:
            known = clocks.get(triple.clock)
            triple.clock_unit = known.unit if known else unit_of("time", names[triple.clock].unit)
