"""Finds a table's header, and which columns hold which sensor, clock and label."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np

from harcube.errors import InputError, unknown_name
from harcube.readers.columns.names import (
    LOOSE,
    Name,
    is_bare,
    is_statistic,
    parse_name,
    sensor_in,
    sensor_of,
    split_file_name,
    squash,
    statistic_in,
)
from harcube.readers.columns.preamble import Preamble, empatica_preamble, read_preamble, stated_rate_hz
from harcube.readers.columns.roles import (
    ROLES,
    find_roles,
    may_tell_streams_apart,
    names_a_source,
    tells_streams_apart,
)
from harcube.readers.columns.table import KINDS, Layout, NoMotionError, Triple
from harcube.readers.columns.time_columns import UNNAMED, best_clock, find_clocks
from harcube.readers.columns.triples import find_triples
from harcube.readers.columns.unit_names import unit_of
from harcube.readers.columns.unnamed import by_number, guess_columns
from harcube.readers.opening.dates import is_date
from harcube.readers.opening.grid import CellGrid
from harcube.readers.opening.load import Kind, load_head
from harcube.readers.opening.numbers import is_number
from harcube.readers.opening.text import TextGrid
from harcube.readers.options import ReadOptions, parse_pairs

_TARGETS = ("time", *ROLES, *(f"{kind}_{part}" for kind in KINDS for part in ("x", "y", "z", "time")))
_BARE_AXES = (("", "x"), ("", "y"), ("", "z"))


def parse_columns(text: str | None) -> dict[str, str]:
    pairs = parse_pairs("--columns", text, "time=t,acc_x=ax")
    pairs = {"label" if target == "activity" else target: name for target, name in pairs.items()}
    for target in pairs:
        if target not in _TARGETS:
            raise unknown_name("name in --columns", target, _TARGETS)
    return pairs


def find_layout(grid: CellGrid, options: ReadOptions, *, paired: bool = False) -> Layout:
    """Finds a grid's layout. `paired` says that it is one of several, each named for its sensor."""
    if not grid.head:
        raise NoMotionError("the file is empty. Export the recording again.")
    asked = _for_own_sensor(parse_columns(options.columns), grid.name if paired else "")
    first = _first_data(grid.head)
    empatica = empatica_preamble(grid.head[first:])
    first += 2 if empatica else first < len(grid.head) and _numbers_columns(grid.head[first])
    failure: InputError | None = None
    for index in _header_rows(grid.head[:100], first):
        header, skip = _header(grid, index) if index is not None else ([], first)
        lines = [*grid.titles, *(";".join(row) for row in grid.head[: first if index is None else index])]
        preamble = empatica or read_preamble(lines, options.date_order)
        if index is None and not failure and not _names_a_sensor(asked) and first < len(grid.head):
            header = grid.header or _implied_header(grid, first, preamble, options)
        if not preamble.rate_hz:
            preamble = replace(preamble, rate_hz=stated_rate_hz([grid.name.replace("_", " ")]))
        try:
            layout = _recognise(grid, header, skip, asked, preamble, options)
        except InputError as error:
            failure = failure or error
            continue
        if layout:
            return layout
    if failure:
        raise failure
    above = [row for row in grid.head[:first] if len(row) >= 3]
    seen = f"among {', '.join(above[-1])[:120]!r}" if above else "as the table has no header"
    remedies = guess_columns(grid, first, options).remedies()
    hopeless = (
        "" if remedies else " No three columns look like a sensor's samples, so --columns cannot name them."
    )
    raise NoMotionError(f"no sensor's x, y and z columns were recognised, {seen}.{hopeless}", *remedies)


def _header_rows(rows: list[list[str]], first: int) -> Iterator[int | None]:
    """The rows that may be the header, the likeliest first; last, no header."""
    for index in (*reversed(range(min(first, len(rows)))), *range(first + 1, len(rows))):
        if len(rows[index]) >= 3 and not _is_data(rows[index]) and not _is_units(rows[index]):
            yield index
    yield None


def _names_a_sensor(asked: dict[str, str]) -> bool:
    return any(target.endswith(("_x", "_y", "_z")) for target in asked)


def _for_own_sensor(asked: dict[str, str], name: str) -> dict[str, str]:
    """Files for each sensor are laid out alike, so one sensor's columns in `--columns` serve for them all."""
    named_for = split_file_name(name)[0]
    kinds = {target.partition("_")[0] for target in asked} & set(KINDS)
    if not named_for or not kinds or (named_for[0] == "acc" and "linacc" in kinds):
        return asked
    source = named_for[0] if named_for[0] in kinds else min(kinds)
    return {
        target.replace(f"{source}_", f"{named_for[0]}_", 1): column
        for target, column in asked.items()
        if target.partition("_")[0] not in kinds - {source}
    }


def _first_data(rows: list[list[str]]) -> int:
    return next((index for index, row in enumerate(rows) if _is_data(row)), len(rows))


def _implied_header(grid: CellGrid, skip: int, preamble: Preamble, options: ReadOptions) -> list[str]:
    """For a table without one: a device's known columns, or `time, x, y, z` if nothing else can be meant."""
    width = grid.body_width(skip)
    if preamble.device == "geneactiv" and 7 < width < 12:
        raise InputError("its commas both separate values and mark decimals. Export it with decimal points.")
    if preamble.device == "geneactiv" and width > 7:
        raise InputError("its rows are GENEActiv's means over epochs, not samples. Export the raw data.")
    if preamble.device == "geneactiv":
        return ["time", "acc_x (g)", "acc_y (g)", "acc_z (g)", "lux", "button", "temperature"][:width]
    if preamble.device == "empatica":
        return [f"acc_{axis}" for axis in "xyz"]
    filled = sum(bool(grid.sample(skip, column)) for column in range(width))
    is_headed = skip and sum(bool(cell.strip()) for cell in grid.head[skip - 1]) == filled
    if (is_headed and not _numbers_columns(grid.head[skip - 1])) or filled not in (3, 4):
        return []
    guess = guess_columns(grid, skip, options)
    if (filled, guess.clocks, guess.triples) not in ((3, [], [(0, 1, 2)]), (4, [0], [(1, 2, 3)])):
        return []
    grid.notes.append("The table has no header, so its last three columns are taken for x, y and z.")
    return ["time", "x", "y", "z"][-filled:]


def _is_data(row: list[str]) -> bool:
    return len(list(islice(filter(is_number, row), 3))) == 3


def _numbers_columns(row: list[str]) -> bool:
    """Whether a row numbers the columns, as pandas does where they have no names."""
    cells = list(filter(None, row))
    return cells == list(map(str, range(len(cells))))


def _is_units(row: list[str]) -> bool:
    return sum(any(unit_of(kind, cell.strip(" ()[]")) for kind in KINDS) for cell in row) >= 3


def _header(grid: CellGrid, index: int) -> tuple[list[str], int]:
    """The header's cells, joined with a second row of units or axes, and the rows to skip."""
    header = grid.head[index]
    below = grid.head[index + 1] if index + 1 < len(grid.head) else []
    if sum(map(is_statistic, below)) >= 3:
        return [f"{name} {cell}" for name, cell in zip_longest(header, below, fillvalue="")], index + 2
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
    grid: CellGrid,
    header: list[str],
    skip: int,
    asked: dict[str, str],
    preamble: Preamble,
    options: ReadOptions,
) -> Layout | None:
    has_rows = skip < len(grid.head)
    named = len(header)
    header = header + [""] * (grid.body_width(skip) - named if has_rows else 0)
    statistics = {column: found for column, cell in enumerate(header) if (found := statistic_in(cell))}
    names = [Name("", "", "") if c in statistics else parse_name(cell) for c, cell in enumerate(header)]
    chosen = {target: _find(header, name) for target, name in asked.items()}
    given = (options.format or "").partition("-")[0]
    format = given or grid.format or preamble.device or _format(header, names)
    layout = Layout(grid, format, skip, header, [], preamble=preamble)
    layout.triples = find_triples(layout, names, chosen)
    edges = [c for c, name in enumerate(names) if re.fullmatch("win(dow)?(start|end)(time)?", name.stem)]
    if len(edges) > 1 and layout.triples and not chosen and not _repeats(grid.sample(skip, edges[0])):
        raise InputError(
            "each row has a window's start and end, so it is no sample. Pass the recording itself."
        )
    if len(statistics) >= 3 and all(_may_be_statistic(triple, header) for triple in layout.triples):
        raise InputError(
            f"its rows are statistics of windows, such as {layout.shown(min(statistics))}, not samples. "
            "Pass the recording that they were computed from."
        )
    if not layout.triples:
        return None
    if not has_rows:
        raise NoMotionError("the table has a header but no rows. Export the recording again.")
    if named:
        _check_width(layout, named)
    used = {column for triple in layout.triples for column in triple.columns} | set(chosen.values())
    if taken := sorted(statistics.keys() & used):
        layout.warnings.append(f"{layout.shown(taken[0])} is named like a statistic, but is read as samples.")
    _attach_clocks(layout, names, chosen)
    used |= {layout.dates, *layout.other_clocks, *(triple.clock for triple in layout.triples)}
    _attach_roles(layout, [column for column in range(len(header)) if column not in used], chosen, options)
    return layout


def _may_be_statistic(triple: Triple, header: list[str]) -> bool:
    """Beside `acc_x_mean`, a name such as `acc_x_slope` is one more."""
    name = squash(header[triple.columns[0]])
    return triple.rank == LOOSE and not any(name in squash(cell) for cell in header if statistic_in(cell))


def _repeats(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells) / 2


def _attach_roles(
    layout: Layout, free: list[int], chosen: dict[str, int | None], options: ReadOptions
) -> None:
    # Without what stands in brackets, as in SensorLog's `label(N)`.
    names = {column: squash(re.split(r"[(\[]", layout.header[column])[0]) for column in free}
    samples = {column: layout.grid.sample(layout.skip, column) for column in free}
    for role, found in find_roles(names, samples, layout.format).items():
        if (column := chosen.get(role, found[0] if found else None)) is not None:
            layout.roles[role] = column
            if len(found) > 1 and role not in chosen:
                layout.warnings.append(
                    f"Took {layout.shown(column)} as the {role}; see --columns {role}=NAME."
                )
    tags = set(samples.get(layout.roles.get("sensor", -1), ()))
    is_mixed = len(layout.triples) == 1 and len(set(map(sensor_in, tags)) - {None}) > 1
    if not is_mixed and "sensor" not in chosen and not any(is_bare(triple.stem) for triple in layout.triples):
        layout.roles.pop("sensor", None)
    unused = [column for column in free if column not in layout.roles.values() and samples[column]]
    if layout.format != "table":
        return
    if "recording" not in chosen and (mixed := _mixing_column(layout, unused, names, options)) is not None:
        layout.roles["stream"] = mixed
        unused.remove(mixed)
    if not any(triple.kind == "gyro" for triple in layout.triples):
        turning = [column for column in unused if re.search("gyr|^rot(?!ationvec)|angular", names[column])]
        if len(turning) == 3:
            layout.warnings.append(
                f"Left out {', '.join(map(layout.shown, turning))}. If they are a gyroscope's x, y and z, "
                f"pass --columns {by_number('gyro', tuple(turning))}."
            )
    if unused:
        more = f" and {len(unused) - 8} more" if len(unused) > 8 else ""
        layout.notes.append(f"Not used: {', '.join(map(layout.shown, unused[:8]))}{more}.")


def _mixing_column(
    layout: Layout, unused: list[int], names: dict[int, str], options: ReadOptions
) -> int | None:
    grid = layout.grid
    candidates = [column for column in unused if may_tell_streams_apart(grid.sample(layout.skip, column))]
    # A second person or device may join further down.
    later = (c for c in unused if names_a_source(names[c], grid.sample(layout.skip, c)))
    fallback = None if layout.roles.keys() - {"label"} else next(later, None)
    if not candidates:
        return fallback
    triple = layout.triples[0]
    known = [column for role, column in layout.roles.items() if role != "label"]
    kinds: dict[int, Kind] = dict.fromkeys([*candidates, *known], "text")
    kinds |= dict.fromkeys(triple.columns, "number")
    if triple.clock is not None:
        kinds[triple.clock] = "time"
    if (head := load_head(grid, layout.skip, kinds, options)) is None or len(kinds) < len(candidates) + 3:
        return fallback
    rows = np.ones(len(head.values[candidates[0]]), bool)
    for column in known:  # what these tell apart needs no other column
        rows &= head.values[column] == head.values[column][:1]
    values = np.stack([head.values[column][rows] for column in triple.columns], axis=1)
    times = None if triple.clock is None else head.values[triple.clock][rows]
    for column in candidates:
        if tells_streams_apart(names[column], head.texts[column], head.values[column][rows], times, values):
            return column
    return fallback


def _check_width(layout: Layout, named: int) -> None:
    """Checks that header and rows are equally long, or names may stand over the wrong values."""
    grid = layout.grid
    rows = layout.grid.head[layout.skip :]
    width = grid.body_width(layout.skip)
    longest = max(map(len, rows))
    wider = longest > named and sum(bool("".join(row[named:]).strip()) for row in rows) > len(rows) / 2
    spaced = isinstance(grid, TextGrid) and grid.separator == " "
    torn = any(min(triple.columns) < width <= max(triple.columns) for triple in layout.triples)
    if wider or torn or (spaced and width != named):
        raise InputError(
            f"the header has {named} cells but the rows have {width}. "
            "Name every column, and do not separate by a sign that the values hold, such as a decimal comma."
        )
    if "".join(layout.header[longest:]).strip():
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


def _format(header: list[str], names: list[Name]) -> str:
    cells = {squash(cell) for cell in header}
    stems = {name.stem for name in names if name.axis}
    plain = {name.stem for name in names}
    if "secondselapsed" in cells and ("time" in cells or _is_sensor_loggers(names)):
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


def _is_sensor_loggers(names: list[Name]) -> bool:
    """Its combined table spells each sensor out, and its own files have z first."""
    axes = [name for name in names if name.axis and not name.unit]
    return "accelerometer" in {name.stem for name in axes} or [name[:2] for name in axes] == [
        *_BARE_AXES[::-1]
    ]


def _attach_clocks(layout: Layout, names: list[Name], chosen: dict[str, int | None]) -> None:
    samples = [layout.grid.sample(layout.skip, column) for column in range(len(names))]
    clocks = find_clocks(names, samples)
    firsts = {column: cells[0] for column, cells in enumerate(samples) if cells}
    dates = [c for c, cell in firsts.items() if not is_number(cell) or names[c].stem in ("date", "day")]
    dates = [column for column in dates if is_date(firsts[column])]
    if dates and clocks.keys() - set(dates):
        layout.dates = dates[0]
        clocks = {column: clock for column, clock in clocks.items() if column not in dates}
    layout.other_clocks = list(clocks)
    clocks = {column: clock for column, clock in clocks.items() if clock.rank < UNNAMED} or clocks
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
