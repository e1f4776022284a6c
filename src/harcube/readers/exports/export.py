"""Reads one export, of one or several files, into recordings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from harcube.errors import InputError
from harcube.readers.advice import advised
from harcube.readers.exports.contents import Contents, open_contents
from harcube.readers.labels.identity import Identity
from harcube.readers.labels.intervals import label_intervals
from harcube.readers.log import Log
from harcube.readers.opening.dates import Calendar
from harcube.readers.opening.load import reading
from harcube.readers.options import ReadOptions
from harcube.readers.spelling import (
    lookalike_warnings,
    merged_label_warnings,
    merged_spellings,
    snake_case,
)
from harcube.readers.timing.channels import Channel
from harcube.readers.timing.clocks import start_of
from harcube.readers.timing.row_times import Take, zone_of
from harcube.readers.units.physics import settle
from harcube.signals.clock import LoggedRows, blocks
from harcube.signals.recording import SENSOR_UNITS, UNLABELLED, Recording, Segment
from harcube.signals.uniform import Uniform, to_uniform

UNKNOWN = "unknown"
_HELD = "one value is held"
_TRIAL_ROWS = 200_000
_NOT_ATTRIBUTES = ("subject", "position", "activity", "file", "take", "recording", "stream", "zone")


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
        if identity.date_order:
            options = replace(options, date_order=identity.date_order)
        trial = partial(_read, name, files, replace(identity, intervals=None), most_rows=_TRIAL_ROWS)
        return advised(partial(_read, name, files, identity, options), trial, options)


def _read(
    name: str, files: tuple[Path, ...], identity: Identity, options: ReadOptions, most_rows: int | None = None
) -> list[Recording]:
    recordings: list[Recording] = []
    failures: list[InputError] = []
    with reading(name):
        sheets = open_contents(name, files, options, most_rows)
    for contents in sheets:
        try:
            with reading(contents.title):
                recordings += _recordings(contents, identity, options, failures)
        except InputError as error:
            if len(sheets) == 1:
                raise
            failures.append(error)
    if not recordings:
        raise failures[0]
    recordings[0].warnings += [f"Left out {error}" for error in failures]
    _spell_alike(recordings, identity.spellings)
    return recordings


def _recordings(
    contents: Contents, identity: Identity, options: ReadOptions, failures: list[InputError]
) -> list[Recording]:
    log = contents.log
    extras = contents.extras
    if identity.intervals is None and "activity" not in identity.fields:
        identity = replace(identity, intervals=extras.intervals)
    sensors = settle(contents.load(options), contents.format, extras.platform, identity.units, options, log)
    if not sensors:
        raise InputError(
            "no accelerometer, gyroscope or magnetometer has any values. Switch one on and export again."
        )
    leading = min(sensors, key=list(SENSOR_UNITS).index)
    calendar = extras.calendar or sensors[leading].calendar
    unit_s = sensors[leading].clock_unit_s
    takes = _by_take(sensors)
    del sensors
    if any("take" in dict(take) for take in takes):
        log.warnings.append("The clock starts again within the file, so each take is a recording of its own.")
    recordings: list[Recording] = []
    for take, streams in takes.items():
        title = contents.title
        if len(takes) > 1:
            title += f"#{'-'.join(value or UNKNOWN for _, value in take)}"
        try:
            uniform = to_uniform(_drain(streams), breaks_s=extras.pauses_s or (), name=title, partial=True)
        except InputError as error:
            failures.append(error)
            continue
        own = log.copy()
        own.notes += uniform.notes + identity.notes
        own.warnings += [text for text in uniform.warnings if not (extras.holds_at_rest and _HELD in text)]
        own.warnings += identity.warnings
        facts = _facts(dict(take), identity, own)
        zone = options.tz or zone_of(take) or extras.zone or (calendar.zone if calendar else None)
        _label(uniform, contents, facts, own)
        if identity.intervals is not None:
            named = [one for one in identity.intervals if title.lower().endswith(one.part)]
            _label_apart(
                uniform,
                replace(identity, intervals=named),
                facts,
                calendar,
                zone,
                unit_s,
                len(takes) == 1,
                own,
            )
        recordings.append(_recording(title, uniform, contents.format, facts, own))
        _place_in_time(recordings[-1], uniform.origin_s, contents, calendar, zone, options)
        calendar = None if calendar and calendar.first_take_only else calendar
    return recordings


def _by_take(sensors: dict[str, Channel]) -> dict[Take, dict[str, LoggedRows]]:
    takes: dict[Take, dict[str, LoggedRows]] = {}
    keys = [take for channel in sensors.values() for take in channel.takes]
    for sensor in [sensor for sensor in SENSOR_UNITS if sensor in sensors]:
        for take, rows in sensors[sensor].takes.items():
            key = max(keys, key=len) if len(keys) == len(sensors) else take
            takes.setdefault(key, {})[sensor] = sensors[sensor].stream(rows)
    return takes


def _drain(streams: dict[str, LoggedRows]) -> Iterator[tuple[str, LoggedRows]]:
    """Each stream to be used up. Times that a later one shares are lent, to be copied only if need be."""
    for sensor in list(streams):
        stream = streams.pop(sensor)
        if any(np.may_share_memory(stream.times_s, other.times_s) for other in streams.values()):
            stream = stream.lent()
        # The leading sensor gives the labels. One with no values cannot lead.
        if np.count_nonzero(np.isfinite(stream.values[:, 0])) >= 3:
            streams.update({name: other._replace(labels=None) for name, other in streams.items()})
        else:
            stream = stream._replace(labels=None)
        yield sensor, stream


def _facts(columns: dict[str, str], identity: Identity, log: Log) -> dict[str, str]:
    facts = {key: value for key, value in columns.items() if value} | identity.fields
    for key in ("subject", "position"):
        if key in columns and key in identity.fields and columns[key] != facts[key]:
            log.warnings.append(f"The table's own {key}, {columns[key]!r}, is overruled by {facts[key]!r}.")
        if key not in facts:
            message = f"The {key} is {UNKNOWN!r}. Give it by a column, --{key}, --pattern or --manifest."
            (log.warnings if key in columns else log.notes).append(message)
    return facts


def _label(uniform: Uniform, contents: Contents, facts: dict[str, str], log: Log) -> None:
    events = sorted(event for event in contents.extras.events if np.isfinite(event[0]))
    for (start_s, label), (end_s, _) in zip(events, [*events[1:], (np.inf, "")], strict=False):
        uniform.label(start_s, end_s, log.code(label))
    if events and (uniform.labels == UNLABELLED).all():
        log.warnings.append("No annotation falls within the recording, so it has no labels.")
    if "activity" in facts:
        code = log.code(facts["activity"])
        if ((uniform.labels != code) & (uniform.labels != UNLABELLED)).any():
            log.warnings.append(f"The file's own labels are overruled by {facts['activity']!r}.")
        uniform.labels[:] = code


def _label_apart(
    uniform: Uniform,
    identity: Identity,
    facts: dict[str, str],
    calendar: Calendar | None,
    zone: str | None,
    unit_s: float,
    is_whole_file: bool,
    log: Log,
) -> None:
    subject = facts.get("subject", "")
    intervals = [
        interval
        for interval in identity.intervals or ()
        if interval.subject in ("", subject)
        or (interval.file and not subject)
        or merged_spellings([interval.subject, subject])
    ]
    if identity.intervals and "activity" not in facts:
        uniform.labels[:] = UNLABELLED
    if not intervals:
        log.warnings.append("No labelled interval names this recording.")
    elif not label_intervals(uniform, intervals, calendar, zone, unit_s, log):
        message = (
            f"labelled interval falls within its {len(uniform.labels) / uniform.rate_hz:.1f} s. Give seconds "
            "from the first sample, or times on the file's own clock; dates with no zone may need --tz."
        )
        if is_whole_file:
            raise InputError(f"no {message}")
        log.warnings.append(f"No {message}")


def _recording(name: str, uniform: Uniform, format: str, facts: dict[str, str], log: Log) -> Recording:
    labels = uniform.labels
    if np.count_nonzero(labels[1:] != labels[:-1]) > max(20, len(labels) / 4):
        log.warnings.append("The label changes every few samples. Are several recordings' rows mixed?")
    log.warnings += merged_label_warnings(log.labels)
    recording = ExportRecording(
        name,
        facts.get("subject", UNKNOWN),
        snake_case(facts.get("position", "")) or UNKNOWN,
        uniform.rate_hz,
        uniform.sensors,
        labels,
        tuple(log.activities),
        uniform.segments,
        {key: value for key, value in facts.items() if key not in _NOT_ATTRIBUTES},
        list(dict.fromkeys(log.notes)),
        list(dict.fromkeys(log.warnings)),
        format,
        uniform.native_rates_hz,
    )
    used = [name for name, count in zip(log.activities, recording.activity_counts(), strict=True) if count]
    _rename_activities(recording, {name: name for name in used})
    return recording


def _rename_activities(recording: Recording, names: Mapping[str, str]) -> None:
    """Keep only the activities that `names` maps."""
    kept = tuple(dict.fromkeys(names.values()))
    if kept != recording.activities:
        codes = [kept.index(names[old]) if old in names else UNLABELLED for old in recording.activities]
        renumbered = np.array([*codes, UNLABELLED], np.int16)
        for rows in blocks(len(recording)):
            recording.labels[rows] = renumbered[recording.labels[rows]]
        recording.activities = kept


def _place_in_time(
    recording: Recording,
    origin_s: float,
    contents: Contents,
    calendar: Calendar | None,
    zone: str | None,
    options: ReadOptions,
) -> None:
    def missed_s(segment: Segment) -> float:
        middle_s = origin_s + segment.start_s + (segment.stop - segment.start - 1) / recording.rate_hz / 2
        return max(
            (shift_s for from_s, shift_s in contents.extras.shifts_s if from_s <= middle_s), default=0.0
        )

    first_s = missed_s(recording.segments[0])
    recording.segments = tuple(
        replace(segment, paused_s=round(missed_s(segment) - first_s, 6)) for segment in recording.segments
    )
    recording.start = start_of(origin_s + first_s, calendar, zone)
    recording.zone = zone if recording.start else None
    if options.tz and not recording.start:
        recording.warnings.append("--tz was not used: the recording has no date.")


def _spell_alike(recordings: list[Recording], in_folder: Mapping[tuple[str, str], str]) -> None:
    """Give one spelling to each person, position, device and activity."""
    names = [_names_of(recording) for recording in recordings]
    spellings = {
        (role, name): preferred
        for role in ("subject", "position", "device", "activity")
        for name, preferred in merged_spellings(n for own in names for r, n in own if r == role).items()
    }
    spellings = {key: in_folder.get((key[0], name), name) for key, name in spellings.items()} | dict(
        in_folder
    )
    for recording, own in zip(recordings, names, strict=True):
        new = {key: spellings.get(key, key[1]) for key in own}
        recording.subject = new["subject", recording.subject]
        recording.position = new["position", recording.position]
        if "device" in recording.attributes:
            recording.attributes["device"] = new["device", recording.attributes["device"]]
        _rename_activities(recording, {name: new["activity", name] for name in recording.activities})
        recording.warnings += [
            f"The {role} {name!r} is taken to be {spelling!r}. If they differ, rename one."
            for (role, name), spelling in new.items()
            if name != spelling
        ]
    lookalikes = lookalike_warnings(recording.subject for recording in recordings)
    recordings[0].warnings += [warning for warning in lookalikes if warning not in recordings[0].warnings]


def _names_of(recording: Recording) -> list[tuple[str, str]]:
    device = [("device", recording.attributes["device"])] if "device" in recording.attributes else []
    activities = [("activity", name) for name in recording.activities]
    return [("subject", recording.subject), ("position", recording.position), *device, *activities]
