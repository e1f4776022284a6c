"""Opens the files of one export: which of their tables hold sensors, and what the others add."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from harcube.errors import InputError
from harcube.readers.columns.layout import find_layout
from harcube.readers.columns.names import split_file_name, squash
from harcube.readers.columns.table import NO_SENSOR, Layout, NoMotionError
from harcube.readers.columns.tags import split_by_tag
from harcube.readers.exports.apps import Extras, is_sensorreadout, read_extras, read_sensorreadout
from harcube.readers.exports.sensor_logger import device_of
from harcube.readers.exports.wearables import read_wearable, wearable_format
from harcube.readers.labels.intervals import intervals_of
from harcube.readers.labels.side_tables import is_table_of, read_side_table
from harcube.readers.log import Log
from harcube.readers.opening.grid import CellGrid
from harcube.readers.opening.load import Kind, load_head, open_grids, reading
from harcube.readers.opening.numbers import is_number
from harcube.readers.options import ReadOptions
from harcube.readers.timing.channels import Channel, load_channels
from harcube.signals.recording import GRAVITY

COMPANIONS = re.compile(
    "metadata.*|annotation|tags|location.*|position|orientation|attitude|compass|barometer|pressure|light|"
    "proximity|microphone|pedometer|battery.*|brightness|network|bluetooth.*|wifi|heartrate|activity|"
    "temperature|humidity|time|device|watch(barometer|location|orientation|compass)"
)
"""What apps write beside their motion sensors."""
_LABELS = {"start", "activity"}


@dataclass
class Contents:
    """The tables of one export, or of one sheet that is a recording of its own."""

    title: str
    format: str
    extras: Extras
    log: Log
    layouts: list[Layout] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)
    """Of a format that has no columns, and is loaded at once."""

    def load(self, options: ReadOptions) -> list[Channel]:
        """Gives the channels away, so that each sensor's rows can be freed once it is resampled."""
        channels = self.channels
        self.channels = []
        is_one = len(self.layouts) == 1
        while self.layouts:
            layout = self.layouts.pop(0)
            with reading(self.title if is_one else layout.grid.name):
                loaded = load_channels(layout, options, self.log)
            for channel in () if is_one else loaded:
                channel.shown += f" of {layout.grid.name}"
                channel.columns = ()
            channels += loaded
        return channels


def open_contents(
    name: str, files: tuple[Path, ...], options: ReadOptions, most_rows: int | None = None
) -> list[Contents]:
    """Opens an export from the first rows of each table. With `most_rows`, loading stops early."""
    log = Log()
    extras = Extras()
    if format := wearable_format(files[0]):
        return [Contents(name, format, extras, log, channels=read_wearable(files[0], extras, options, log))]
    layouts: list[Layout] = []
    failures: dict[CellGrid, InputError] = {}
    for grid, is_alone in _grids(files, options, most_rows):
        if options.format == "sensorreadout" or (not options.columns and is_sensorreadout(grid)):
            channels = read_sensorreadout(grid, extras, options, log)
            return [Contents(name, "sensorreadout", extras, log, channels=channels)]
        try:
            with reading(name if is_alone else grid.name):
                is_other = not is_alone and COMPANIONS.fullmatch(_stem(grid)) and options.columns
                if not read_extras(grid, extras, options, log) and not is_other:
                    layouts.append(find_layout(grid, options, paired=len(files) > 1))
        except InputError as error:
            if len(files) > 1 and not isinstance(error, NoMotionError):
                raise
            failures[grid] = error
    layouts = [layout for layout in layouts if not _is_companion(layout, layouts)]
    if not layouts:
        raise _likeliest(failures, len(files))
    for grid, failure in failures.items():
        if split_file_name(grid.name)[0] or _holds_samples(grid):
            log.warnings.append(f"Left out {failure.args[0]}")
        elif not options.labels and not grid.format and is_table_of([grid], _LABELS):
            _take_labels(grid, extras, len(files) > 1 or _one_sensor_each(layouts), options, log)
        elif grid.head:
            log.notes.append(f"Left out {grid.name}, which holds no motion sensor.")
    layouts = _of_one_device(layouts, extras, options, log)
    if len(files) == 1 and len(layouts) > 1 and not _one_sensor_each(layouts):
        return [
            _contents(f"{name}#{own[0].grid.name}", own, extras, options, log.copy())
            for own in _by_recording(layouts)
        ]
    return [_contents(name, layouts, extras, options, log)]


def _take_labels(grid: CellGrid, extras: Extras, is_one: bool, options: ReadOptions, log: Log) -> None:
    """Takes a table of labels beside the samples, if it can be of no other recording."""
    try:
        spans = intervals_of(read_side_table([grid], _LABELS, options))
    except InputError as error:
        log.warnings.append(f"Left out the labels in {grid.name}: {error}")
        return
    if extras.intervals or any(span.file for span in spans) or not (is_one or all(s.subject for s in spans)):
        log.warnings.append(f"Left out {grid.name}, whose labels may be of another recording. See --labels.")
    else:
        extras.intervals = spans
        log.notes.append(f"The labels are from {grid.name}.")


def _grids(
    files: tuple[Path, ...], options: ReadOptions, most_rows: int | None
) -> Iterator[tuple[CellGrid, bool]]:
    """Each grid, and whether it is the export's only one."""
    if len(files) == 1:
        grids = _open(files[0], options, most_rows)
        yield from ((grid, len(grids) == 1) for grid in grids)
        return
    common = Path(os.path.commonpath([path.absolute() for path in files]))
    for path in files:
        with reading(path.name):
            grids = _open(path, options, most_rows)
        if len(grids) == 1:  # its folder may name its sensor
            grids[0].name = path.absolute().relative_to(common).as_posix()
        yield from ((grid, False) for grid in grids)


def _open(path: Path, options: ReadOptions, most_rows: int | None) -> list[CellGrid]:
    return [table for grid in open_grids(path, options, most_rows) for table in split_by_tag(grid, options)]


def _stem(grid: CellGrid) -> str:
    return squash(grid.name.rpartition("/")[2].partition(".")[0])


def _is_companion(layout: Layout, layouts: list[Layout]) -> bool:
    """Such as the x, y and z of `Orientation`, beside the sensors."""
    is_unnamed = all(triple.kind == NO_SENSOR for triple in layout.triples)
    return is_unnamed and len(layouts) > 1 and bool(COMPANIONS.fullmatch(_stem(layout.grid)))


def _holds_samples(grid: CellGrid) -> bool:
    rows = sum(sum(map(is_number, row)) >= 3 for row in grid.head[:30])
    return rows >= 3 and not COMPANIONS.fullmatch(_stem(grid)) and grid.format is None


def _likeliest(failures: dict[CellGrid, InputError], files: int) -> InputError:
    """The fault of the table that is most like a sensor's."""
    for grid, failure in failures.items():
        if (files == 1 and len(failures) == 1) or _holds_samples(grid):
            return failure
    return NoMotionError("no file holds a motion sensor. Switch on the accelerometer and export again.")


def _of_one_device(layouts: list[Layout], extras: Extras, options: ReadOptions, log: Log) -> list[Layout]:
    """Sensor Logger puts a watch's and headphones' files beside the phone's."""
    devices = [device_of(one.grid.name) if one.format == "sensorlogger" else "" for one in layouts]
    asked = (options.format or "").partition("-")[2]
    if asked and asked not in devices:
        raise InputError(f"it holds no motion files of a {asked}. Leave out --format {options.format}.")
    wanted = asked or min(devices, key=("", "watch", "headphone").index)
    for device in sorted(set(devices) - {wanted}) if not asked else ():
        names = ", ".join(one.grid.name for one, own in zip(layouts, devices, strict=True) if own == device)
        log.warnings.append(
            f"Left out {names}. To read the {device} instead, pass --format sensorlogger-{device}."
        )
    layouts = [layout for layout, device in zip(layouts, devices, strict=True) if device == wanted]
    for layout in layouts:
        if wanted or _is_worn(layout):
            _mark_if_in_g(layout, extras, options, log)
    return layouts


def _is_worn(layout: Layout) -> bool:
    """Whatever its file is called: a phone's gravity has a file to itself."""
    return layout.format == "sensorlogger" and {"gravity", "linacc"} <= {t.kind for t in layout.triples}


def _mark_if_in_g(layout: Layout, extras: Extras, options: ReadOptions, log: Log) -> None:
    """`WristMotion` and `Headphone` are Apple's, and in g unless standardised.

    Without metadata their gravity shows which, although the app's manual has a headphone's in m/s^2 always.
    """
    stem = _stem(layout.grid)
    is_in_g = stem in ("wristmotion", "headphone") and extras.platform != "android"
    for triple in (triple for triple in layout.triples if triple.kind == "gravity"):
        kinds: dict[int, Kind] = dict.fromkeys(triple.columns, "number")
        if head := load_head(layout.grid, layout.skip, kinds, options):
            lengths = np.linalg.norm([head.values[column] for column in triple.columns], axis=0)
            triple.unit = "g" if np.mean(lengths < GRAVITY / 3) > 0.5 else "m/s^2"
            is_raw = stem == "headphone" and (extras.platform or options.platform) == "ios"
            is_in_g = triple.unit == "g" or is_raw
            if stem == "headphone" and not (is_in_g or extras.platform or options.platform):
                log.warnings.append("The export is taken to be standardised. If not, pass --platform ios.")
    if is_in_g:
        extras.platform = "ios"
        for triple in (triple for triple in layout.triples if triple.kind in ("linacc", "gravity")):
            triple.unit = triple.unit or "g"


def _one_sensor_each(layouts: list[Layout]) -> bool:
    """Whether a workbook's sheets are the sensors of one recording, not a recording each."""
    sensors = [(t.kind, t.rank) for layout in layouts for t in layout.triples]
    return len(set(sensors)) == len(sensors)


def _by_recording(layouts: list[Layout]) -> list[list[Layout]]:
    """Sheets named alike but for their sensor, as `p1 acc` and `p1 gyro` are, belong together."""
    groups: dict[str | int, list[Layout]] = defaultdict(list)
    for place, layout in enumerate(layouts):
        sensor, rest = split_file_name(layout.grid.name)
        groups[rest if sensor and _one_sensor_each([*groups[rest], layout]) else place].append(layout)
    return [group for group in groups.values() if group]


def _contents(title: str, layouts: list[Layout], extras: Extras, options: ReadOptions, log: Log) -> Contents:
    format = next((layout.format for layout in layouts if layout.format != "table"), "table")
    if format == "table" and extras.pauses_s is not None:
        format = options.format or "phyphox"  # a custom experiment, which names its columns freely
    if format == "phyphox" and extras.pauses_s is None:
        log.notes.append(
            "phyphox's clock stops in a pause; only an export with meta/time.csv shows the joins."
        )
    extras.zone = extras.zone or layouts[0].preamble.zone
    if extras.elapsed_events:
        _place_elapsed_events(layouts[0], extras, options, log)
    _keep_best(layouts, log)
    return Contents(title, format, extras, log, [layout for layout in layouts if layout.triples])


def _place_elapsed_events(layout: Layout, extras: Extras, options: ReadOptions, log: Log) -> None:
    """A sensor's first row gives both clocks, and so the time of an annotation that has only the one."""
    names = [squash(cell) for cell in layout.header]
    columns = [names.index(name) for name in ("time", "secondselapsed") if name in names]
    kinds: dict[int, Kind] = dict.fromkeys(columns, "time")
    head = load_head(layout.grid, layout.skip, kinds, options) if len(columns) == 2 else None
    if head is None:
        log.warnings.append(f"Left out {len(extras.elapsed_events)} annotations that have no time.")
        return
    zero_s = float(np.nanmedian(head.values[columns[0]] * 1e-9 - head.values[columns[1]]))
    zero_s = zero_s if layout.triples[0].clock == columns[0] else 0.0
    extras.events += [(zero_s + since_s, label) for since_s, label in extras.elapsed_events]
    extras.elapsed_events = []


def _keep_best(layouts: list[Layout], log: Log) -> None:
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
        if best.get(NO_SENSOR) == -1 and all(triple.kind == NO_SENSOR for triple in layout.triples):
            log.warnings.append(
                f"Left out {layout.grid.name}: nothing names its sensor. Head its columns as acc_x or gyro_x."
            )
        layout.triples = [t for t in layout.triples if t.rank <= best.get(t.kind, t.rank)]
