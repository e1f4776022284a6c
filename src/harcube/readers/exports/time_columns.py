"""Which column of a table times each sensor."""

import re
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from harcube.readers.decoding.dates import is_stamp
from harcube.readers.decoding.numbers import decimal_marks, is_number, to_number
from harcube.readers.exports.names import ANY_SENSOR, Name, sensor_of
from harcube.readers.exports.units import unit_of

# In order of preference, where clocks are equally fine.
_CLOCKS = (
    "timestampsincereboot|timesincestart",
    "t|ts|time|times|(unix|epoch|sensor|event|utc|local)?(time|timestamp|stamp)(utc)?|epoch?|unix|datetime",
    "(seconds|time)?elapsed(time|seconds)?|rel(ative)?time|uptime|s(ec(ond)?s?)?|ms|millis(econds)?|nanos(econds)?",
    "loggingtime|yyyymoddhhmisssss|date|zeit|tiempo|temps|tempo|tijd",
)
_CLOCK_UNIT = "(?:in)?(s|secs?|seconds|[mun]s|(?:milli|micro|nano)(?:s|seconds))"
_OWNER = f"(?P<owner>motion|{ANY_SENSOR})"


class Clock(NamedTuple):
    rank: int
    owner: str
    """The sensor that the column is named for, if any."""
    unit: str | None


def find_clocks(names: list[Name], samples: list[list[str]]) -> dict[int, Clock]:
    """By name; failing that, dates, or rising numbers with a unit of time or `time` in their name."""
    found = {column: clock for column, name in enumerate(names) if (clock := _named(name))}
    if found:
        return found
    for column, (name, cells) in enumerate(zip(names, samples, strict=True)):
        unit = unit_of("time", name.unit)
        dated = cells and all(is_stamp(cell) and not is_number(cell) for cell in cells[:20])
        if dated or ((unit or "time" in name.stem) and _rises(cells)):
            found[column] = Clock(len(_CLOCKS), "", unit)
    return found


def best_clock(kind: str, stem: str, clocks: dict[int, Clock], samples: list[list[str]]) -> int | None:
    """The sensor's own time column, or else the finest of those that are for all."""

    def owns(owner: str) -> bool:
        if stem.startswith("motion") or owner == "motion":
            return stem.startswith(owner)
        return (sensor_of(owner) or ("",))[0] == kind

    own = [column for column, clock in clocks.items() if clock.owner and owns(clock.owner)]
    usable = own or [column for column, clock in clocks.items() if not clock.owner] or list(clocks)
    ticks = {c: sum(is_number(cell) or is_stamp(cell) for cell in set(samples[c])) for c in usable}
    finest = max(ticks.values(), default=0)
    return min((c for c in usable if ticks[c] >= 0.9 * finest), key=lambda c: clocks[c].rank, default=None)


def is_clock_name(name: Name) -> bool:
    return _named(name) is not None


def _named(name: Name) -> Clock | None:
    text = name.stem + name.axis
    for rank, pattern in enumerate(_CLOCKS):
        clock = f"(?P<clock>{pattern})(?P<unit>{_CLOCK_UNIT})?"
        for form in (clock, _OWNER + clock, clock + _OWNER) if rank < 2 else (clock,):
            found = re.fullmatch(form, text)
            owner = found.groupdict().get("owner", "") if found else ""
            if found and len(owner) not in (1, 2):  # `aT` is a total, not a's time
                spelled = (found["unit"] or "").removeprefix("in") or found["clock"].replace("elapsed", "")
                return Clock(rank, owner, unit_of("time", name.unit or spelled))
    return None


def _rises(cells: list[str]) -> bool:
    with suppress(ValueError):
        mark = min(decimal_marks(cells), default=".")
        steps = [after - before for before, after in pairwise(to_number(cell, mark) for cell in cells)]
        return sum(step > 0 for step in steps) > 10 * sum(step < 0 for step in steps)
    return False
