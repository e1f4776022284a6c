"""Reads one export, of one or several files, into recordings."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from harcube.errors import InputError
from harcube.readers.decoding.grid import Grid
from harcube.readers.decoding.load import open_grids, reading
from harcube.readers.exports.apps import Extras, is_sensorreadout, read_extras, read_sensorreadout
from harcube.readers.exports.channels import Channel, Log, Take, load_channels
from harcube.readers.exports.identity import Identity
from harcube.readers.exports.layout import NO_SENSOR, Layout, NoMotionError, find_layout
from harcube.readers.exports.names import snake_case, split_file_name
from harcube.readers.exports.physics import settle
from harcube.readers.options import ReadOptions
from harcube.signals.clock import Stream
from harcube.signals.recording import UNLABELLED, Recording
from harcube.signals.uniform import Uniform, to_uniform

UNKNOWN = "unknown"


@dataclass
class ExportRecording(Recording):
    format: str = "table"
    native_rates_hz: dict[str, float] = field(default_factory=dict)


def read_export(
    name: str, files: tuple[Path, ...], identity: Identity, options: ReadOptions
) -> list[Recording]:
    with reading(name):
        if identity.problem:
            raise InputError(identity.problem)
        log = Log()
        extras = Extras()
        layouts: list[Layout] = []
        failures = []
        for grid in _grids(files, options):
            if options.format == "sensorreadout" or (not options.columns and is_sensorreadout(grid)):
                channels = read_sensorreadout(grid, extras, options, log)
                return _recordings(name, channels, "sensorreadout", extras, identity, options, log)
            with reading(grid.name if len(files) > 1 else name):
                try:
                    if not read_extras(grid, extras, options, log):
                        layouts.append(find_layout(grid, options))
                except NoMotionError as error:
                    failures.append(error)
                    if split_file_name(grid.name)[0]:
                        log.warnings.append(f"Left out {grid.name}: {error}")
        if not layouts:
            if len(files) == 1 and failures:
                raise failures[0]
            raise NoMotionError(
                "no file holds a motion sensor. Switch on the accelerometer and export again."
            )
        if len(files) == 1 and len(layouts) > 1 and not _one_sensor_each(layouts):
            sheets = [(f"{name}#{layout.grid.name}", [layout]) for layout in layouts]
            return [r for title, one in sheets for r in _read(title, one, extras, identity, options, Log())]
        return _read(name, layouts, extras, identity, options, log)


def detect_format(files: tuple[Path, ...], options: ReadOptions) -> str:
    """From the headers alone. Faults are left for `read_export` to report."""
    formats = [options.format or "table"]
    for path in () if options.format else files:
        try:
            with reading(path.name):
                for grid in open_grids(path, options):
                    formats.append(
                        "sensorreadout" if is_sensorreadout(grid) else find_layout(grid, options).format
                    )
        except InputError:
            continue
        if formats[-1] != "table":
            break
    return next((format for format in formats if format != "table"), "table")


def _grids(files: tuple[Path, ...], options: ReadOptions) -> Iterator[Grid]:
    for path in files:
        if len(files) == 1:
            yield from open_grids(path, options)
            continue
        with reading(path.name):
            grids = open_grids(path, options)
        yield from grids


def _one_sensor_each(layouts: list[Layout]) -> bool:
    """Whether a workbook's sheets are the sensors of one recording, not a recording each."""
    sensors = [(t.kind, t.rank) for layout in layouts for t in layout.triples]
    return len(set(sensors)) == len(sensors)


def _read(
    name: str, layouts: list[Layout], extras: Extras, identity: Identity, options: ReadOptions, log: Log
) -> list[Recording]:
    format = next((layout.format for layout in layouts if layout.format != "table"), "table")
    if format == "table" and extras.pauses_s is not None:
        format = options.format or "phyphox"  # a custom experiment, which names its columns freely
    _keep_best(layouts)
    channels = []
    for layout in filter(lambda layout: layout.triples, layouts):
        with reading(layout.grid.name if len(layouts) > 1 else name):
            channels += load_channels(layout, options, log)
        for index in range(len(channels)) if len(layouts) > 1 else ():
            if " of " not in channels[index].shown:
                channels[index].shown += f" of {layout.grid.name}"
    if format == "phyphox" and extras.pauses_s is None:
        log.notes.append(
            "phyphox's clock stops in a pause; only an export with meta/time.csv shows the joins."
        )
    return _recordings(name, channels, format, extras, identity, options, log)


def _keep_best(layouts: list[Layout]) -> None:
    """Drop a sensor's second-best columns, such as uncalibrated ones, before anything is loaded."""
    best: dict[str, int] = {}
    for layout in layouts:
        for triple in layout.triples:
            if layout.grid.sample(layout.skip, triple.columns[0]):
                best[triple.kind] = min(triple.rank, best.get(triple.kind, triple.rank))
    if best.get("acc") == 0:
        best["gravity"] = -1
    if best.keys() - {NO_SENSOR}:
        best[NO_SENSOR] = -1 if "acc" in best or "linacc" in best else 1
    for layout in layouts:
        layout.triples = [t for t in layout.triples if t.rank <= best.get(t.kind, t.rank)]


def _recordings(
    name: str,
    channels: list[Channel],
    format: str,
    extras: Extras,
    identity: Identity,
    options: ReadOptions,
    log: Log,
) -> list[Recording]:
    """Empties `channels`, so that each sensor's rows are freed once it is resampled."""
    takes = _by_take(settle(channels, format, extras.platform, options, log))
    channels.clear()
    if not takes:
        raise InputError(
            "no accelerometer, gyroscope or magnetometer has any values. "
            "Switch one on and export again, or name its columns with --columns."
        )
    if any("take" in dict(take) for take in takes):
        log.warnings.append("The clock starts again within the file, so each take is a recording of its own.")
    recordings: list[Recording] = []
    failures: list[InputError] = []
    for take, streams in takes.items():
        title = name if len(takes) == 1 else f"{name}#{'-'.join(value or UNKNOWN for _, value in take)}"
        try:
            uniform = to_uniform(_drain(streams), breaks_s=extras.pauses_s or (), name=title)
        except InputError as error:
            failures.append(error)
            continue
        own = Log(log.notes + uniform.notes, log.warnings + uniform.warnings, list(log.activities))
        if options.rate_hz and not 0.95 < uniform.rate_hz / options.rate_hz < 1.05:
            own.warnings.append(
                f"The file gives {uniform.rate_hz:.4g} Hz, which is used, not the {options.rate_hz:g} of "
                "--rate-hz. To overrule its timestamps, add --columns time=none."
            )
        recordings.append(_recording(title, uniform, format, dict(take), extras, identity, own))
    if not recordings:
        raise failures[0]
    recordings[0].warnings += [f"Left out {error}" for error in failures]
    return recordings


def _by_take(sensors: dict[str, Channel]) -> dict[Take, dict[str, Stream]]:
    takes: dict[Take, dict[str, Stream]] = {}
    keys = [take for channel in sensors.values() for take in channel.takes]
    for sensor, channel in sensors.items():
        for take, rows in channel.takes.items():
            key = max(keys, key=len) if len(keys) == len(sensors) else take
            takes.setdefault(key, {})[sensor] = channel.stream(rows)
    return takes


def _drain(streams: dict[str, Stream]) -> Iterator[tuple[str, Stream]]:
    """Each stream to be used up, with copies of the times and labels that a later one shares."""
    for sensor in list(streams):
        times_s, values, labels = streams.pop(sensor)
        if any(np.may_share_memory(times_s, other.times_s) for other in streams.values()):
            times_s = times_s.copy()
        if labels is not None and streams:
            labels = labels.copy()
        yield sensor, Stream(times_s, values, labels)


def _recording(
    name: str,
    uniform: Uniform,
    format: str,
    columns: dict[str, str],
    extras: Extras,
    identity: Identity,
    log: Log,
) -> Recording:
    facts = {key: value for key, value in columns.items() if value} | identity.fields
    log.notes += identity.notes
    for key in ("subject", "position"):
        if key in columns and key in identity.fields and columns[key] != facts[key]:
            log.warnings.append(f"The table's own {key}, {columns[key]!r}, is overruled by {facts[key]!r}.")
        if key not in facts:
            message = f"The {key} is {UNKNOWN!r}. Give it by a column, --{key}, --pattern or --manifest."
            (log.warnings if key in columns else log.notes).append(message)
    events = sorted(event for event in extras.events if np.isfinite(event[0]))
    for (start_s, label), (end_s, _) in zip(events, [*events[1:], (np.inf, "")], strict=False):
        uniform.label(start_s, end_s, log.code(label))
    if "activity" in facts:
        code = log.code(facts["activity"])
        if ((uniform.labels != code) & (uniform.labels != UNLABELLED)).any():
            log.warnings.append(f"The file's own labels are overruled by {facts['activity']!r}.")
        uniform.labels[:] = code
    elif identity.intervals:
        uniform.labels[:] = UNLABELLED
    if identity.intervals is not None:
        _label_intervals(uniform, identity, facts.get("subject", ""), log)
    if np.count_nonzero(uniform.labels[1:] != uniform.labels[:-1]) > max(20, len(uniform.labels) / 4):
        log.warnings.append("The label changes every few samples. Are several recordings' rows mixed?")
    used = [code for code in range(len(log.activities)) if (uniform.labels == code).any()]
    renumbered = np.full(len(log.activities) + 1, UNLABELLED, np.int16)
    renumbered[used] = range(len(used))
    hidden = ("subject", "position", "activity", "file", "take", "recording")
    return ExportRecording(
        name,
        facts.get("subject", UNKNOWN),
        snake_case(facts.get("position", "")) or UNKNOWN,
        uniform.rate_hz,
        uniform.sensors,
        renumbered[uniform.labels] if len(used) < len(log.activities) else uniform.labels,
        tuple(log.activities[code] for code in used),
        uniform.segments,
        {key: value for key, value in facts.items() if key not in hidden},
        list(dict.fromkeys(log.notes)),
        list(dict.fromkeys(log.warnings)),
        format,
        uniform.native_rates_hz,
    )


def _label_intervals(uniform: Uniform, identity: Identity, subject: str, log: Log) -> None:
    intervals = sorted(
        interval
        for interval in identity.intervals or ()
        if interval.subject in ("", subject) or (interval.file and not subject)
    )
    if not intervals:
        log.warnings.append("No labelled interval names this recording.")
        return
    last = uniform.segments[-1]
    length_s = last.start_s + (last.stop - last.start) / uniform.rate_hz
    starts, ends = np.array([interval[:2] for interval in intervals]).T
    # Seconds count from the first sample, as on a timeline, unless the file's own clock fits them better.
    inside = {
        origin: float(np.sum(np.clip(ends - origin, 0, length_s) - np.clip(starts - origin, 0, length_s)))
        for origin in (0.0, uniform.origin_s)
    }
    on_clock = inside[uniform.origin_s] > inside[0.0] + (min(abs(uniform.origin_s), 1) if inside[0.0] else 0)
    origin = uniform.origin_s if on_clock else 0.0
    if not inside[origin]:
        raise InputError(
            f"no labelled interval falls within its {length_s:.1f} s. "
            "Give seconds from the first sample, or times on the file's own clock and in its time zone."
        )
    log.notes.append(
        f"Labelled intervals count {'on the file’s clock' if on_clock else 'from the first sample'}."
    )
    if outside := np.count_nonzero((starts - origin >= length_s) | (ends - origin <= 0)):
        log.warnings.append(f"{outside} labelled intervals lie outside the recording.")
    if ends.max() - origin > 10 * length_s:
        log.warnings.append("A labelled interval ends long after the recording. Are its times in seconds?")
    if (starts[1:] < np.maximum.accumulate(ends)[:-1] - 1e-6).any():
        log.warnings.append("Labelled intervals overlap; there the one that starts later holds.")
    shift_s = uniform.origin_s - origin
    for interval in intervals:
        uniform.label(interval.start_s + shift_s, interval.end_s + shift_s, log.code(interval.activity))
