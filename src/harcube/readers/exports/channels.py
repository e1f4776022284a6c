"""Loads a layout's sensors, each with its times in seconds and its rows grouped into takes."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from harcube.errors import InputError
from harcube.readers.decoding.load import Columns, Kind, load
from harcube.readers.exports.layout import Layout, Triple
from harcube.readers.exports.names import UNITS, activity_name, identifier, parse_units, sensor_in, squash
from harcube.readers.options import ReadOptions
from harcube.signals.clock import BLOCK, Stream, median_step, restarts
from harcube.signals.recording import UNLABELLED

GROUPING = ("subject", "position", "device", "recording")
# Narrower than the factor of 1000 between units of time, so that at most one of them fits.
_LIKELY_HZ = (1.5, 900.0)
_PLACE = -1

Take = tuple[tuple[str, str], ...]
"""What sets some rows apart from the others: pairs such as ("subject", "7")."""


@dataclass
class Log:
    """What is learnt about an export while it is read."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    activities: list[str] = field(default_factory=list)

    def code(self, label: str) -> int:
        name = activity_name(label)
        if name and name not in self.activities:
            self.activities.append(name)
        return self.activities.index(name) if name else UNLABELLED


@dataclass
class Channel:
    """Three columns, still in the file's unit and with its signs."""

    kind: str
    rank: int
    stem: str
    unit: str
    shown: str
    times_s: np.ndarray
    values: np.ndarray
    labels: np.ndarray | None = None
    takes: dict[Take, slice] = field(default_factory=lambda: {(): slice(None)})
    written_as_dates: bool = False

    def stream(self, rows: slice) -> Stream:
        return Stream(
            self.times_s[rows], self.values[rows], None if self.labels is None else self.labels[rows]
        )


def load_channels(layout: Layout, options: ReadOptions, log: Log) -> list[Channel]:
    kinds: dict[int, Kind] = dict.fromkeys(layout.roles.values(), "text")
    for triple in layout.triples:
        if triple.clock is not None:
            kinds[triple.clock] = "time"
        elif options.rate_hz is None:
            raise InputError("no time column was recognised. Pass --rate-hz, or --columns time=NAME.")
        kinds |= dict.fromkeys(triple.columns, "number")
    if len(kinds) < len({triple.clock for triple in layout.triples} - {None}) + 3 * len(layout.triples):
        raise InputError("--columns gives one column two meanings. Name each column once.")
    columns = load(layout.grid, layout.skip, kinds, options)
    log.notes += columns.notes
    log.warnings += layout.warnings + columns.warnings
    log.notes += [f"The {role} is in {layout.shown(column)}." for role, column in layout.roles.items()]
    for role, column in layout.roles.items():
        _mend_names(columns.values[column], columns.texts[column], fill=role in GROUPING)
    groups, interleaved = _sort_into_groups(layout, columns)
    labels = None
    if "label" in layout.roles:
        codes = np.array([log.code(text) for text in columns.texts[layout.roles["label"]]], np.int16)
        labels = codes[columns.values[layout.roles["label"]]]
    clocks: dict[int | None, np.ndarray] = {}
    channels: list[Channel] = []
    for triple in layout.triples:
        values = np.empty((len(columns.values[triple.columns[0]]), 3), np.float32)
        for axis, column in enumerate(triple.columns):
            values[:, axis] = columns.values.pop(column)
        shown = ", ".join(map(layout.shown, triple.columns))
        if np.isnan(values[:, 0]).all() or np.isnan(values[:, 1]).all() or np.isnan(values[:, 2]).all():
            log.notes.append(f"No row fills {shown}.")
            continue
        if "sensor" in layout.roles:
            return _by_sensor(layout, triple, columns, values, labels, groups, options, log)
        if triple.clock not in clocks:
            times = None if triple.clock is None else columns.values[triple.clock]
            clocks[triple.clock] = _seconds(layout, triple, times, columns, groups, interleaved, options, log)
        values[np.isnan(clocks[triple.clock])] = np.nan  # such as a row of totals
        channel = Channel(
            triple.kind, triple.rank, triple.stem, triple.unit, shown, clocks[triple.clock], values
        )
        channel.labels = labels
        channel.written_as_dates = triple.clock in columns.in_seconds
        timed_alike = next((other for other in channels if other.times_s is channel.times_s), None)
        channel.takes = timed_alike.takes if timed_alike else _takes(channel, groups)
        channels.append(channel)
    return channels


def _mend_names(codes: np.ndarray, texts: list[str], *, fill: bool) -> None:
    """Complete a last row that was cut off. With `fill`, carry down a name that heads its rows alone."""
    if len(codes) > 1 and texts[codes[-2]].startswith(texts[codes[-1]]) and codes[-1] not in codes[:-1]:
        codes[-1] = codes[-2]
    if fill and "" in texts:
        named = np.flatnonzero(codes != texts.index(""))
        if len(named) and named[0] == 0 and (np.diff(named) > 1).all():
            codes[:] = np.repeat(codes[named], np.diff(named, append=len(codes)))


def _sort_into_groups(layout: Layout, columns: Columns) -> tuple[dict[Take, slice], bool]:
    """Put the rows of each subject, position, device and recording together.

    `columns.values[_PLACE]` then holds each row's place in the file, if any has moved.
    """
    roles = {role: layout.roles[role] for role in GROUPING if role in layout.roles}
    rows = len(next(iter(columns.values.values())))
    changed = np.zeros(max(rows - 1, 0), bool)
    for column in roles.values():
        changed |= columns.values[column][1:] != columns.values[column][:-1]
    starts = np.append(0, np.flatnonzero(changed) + 1)[:rows]
    lengths = np.diff(starts, append=rows)
    known: dict[Take, int] = {}
    run_codes = np.zeros(len(starts), np.int64)
    for column in roles.values():
        run_codes = run_codes * len(columns.texts[column]) + columns.values[column][starts]
    _, firsts, inverse = np.unique(run_codes, return_index=True, return_inverse=True)
    if len(firsts) > max(1, rows / 3):
        role = max(roles, key=lambda role: len(columns.texts[roles[role]]))
        raise InputError(
            f"the rows cannot be split by {role}, as {layout.shown(roles[role])} differs in nearly all. "
            f"Pass --columns {role}=none."
        )
    numbers = np.empty(len(firsts), np.int32)
    for index in np.argsort(firsts):
        row = starts[firsts[index]]
        take = tuple(
            (role, identifier(columns.texts[c][columns.values[c][row]])) for role, c in roles.items()
        )
        numbers[index] = known.setdefault(take, len(known))
    run_groups = numbers[inverse]
    if (np.diff(run_groups) < 0).any():
        order = np.argsort(np.repeat(run_groups, lengths), kind="stable")
        for column in columns.values:
            columns.values[column] = columns.values[column][order]
        columns.values[_PLACE] = order
    edges = np.append(0, np.cumsum(np.bincount(run_groups, lengths))).astype(int).tolist()
    groups = {take: slice(*edge) for take, edge in zip(known, pairwise(edges), strict=True)}
    return groups, len(starts) > rows / 3


def _by_sensor(
    layout: Layout,
    triple: Triple,
    columns: Columns,
    values: np.ndarray,
    labels: np.ndarray | None,
    groups: dict[Take, slice],
    options: ReadOptions,
    log: Log,
) -> list[Channel]:
    """A long table, in which a column tells each row's sensor."""
    column = layout.roles["sensor"]
    channels = []
    for code, text in enumerate(columns.texts[column]):
        meaning = sensor_in(text)
        if meaning is None:
            log.notes.append(f"Left out the rows of the sensor {text!r}.")
            continue
        rows = np.flatnonzero(columns.values[column] == code)
        own = {take: slice(*np.searchsorted(rows, [part.start, part.stop])) for take, part in groups.items()}
        raw = None if triple.clock is None else columns.values[triple.clock][rows]
        times = _seconds(layout, triple, raw, columns, own, True, options, log)
        channel = Channel(*meaning, squash(text), "", f"the rows of {text!r}", times, values[rows])
        channel.labels = None if labels is None else labels[rows]
        channel.takes = _takes(channel, own)
        channels.append(channel)
    if not channels:
        raise InputError(
            f"{layout.shown(column)} names no known sensor. Use acc and gyro, or --columns sensor=none."
        )
    return channels


def _takes(channel: Channel, groups: dict[Take, slice]) -> dict[Take, slice]:
    """Split each group where its clock starts again."""
    takes = {}
    for take, rows in groups.items():
        edges = [rows.start + row for row in restarts(channel.stream(rows))]
        for number, edge in enumerate(pairwise([rows.start, *edges, rows.stop]), 1):
            takes[(*take, ("take", str(number))) if edges else take] = slice(*edge)
    return takes


def _seconds(
    layout: Layout,
    triple: Triple,
    times: np.ndarray | None,
    columns: Columns,
    groups: dict[Take, slice],
    interleaved: bool,
    options: ReadOptions,
    log: Log,
) -> np.ndarray:
    """The time column in seconds, converted in place; or, failing that, the rows counted at `--rate-hz`."""
    if times is not None and triple.clock is not None:
        shown = layout.shown(triple.clock)
        asked = parse_units(options.units).get("time")
        if triple.clock in columns.in_seconds:
            unit = "s"
            why = ""
        elif triple.clock_unit and not (asked and layout.format == "table"):
            unit = triple.clock_unit
            why = "its header says"
        elif layout.format == "sensorlogger" and np.nanmax(times, initial=0) > 1e17:
            unit = "ns"
            why = "the app writes it"
        else:
            unit = asked or ""
            why = "--units says"
        sample = times[max(groups.values(), key=lambda rows: rows.stop - rows.start)][:BLOCK]
        scale, found = _time_scale(sample[np.isfinite(sample)], unit, options.rate_hz, shown)
        if scale:
            log.notes.append(f"Time is in {shown}" + (found or (f", in {unit}, as {why}." if why else ".")))
            times *= scale
            return times
        if options.rate_hz is None:
            raise InputError(f"{shown} is too coarse or too short to give a rate. Pass --rate-hz.")
        log.warnings.append(f"{shown} is too coarse to use, so gaps cannot be seen.")
    log.notes.append(f"Rows are {options.rate_hz:g} Hz apart, as --rate-hz says.")
    counted = np.arange(max(rows.stop for rows in groups.values()), dtype=np.float64)
    if not interleaved and _PLACE in columns.values:
        counted[:] = columns.values[_PLACE]  # a group that resumes later in the file has a gap
    counted /= options.rate_hz or 1
    return counted


def _time_scale(times: np.ndarray, unit: str, rate_hz: float | None, shown: str) -> tuple[float, str]:
    """Seconds in a unit of this clock, or 0 if it is of no use; and the reason, if it was inferred."""
    ordered = np.sort(times) if np.count_nonzero(np.diff(times) < 0) > len(times) / 5 else times
    tick = median_step(ordered)
    if not tick:
        return 0.0, ""
    per_tick = len(ordered) / (np.count_nonzero(np.diff(ordered)) + 1)
    size = abs(float(np.median(times)))
    scales = UNITS["time"]
    why = ""
    if not unit:
        steps = np.sort(np.diff(ordered))
        steps = steps[steps > 0]
        # The mean without gaps: rows that come in bursts would mislead the median.
        step = steps[steps <= steps[int(0.98 * (len(steps) - 1))]].mean() if len(steps) > 100 else tick
        rates = {name: per_tick / step / scales[name] for name in ("s", "ms", "us", "ns")}
        dated = [name for name in rates if 9e8 < size * scales[name] < 4e9]
        fitting = [name for name, rate in rates.items() if rate_hz and 0.5 < rate / rate_hz < 2]
        likely = [name for name, rate in rates.items() if _LIKELY_HZ[0] <= rate <= _LIKELY_HZ[1]]
        if 900 < rates["s"] < 1100:  # no finer unit can give that
            likely = ["s"]
        if per_tick > 2 and dated:
            likely = dated
        if not fitting and rate_hz and tick == per_tick == 1 and not dated:
            return 1 / rate_hz, f", which counts samples at the {rate_hz:g} Hz of --rate-hz."
        if 2e4 < size < 8e4 and tick < 2e-5:
            unit = "days"
            why = ", in days, as a spreadsheet counts them."
        elif found := fitting or likely or dated:
            unit = found[0]
            why = (
                f", in {unit}: no other unit gives a phone's rate. If that is wrong, pass --units time=UNIT."
            )
        elif per_tick > 2 and rate_hz:
            return 0.0, ""
        else:
            raise InputError(
                f"{shown} advances by {tick:g}, which does not tell its unit. "
                f"Pass --rate-hz if it counts samples, or else its unit, as in --units time=ms."
            )
    return (0.0, "") if per_tick > 2 and tick * scales[unit] > 1.5 else (scales[unit], why)
