"""What the lines above a table say: its rate, its start, and the device that wrote it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from harcube.errors import InputError
from harcube.readers.columns.unit_names import UNITS, unit_of
from harcube.readers.opening.dates import CALENDAR_S, Calendar, parse_moment
from harcube.readers.opening.numbers import to_number
from harcube.signals.uniform import RATE_RANGE_HZ
from harcube.signals.zones import known_zone

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_BETWEEN = r"[\s:=;,\"]*"
_RATE_NAME = r"(?<![a-z])(?:(?:sampl\w*?|measurement|data)[ _]?)?(?:rate|freq(?:uency)?|fs|odr|sr|^\W*hz|fps)"
_HERTZ = r"(?:hz|гц|sps|(?:samples|1)? ?(?:/|per) ?s(?:ec(?:ond)?)?)"
_RATES = (
    re.compile(
        rf"{_RATE_NAME}[ _(\[]*(?:in )?{_HERTZ}?[)\]]?{_BETWEEN}{_NUMBER}[\s;,]*(k?)(?:{_HERTZ}|$|[;,])"
    ),
    re.compile(rf"(?<![\w.]){_NUMBER} ?(k?)(?:hz|гц|samples ?(?:/|per) ?s\w*)(?![a-z])"),
)
_STEP = re.compile(
    rf"(?:sampl\w*[ _]?(?:time|period|interval|rate)|interval|period|(?<![a-z])dt)[ _(\[]*(ms|us|s)?[)\]]?"
    rf"{_BETWEEN}{_NUMBER}(?![\d:]) ?([a-zμµ]*)"
)
_NOT_SAMPLING = re.compile(
    r"(filter|cut-?off|pass|bandwidth|heart|baud|gps|video|audio|camera|mag\w*|baro\w*|[lh]pf)\W*(\w+\W+)?$"
    r"|(respirat\w+|breathing|pulse|step|stride|stroke|cadence|metronome)[ _]?((rate|freq\w*)\W*|:\W*)?$"
)
_START = re.compile(
    r"\W*(?:recording |start(?:ed)? ?)?(?:start(?:ed)?|date ?time|date|time|recorded)(?: at| on)?\W+(.*)",
    re.I,
)
_DEVICES = {"geneactiv": "device type\\W+geneactiv", "actigraph": "created by actigraph"}


@dataclass(frozen=True)
class Preamble:
    rate_hz: float | None = None
    calendar: Calendar | None = None
    """Of a clock that starts at zero."""
    zone: str | None = None
    device: str | None = None


def read_preamble(lines: Sequence[str], date_order: str | None) -> Preamble:
    """Reads the rows above the header, given as `lines` with their cells joined by semicolons."""
    text = "\n".join(lines).lower()
    device = next((name for name, pattern in _DEVICES.items() if re.search(pattern, text)), None)
    if written := re.search(r"date format\W+([dmy])+\W([dmy])+\W([dmy])", text):
        date_order = date_order or "".join(written.groups())
    zone = None
    if named := re.search(r"time ?zone\W+((?:gmt|utc)(?: ?[+-][\d:]+)?|[a-z]+/[\w/]+)", text):
        zone = known_zone(named[1])
    return Preamble(stated_rate_hz(lines), _start(lines, date_order), zone, device)


def empatica_preamble(rows: Sequence[Sequence[str]]) -> Preamble | None:
    """Empatica's E4 writes its start three times in the first row, and its rate in the second."""
    filled = [[cell for cell in row if cell.strip()] for row in rows[:2]]
    try:
        (start_s,), (rate_hz,) = ({to_number(cell, None) for cell in row} for row in filled if len(row) == 3)
    except ValueError:
        return None
    if not (CALENDAR_S[0] < start_s < CALENDAR_S[1] and RATE_RANGE_HZ[0] <= rate_hz <= RATE_RANGE_HZ[1]):
        return None
    return Preamble(rate_hz, Calendar(True, None, start_s, first_take_only=True), None, "empatica")


def stated_rate_hz(lines: Sequence[str]) -> float | None:
    """The rate that the lines state; None if they give none, or several."""
    lines = [line.lower() for line in lines]
    named = _rates(lines, _RATES[0])
    for match in filter(None, map(_STEP.search, lines)):
        unit = unit_of("time", match[1] or match[3])
        if unit and (step_s := float(match[2].replace(",", ".")) * UNITS["time"][unit]):
            named.add(round(1 / step_s, 6))
    rates = {rate for rate in named if RATE_RANGE_HZ[0] <= rate <= RATE_RANGE_HZ[1]} or _rates(
        lines, _RATES[1]
    )
    return rates.pop() if len(rates) == 1 and RATE_RANGE_HZ[0] <= min(rates) <= RATE_RANGE_HZ[1] else None


def _rates(lines: Sequence[str], pattern: re.Pattern[str]) -> set[float]:
    return {
        float(match[1].replace(",", ".")) * (1000 if match[2] else 1)
        for line in lines
        for match in pattern.finditer(line)
        if not _NOT_SAMPLING.search(line[: match.start()]) and not re.search(r"ms\W*\d", match[0])
    }


def _start(lines: Sequence[str], date_order: str | None) -> Calendar | None:
    values = [match[1].split(";")[0].split(", ")[0] for line in lines if (match := _START.match(line))]
    dates = [value for value in values if ":" not in value]
    for value in (value for value in values if ":" in value):
        for text in (value, *(f"{day} {value}" for day in dates[:1])):
            try:
                if calendar := parse_moment(text.strip(), date_order):
                    return calendar
            except InputError:
                continue
    return None
