"""Gives each row of a table its time in seconds, from its clock or from a rate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from harcube.readers.advice import GIVE_RATE, Remedy, UnsettledError
from harcube.readers.columns.table import APPS, Layout, Triple
from harcube.readers.columns.unit_names import UNITS, parse_units
from harcube.readers.columns.unnamed import guess_columns
from harcube.readers.log import Log
from harcube.readers.opening.cells import Columns
from harcube.readers.opening.dates import DAY_S, Calendar, days_of, with_header_zone
from harcube.readers.opening.load import Kind, load_head
from harcube.readers.options import ReadOptions
from harcube.readers.timing import clocks
from harcube.signals.clock import BLOCK, blocks, median_step
from harcube.signals.zones import known_zone, offset_name

Take = tuple[tuple[str, str], ...]
"""What sets some rows apart from the others: pairs such as ("subject", "7")."""


def zone_of(take: Take) -> str | None:
    return known_zone(name) if (name := dict(take).get("zone")) else None


@dataclass
class Timing:
    times_s: np.ndarray
    calendar: Calendar | None = None
    unit_s: float = 1.0
    """Of the numbers in the time column."""


def require_clock(layout: Layout, options: ReadOptions) -> None:
    if options.rate_hz or layout.preamble.rate_hz or all(t.clock is not None for t in layout.triples):
        return
    guessed = guess_columns(layout.grid, layout.skip, options).clocks
    used = {*layout.roles.values(), *(column for triple in layout.triples for column in triple.columns)}
    remedies = [GIVE_RATE]
    if guessed and guessed[0] not in used and "time=" not in (options.columns or ""):
        remark = f"That takes {layout.shown(guessed[0])}, which rises steadily, for the time."
        remedies.insert(0, Remedy({"columns": f"time={guessed[0] + 1}"}, remark))
    raise UnsettledError("no time column was recognised.", *remedies)


def by_clock(
    layout: Layout,
    triple: Triple,
    times: np.ndarray,
    columns: Columns,
    takes: Mapping[Take, slice],
    options: ReadOptions,
    log: Log,
) -> Timing | None:
    """The time column in seconds, converted in place. None if it is too coarse, and a rate is known."""
    assert triple.clock is not None
    groups = takes.values()
    shown = layout.shown(triple.clock)
    is_stamped = triple.clock in columns.stamped
    calendar = columns.stamped.get(triple.clock)
    if is_stamped and calendar is None and layout.dates in columns.texts:
        calendar = _add_dates(times, columns, layout.dates, options, log)
    if not is_stamped:
        _blank_unset(times, shown, log)
        if period := max(clocks.unwrap(times[rows]) for rows in groups):
            log.notes.append(f"{shown} is a counter that wraps at {period:.12g}, and was made to run on.")
        if sum(clocks.spread_rounded(times[rows]) for rows in groups):
            log.notes.append(
                f"{shown} is rounded to a few digits, so rows that share a value were spaced evenly."
            )
    unit, why = ("s", "") if is_stamped else _stated_unit(layout, triple, times, options)
    sample = times[max(groups, key=lambda rows: rows.stop - rows.start)][:BLOCK]
    sample = sample[np.isfinite(sample)]
    rate_hz = options.rate_hz or layout.preamble.rate_hz
    scale, found = clocks.time_scale(sample, unit, rate_hz, shown)
    if not scale:
        if rate_hz is None:
            raise UnsettledError(f"{shown} is too coarse or too short to give a rate.", GIVE_RATE)
        log.warnings.append(f"{shown} is too coarse to use, so gaps cannot be seen.")
        return None
    log.notes.append(f"Time is in {shown}" + (found or (f", in {unit}, as {why}." if why else ".")))
    times *= scale
    sample *= scale
    _compare_rate(sample, options, log)
    if not is_stamped:
        calendar = clocks.numeric_calendar(float(np.median(sample)), scale)
    calendar = _in_stated_zone(calendar, layout, triple.clock)
    other = _anchor(layout, triple.clock, scale, options) if not calendar or calendar.absolute else None
    if other and not is_stamped and (not calendar or abs(other.shift_s - calendar.shift_s) > 2 * DAY_S):
        return Timing(times, other, scale)  # A sensor's counter can pass for a date.
    if calendar and calendar.absolute and other and not calendar.zone:
        calendar = replace(calendar, zone=_zone_beside(other))
    if calendar or is_stamped:
        calendar = _through_clock_changes(times, takes, calendar, options.tz, log) or other
    if not calendar and layout.preamble.calendar:
        calendar = clocks.shifted(layout.preamble.calendar, -sample[0] if abs(sample[0]) > 1 else 0.0)
    return Timing(times, calendar, scale)


def by_rate(layout: Layout, places: np.ndarray, options: ReadOptions, log: Log) -> Timing:
    """Times rows by a rate: `places`, their numbers as floats, become their times."""
    stated_hz = layout.preamble.rate_hz
    rate_hz = options.rate_hz or stated_hz or 1.0
    log.notes.append(
        f"Rows come at {rate_hz:g} Hz, as {'--rate-hz' if options.rate_hz else 'the file'} says."
    )
    if stated_hz and abs(rate_hz / stated_hz - 1) > 0.01:
        log.warnings.append(f"The file says {stated_hz:g} Hz, but --rate-hz says {rate_hz:g} and is used.")
    places /= rate_hz
    return Timing(places, layout.preamble.calendar)


def _stated_unit(layout: Layout, triple: Triple, times: np.ndarray, options: ReadOptions) -> tuple[str, str]:
    asked = parse_units(options.units).get("time")
    if asked and layout.format not in APPS:
        return asked, "--units says"
    if triple.clock_unit:
        return triple.clock_unit, "its header says"
    if layout.format == "sensorlogger" and np.nanmax(times[:BLOCK], initial=0) > 1e17:
        return "ns", "the app writes it"
    return asked or "", "--units says"


def _blank_unset(times: np.ndarray, shown: str, log: Log) -> None:
    """A row without a time may be written as 0 or -999. One or two are strays like any other."""
    least = np.fmin.reduce(times, initial=np.inf)
    if least > 0 or np.count_nonzero(times == least) <= 2:
        return
    rows = np.flatnonzero(times == least)
    # Unlike a clock that starts again, it then goes on from where it was.
    before = times[rows[(np.diff(rows, prepend=-2) > 1) & (rows > 0)] - 1]
    after = times[rows[(np.diff(rows, append=-2) != 1) & (rows < len(times) - 1)] + 1]
    step = median_step(times[:BLOCK])
    if step and len(rows) < len(times) and (np.append(before, after) - least > 20 * step).all():
        times[rows] = np.nan
        log.warnings.append(f"{len(rows)} rows left out, as {shown} is not set in them.")


def _add_dates(times_s: np.ndarray, columns: Columns, dates: int, options: ReadOptions, log: Log) -> Calendar:
    days_s = days_of(columns.texts[dates], options.date_order, log.notes, log.warnings) * DAY_S
    if len(columns.values[dates]) != len(times_s) or len(days_s) == 1 or np.isnan(days_s).any():
        times_s += days_s[columns.values[dates][0]] if np.isfinite(days_s[columns.values[dates][0]]) else 0
        return Calendar(False)
    for rows in blocks(len(times_s)):
        times_s[rows] = times_s[rows] % DAY_S + days_s[columns.values[dates][rows]]
    return Calendar(False)


def _compare_rate(sample_s: np.ndarray, options: ReadOptions, log: Log) -> None:
    if not options.rate_hz:
        return
    steps_s = np.diff(np.sort(sample_s))
    steps_s = steps_s[steps_s <= max(0.25, 5 * median_step(sample_s))]
    rate_hz = 1 / steps_s.mean() if steps_s.any() else options.rate_hz
    if not 0.95 < rate_hz / options.rate_hz < 1.05:
        log.warnings.append(
            f"The file gives {rate_hz:.4g} Hz, which is used, not the {options.rate_hz:g} of "
            "--rate-hz. To overrule its timestamps, add --columns time=none."
        )


def _in_stated_zone(calendar: Calendar | None, layout: Layout, clock: int) -> Calendar | None:
    """The header of the time or of the date may name UTC, and so may the lines above them."""
    dates = "" if layout.dates is None else layout.header[layout.dates]
    for text in (layout.header[clock], dates, layout.preamble.zone or ""):
        calendar = with_header_zone(calendar, text)
    return calendar


def _through_clock_changes(
    times_s: np.ndarray, takes: Mapping[Take, slice], calendar: Calendar | None, tz: str | None, log: Log
) -> Calendar | None:
    zones = [zone_of(take) or (calendar and calendar.zone) or tz or "" for take in takes]
    if calendar and not calendar.absolute and all(zones):
        times_s += calendar.shift_s
        for rows, zone in zip(takes.values(), zones, strict=True):
            clocks.to_instants(times_s[rows], zone)
        calendar = Calendar(True, zones[0])
    if sum(clocks.undo_clock_changes(times_s[rows], calendar) for rows in takes.values()):
        advice = " Pass --tz for true times of day after it." if calendar and not calendar.absolute else ""
        log.warnings.append(f"The clock was put back within the file, and is read as running on.{advice}")
    return calendar


def _anchor(layout: Layout, clock: int, scale: float, options: ReadOptions) -> Calendar | None:
    """The calendar that another time column gives to the first rows."""
    for column in (column for column in layout.other_clocks if column != clock):
        kinds: dict[int, Kind] = {} if layout.dates is None else {layout.dates: "text"}
        head = load_head(layout.grid, layout.skip, kinds | {clock: "time", column: "time"}, options)
        if head is None:
            continue
        calendar = head.stamped.get(column)
        if column in head.stamped and not calendar and layout.dates is not None:
            calendar = _add_dates(head.values[column], head, layout.dates, options, Log())
        known = np.isfinite(head.values[clock] + head.values[column])
        own_s = head.values[clock][known][:50] * scale
        other_s = head.values[column][known][:50]
        if column not in head.stamped and len(own_s):
            other_s = other_s * UNITS["time"][clocks.epoch_unit(other_s[0]) or "s"]
            # Nanoseconds since a phone started can be as large as milliseconds since 1970.
            keeps_pace = abs(np.ptp(other_s) - np.ptp(own_s)) < 1.5
            calendar = clocks.numeric_calendar(other_s[0], 1.0) if keeps_pace else None
        if (calendar := _in_stated_zone(calendar, layout, column)) and len(own_s):
            # The median evens out delays in delivery. Within a stamp's rounding, the first row's is as good.
            first_s, usual_s = other_s[0] - own_s[0], np.median(other_s - own_s)
            return clocks.shifted(calendar, float(first_s if abs(first_s - usual_s) < 1e-3 else usual_s))
    return None


def _zone_beside(other: Calendar) -> str | None:
    """A wall clock beside the instants is ahead of them by the offset from UTC."""
    offset_s = round(other.shift_s / 900) * 900
    is_offset = not other.absolute and 0 < abs(offset_s) <= 14 * 3600 and abs(other.shift_s - offset_s) < 2
    return offset_name(offset_s) if is_offset else other.zone
