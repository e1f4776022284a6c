"""Which column of a table times each sensor."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from harcube.readers.columns.names import ANY_SENSOR, Name, sensor_of
from harcube.readers.columns.unit_names import unit_of
from harcube.readers.opening.dates import holds_stamps, is_stamp
from harcube.readers.opening.numbers import decimal_marks, is_number, to_number

# In order of preference, where clocks are equally fine.
_CLOCKS = (
    "timestampsincereboot|timesincestart",
    "ts|t|times|timestamps|(unix|epoch|sensor|event|utc|local)?(time|timestamp|stamp)(utc)?|epoch?|unix|"
    "datetime",
    "(seconds|time)?elapsed(time|seconds)?|rel(ative)?time|uptime|elapsedrealtime|"
    "s(ec(ond)?s?)?|ms|millis(econds)?|nanos(econds)?",
    "loggingtime|yyyymoddhhmisssss|date|zeit|tiempo|temps|tempo|tijd",
)
UNNAMED = len(_CLOCKS)
"""The rank of a clock that only its values show. Beside a named one, it can only give the date."""
_CLOCK_UNIT = "(?:in)?(s|secs?|seconds|[mun]s|(?:milli|micro|nano)(?:s|seconds))"
_OWNER = f"(?P<owner>motion|{ANY_SENSOR})"


class Clock(NamedTuple):
    rank: int
    owner: str
    """The sensor that the column is named for, if any."""
    unit: str | None


def find_clocks(names: list[Name], samples: list[list[str]]) -> dict[int, Clock]:
    """The time columns: by name, or else dates, or rising numbers with a unit or name of time."""
    named = {column: clock for column, name in enumerate(names) if (clock := _named(name))}
    found = dict(named)
    for column, (name, cells) in enumerate(zip(names, samples, strict=True)):
        unit = unit_of("time", name.unit)
        if column in named or (named and ((name.axis and sensor_of(name.stem)) or len(set(cells)) < 2)):
            continue
        if holds_stamps(cells) or ((unit or "time" in name.stem) and _rises(cells)):
            found[column] = Clock(UNNAMED, "", unit)
    return found


def best_clock(kind: str, stem: str, clocks: dict[int, Clock], samples: list[list[str]]) -> int | None:
    """The sensor's own time column, or else the finest of those that are for all."""

    def owns(owner: str) -> bool:
        if stem.startswith("motion") or owner == "motion":
            return stem.startswith(owner)
        return (sensor_of(owner) or ("",))[0] == kind

    own = [column for column, clock in clocks.items() if clock.owner and owns(clock.owner)]
    usable = own or [column for column, clock in clocks.items() if not clock.owner] or list(clocks)
    if len(usable) == 1:
        return usable[0]
    # Beside whole seconds, a column may hold only their fraction.
    usable = [column for column in usable if not _starts_again(samples[column])] or usable
    ticks = {c: sum(is_number(cell) or is_stamp(cell) for cell in set(samples[c])) for c in usable}
    finest = max(ticks.values(), default=0)
    return min((c for c in usable if ticks[c] >= 0.9 * finest), key=lambda c: clocks[c].rank, default=None)


def is_clock_name(name: Name) -> bool:
    return _named(name) is not None


@lru_cache(4096)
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


def _steps(cells: list[str]) -> np.ndarray:
    with suppress(ValueError):
        mark = min(decimal_marks(cells), default=".")
        return np.diff([to_number(cell, mark) for cell in cells])
    return np.empty(0)


def _rises(cells: list[str]) -> bool:
    steps = _steps(cells)
    return bool(np.count_nonzero(steps > 0) > 10 * np.count_nonzero(steps < 0))


def _starts_again(cells: list[str]) -> bool:
    """Whether a count falls from near a thousand, a million or a billion, more than once."""
    if not all(map(str.isdecimal, cells[:5])):
        return False
    steps = _steps(cells)
    return any(np.count_nonzero(np.abs(steps / period + 0.9) < 0.1) > 1 for period in (1e3, 1e6, 1e9))
