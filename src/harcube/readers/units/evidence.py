"""The units of an accelerometer and a gyroscope: as stated, or as the take, table or folder shows them."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from harcube.errors import InputError, rounded
from harcube.readers.advice import Remedy, UnsettledError
from harcube.readers.columns.sizes import FASTEST_RAD_S, MOST_DEG_RATIO, MOVING_M_S2, Size, measure
from harcube.readers.columns.table import APPS
from harcube.readers.columns.unit_names import factor, parse_units
from harcube.readers.columns.unnamed import by_number
from harcube.readers.log import Log
from harcube.readers.options import ReadOptions
from harcube.readers.timing.channels import Channel
from harcube.readers.timing.row_times import Take
from harcube.readers.units.renamed import check_not_gyroscope, lacks_gravity
from harcube.signals.recording import GRAVITY

BY_THE_APP = "the app writes that"
BY_THE_HEADER = "the header says so"
_BY_THE_FOLDER = "files laid out alike in its folder show that"
_GRAVITY_M_S2 = (5.5, 25.0)
"""The steady part of an acceleration that surely holds gravity, up to a sprint."""
_NO_GRAVITY_M_S2 = 3.5


@dataclass
class Evidence:
    """What bears on a channel's unit, besides its own values."""

    format: str
    platform: str | None
    """Whose signs and units the export has, if its metadata says."""
    folder_units: Mapping[str, str]
    options: ReadOptions
    log: Log
    settled: dict[str, Channel] = field(default_factory=dict)
    movements: dict[str, float] = field(default_factory=dict)
    """Of the settled sensors, in SI units."""


def name_sensor(channel: Channel, size: Size, evidence: Evidence, *, is_alone: bool = True) -> None:
    """Columns named only x, y and z are an accelerometer's if they show gravity."""
    named = [kind for kind in parse_units(evidence.options.units) if kind != "time"]
    shared = evidence.folder_units.get("acc")
    is_like_the_folder = shared and _is_vigorous(size, shared) and size.steady > 0.35 * size.typical
    shows_gravity = size.gravity_unit() or len(size.gravity_units) > 1
    is_logger = evidence.format == "sensorlogger"
    # The Earth's field keeps its strength, in microtesla, as the phone turns.
    is_field = size.peak < 1.5 * size.least and 20 < size.steady < 70 and not _is_whole(channel)
    is_weak = size.steady < max(_NO_GRAVITY_M_S2, 0.4 * size.typical)
    if len(named) == 1:
        channel.kind = named[0]
    elif "acc" in named or evidence.options.gravity:
        channel.kind = "acc"
    elif is_logger and is_weak and lacks_gravity(channel, size, is_alone=is_alone):
        channel.kind = "linacc"
        if is_alone:
            check_not_gyroscope(channel, size, evidence.log)
    elif shows_gravity:
        # Gravity alone turns without changing its length, where even an accelerometer's noise changes both.
        is_gravity = size.peak - size.least < min(0.1 * size.movement, 0.002 * size.typical)
        channel.kind = "gravity" if is_gravity else "acc"
    elif is_logger and is_field:
        channel.kind = "mag"
    elif (is_like_the_folder and not is_field) or (is_logger and _is_vigorous(size, "m/s^2")):
        channel.kind = "acc"
    else:
        others = "For another sensor, write linacc, gyro or mag with its unit."
        if is_field:
            remedy = Remedy({"units": "mag=uT"}, "They look like a magnetometer's.")
        elif size.steady > 0.35 * size.typical and size.typical > 0.5:
            remedy = Remedy({}, others).added_to(_acceleration_remedy(channel, size))
        elif size.peak > FASTEST_RAD_S:
            remedy = Remedy({"units": "gyro=deg/s"}, f"They look like a gyroscope's. {others}")
        else:
            remedy = Remedy({"units": "linacc=m/s^2"}, "If they are a gyroscope's, write gyro=rad/s instead.")
        raise UnsettledError(f"nothing tells which sensor {channel.shown} hold.", remedy)


def name_together(channels: list[Channel], evidence: Evidence) -> None:
    """Sensor Logger's renamed files of one recording. A gyroscope moves less than acceleration does."""
    if len(channels) < 2:
        return
    sizes = [measure(channel.values, channel.times_s) for channel in channels]
    for channel, size in zip(channels, sizes, strict=True):
        name_sensor(channel, size, evidence, is_alone=False)
    moves = [
        size.movement for own, size in zip(channels, sizes, strict=True) if own.kind in ("acc", "linacc")
    ]
    for channel, size in zip(channels, sizes, strict=True):
        if channel.kind == "linacc" and size.movement < 0.8 * max(moves):
            channel.kind = "gyro"
        channel.rank += channel.kind == "acc" and size.gravity_unit() == "g"  # an iPhone's uncalibrated one


def acceleration_unit(
    channel: Channel, size: Size, unit: str | None, why: str, evidence: Evidence
) -> tuple[str, str]:
    """The unit and its reason. A channel without gravity becomes `linacc`."""
    is_raw = evidence.format == "sensorlogger" and channel.rank == 2
    told = "included" if is_raw or not channel.rank else evidence.options.gravity
    is_inferred = not unit
    if not unit:
        unit, why, size = _unit_by_gravity(channel, size, told, evidence)
        told = told or ("included" if why == _BY_THE_FOLDER and _is_vigorous(size, unit) else None)
    steady = f"its steady part is {rounded(size.steady)}"
    level = size.steady * factor("acc", unit)
    fits = size.gravity_unit()
    holds_gravity = fits == unit or level >= _GRAVITY_M_S2[0]
    doubt = ""
    if len(size.gravity_units) > 1 and told != "excluded":
        doubt = f"{_in_two_units(size)}. Convert it to one unit."
        holds_gravity = True
    elif fits and told != "excluded" and not 0.5 < factor("acc", fits) / factor("acc", unit) < 2:
        if why == BY_THE_HEADER and not evidence.options.gravity:
            cause = f"{channel.shown} are said to be in {unit}, but {steady}, which is gravity in {fits}."
            raise UnsettledError(cause, Remedy({"units": f"acc={fits}"}))
        doubt = f"{steady}, which is gravity in {fits}. If that is its unit, pass --units acc={fits}."
        holds_gravity = holds_gravity or size.movement < 0.5 * size.steady
    elif level > _GRAVITY_M_S2[1]:
        doubt = f"its steady part is {rounded(level)} m/s^2. Unless the motion was vigorous, check the unit."
    elif is_inferred and unit == "mg" and _is_whole(channel) and _has_offset(channel, size):
        doubt = "no value is near zero. If these are raw counts with an offset, subtract it first."
    elif told is None and not holds_gravity and level > _NO_GRAVITY_M_S2:
        doubt = f"{steady}. It is taken to hold gravity; if it does not, pass --gravity excluded."
        holds_gravity = True
    elif told and holds_gravity != (told == "included"):
        evidence.log.warnings.append(f"Gravity is taken as {told}, although {steady} {unit}.")
    if doubt:
        evidence.log.warnings.append(f"acc is read in {unit}, but {doubt}")
    if told == "excluded" or (told is None and not holds_gravity):
        channel.kind = "linacc"
        channel.rank += 1
        if told is None:
            evidence.log.warnings.append(
                f"{channel.shown} hold no gravity ({steady}), so they are read as linacc."
            )
        return unit, f"{why}; gravity is excluded"
    return unit, f"{why}; gravity is included" + ("" if "steady" in why else f" ({steady})")


def _unit_by_gravity(
    channel: Channel, size: Size, told: str | None, evidence: Evidence
) -> tuple[str, str, Size]:
    """Also the channel's size, once any takes in another unit are converted."""
    if evidence.format == "sensorreadout":
        return "m/s^2", BY_THE_APP, size
    sizes = _take_sizes(channel, size) if told != "excluded" else {}
    shown = {take: unit for take, own in sizes.items() if own.seconds >= 2 and (unit := own.gravity_unit())}
    if len(shown) > len(sizes) / 3 and len(sizes) > 1:
        unit = Counter(shown.values()).most_common(1)[0][0]
        if _convert_takes(channel, shown, unit, evidence.log):
            size = measure(channel.values, channel.times_s)
        evidence.log.shown_units["acc"] = set(shown.values())
        return unit, f"its steady part is {rounded(size.steady)}, which is gravity in that unit", size
    if len(size.gravity_units) > 1 and told != "excluded":
        raise InputError(
            f"{channel.shown} have no unit, and {_in_two_units(size)}. Convert them to one, or tell the "
            "parts apart by a column named recording."
        )
    if (fits := size.gravity_unit()) and told != "excluded":
        evidence.log.shown_units["acc"] = {fits}
        return fits, f"its steady part is {rounded(size.steady)}, which is gravity in that unit", size
    if evidence.format == "sensorlogger" and channel.rank == 2 and evidence.platform != "android":
        return "g" if evidence.platform or size.typical < _GRAVITY_M_S2[0] else "m/s^2", BY_THE_APP, size
    if evidence.format in APPS and evidence.format != "phyphox":
        return "m/s^2", BY_THE_APP, size
    if shared := evidence.folder_units.get("acc"):
        has_none = size.steady < 0.35 * size.typical and 0.02 < size.peak * factor("acc", shared) < 40
        if _is_vigorous(size, shared) or has_none:
            return shared, _BY_THE_FOLDER, size
    if evidence.format == "edgeimpulse":
        return "m/s^2", BY_THE_APP, size
    raise UnsettledError(
        f"{channel.shown} have no unit, and gravity does not show it "
        f"(its steady part is {rounded(size.steady)}).",
        _acceleration_remedy(channel, size, told),
    )


def _in_two_units(size: Size) -> str:
    return f"gravity shows {size.gravity_units[0]} in one part and {size.gravity_units[1]} in another"


def _has_offset(channel: Channel, size: Size) -> bool:
    return bool(np.nanmin(channel.values) > 0.25 * size.steady)


def _is_vigorous(size: Size, unit: str) -> bool:
    """Whether, in this unit, these could be the readings of a sensor that is swung about."""
    return 0.6 < size.typical * factor("acc", unit) / GRAVITY < 5.5 and size.movement > 0.2 * size.typical


def _acceleration_remedy(channel: Channel, size: Size, told: str | None = None) -> Remedy:
    is_steady = size.least_steady > 0.6 * size.steady and size.steady > 0.65 * size.typical
    vigorous = next((unit for unit in ("m/s^2", "g", "mg") if _is_vigorous(size, unit)), None)
    if told != "excluded" and is_steady and size.steady > 12 and (_is_whole(channel) or not vigorous):
        power = 2 ** round(math.log2(size.steady))
        counts = power if abs(size.steady / power - 1) < 0.1 else round(float(f"{size.steady:.2g}"))
        remark = f"They look like raw counts, {counts} to one g: check that with the sensor's data sheet."
        if _has_offset(channel, size):
            remark += " No value is near zero: if they count from an offset, subtract that first."
        return Remedy({"units": f"acc=1/{counts}g"}, remark)
    if told != "excluded" and vigorous and (size.steady > 0.35 * size.typical or told):
        return Remedy({"units": f"acc={vigorous}", "gravity": "included"}, "They look like vigorous motion.")
    unit = "mg" if size.peak > 150 else "m/s^2"
    remark = "They seem to hold no gravity." + " If they are in g, write g for m/s^2." * (unit != "mg")
    return Remedy({"units": f"acc={unit}", "gravity": "excluded"}, remark)


def gyroscope_unit(
    channel: Channel, size: Size, unit: str | None, why: str, units: Mapping[str, str], evidence: Evidence
) -> tuple[str | None, str]:
    """The unit and its reason, or None if the gyroscope must be left out. `units` are the other sensors'."""
    acc = evidence.settled.get("acc") or evidence.settled.get("linacc")
    acc_size = Size(movement=evidence.movements[acc.kind]) if acc else None
    acc_sizes = _take_sizes(acc, acc_size) if acc and acc_size else {}
    sizes = _take_sizes(channel, size)
    shown = {take: sure for take, own in sizes.items() if (sure := own.turning_unit(acc_sizes.get(take)))}
    peak = f"it peaks at about {rounded(size.peak)}"
    if unit:
        _check_stated(size, unit, why, shown, evidence)
        return unit, why
    if channel.stem == "g" and size.least > 0.97 * size.peak and size.gravity_unit() and channel.columns:
        remedy = Remedy({"columns": by_number("gravity", channel.columns)})
        raise UnsettledError(f"{channel.shown} look like gravity, not a gyroscope.", remedy)
    ratio = size.turning_ratio(acc_size) if acc_size and acc_size.movement > MOVING_M_S2 else None
    is_counts = any(" " in own for own in units.values()) and _is_whole(channel)
    if is_counts or size.peak > 3500 or (ratio and ratio > MOST_DEG_RATIO):
        return _of_unknown_scale(channel, size, ratio, is_counts, evidence)
    evidence.log.shown_units["gyro"] = set(shown.values())
    if shown:
        unit = Counter(shown.values()).most_common(1)[0][0]
        _convert_takes(channel, _with_undecided(shown, sizes, acc_sizes), unit, evidence.log)
        if unit == "deg/s" and size.peak <= FASTEST_RAD_S and evidence.folder_units.get("gyro") != unit:
            evidence.log.warnings.append("gyro has no unit; deg/s is taken. If not, pass --units gyro=rad/s.")
        amount = "too much for rad/s" if unit == "deg/s" else "too little for deg/s"
        return unit, f"{peak}, {amount}" + (" as the phone moves" if ratio else "")
    if "gyro" in evidence.folder_units:
        return evidence.folder_units["gyro"], _BY_THE_FOLDER
    unit = size.likely_turning_unit(acc_size)
    other = "deg/s" if unit == "rad/s" else "rad/s"
    evidence.log.warnings.append(
        f"gyro has no unit, and its size does not show it; {unit} is assumed. "
        f"If not, pass --units gyro={other}."
    )
    return unit, "assumed"


def _check_stated(size: Size, unit: str, why: str, shown: Mapping[Take, str], evidence: Evidence) -> None:
    wrong = [take for take, own in shown.items() if own != unit and unit in ("rad/s", "deg/s")]
    peak_rad_s = size.peak * factor("gyro", unit)
    if not wrong:
        if peak_rad_s > 2 * FASTEST_RAD_S:
            evidence.log.warnings.append(f"gyro peaks at {rounded(peak_rad_s)} rad/s. Is it in {unit}?")
        return
    other = shown[wrong[0]]
    if len(wrong) < len(shown):
        evidence.log.warnings.append(f"gyro is read in {unit}, but looks like {other} in {_listed(wrong)}.")
        return
    cause = f"gyro is said to be in {unit}, but peaks at {rounded(size.peak)}, which fits {other}."
    if why == BY_THE_HEADER and peak_rad_s > FASTEST_RAD_S:
        raise UnsettledError(cause, Remedy({"units": f"gyro={other}"}))
    overrule = " --format table" if evidence.format in APPS else ""
    evidence.log.warnings.append(f"{cause} If that is its unit, pass --units gyro={other}{overrule}.")


def _of_unknown_scale(
    channel: Channel, size: Size, ratio: float | None, is_counts: bool, evidence: Evidence
) -> tuple[None, str]:
    cause = f"{channel.shown} have no unit, and peak at about {rounded(size.peak)}."
    if not is_counts and (size.peak > 32768 or (ratio and ratio > 4000)):
        raise UnsettledError(cause, Remedy({"units": "gyro=mdeg/s"}, "That is the likeliest unit: check it."))
    scale = (
        "Give the worth of one count from the sensor's data sheet, in the form gyro=1/131deg/s of --units."
    )
    if not evidence.settled:
        raise UnsettledError(f"{cause} They look like raw counts. {scale}")
    evidence.log.warnings.append(f"Left out {channel.shown}, which look like raw counts. {scale}")
    return None, ""


def _with_undecided(
    shown: dict[Take, str], sizes: Mapping[Take, Size], acc_sizes: Mapping[Take, Size]
) -> dict[Take, str]:
    """A still take has the unit that the whole table shows, or else its subject's other takes."""
    if len(set(shown.values())) == 1:
        return shown
    by_subject: dict[str | None, set[str]] = {}
    for take, unit in shown.items():
        by_subject.setdefault(dict(take).get("subject"), set()).add(unit)
    units = {}
    for take, size in sizes.items():
        own = by_subject.get(dict(take).get("subject"), set())
        units[take] = shown.get(take) or (
            min(own) if len(own) == 1 else size.likely_turning_unit(acc_sizes.get(take))
        )
    return units


def _take_sizes(channel: Channel, size: Size) -> dict[Take, Size]:
    if len(channel.takes) == 1:
        return dict.fromkeys(channel.takes, size)
    return {
        take: measure(channel.values[rows], channel.times_s[rows]) for take, rows in channel.takes.items()
    }


def _convert_takes(channel: Channel, units: Mapping[Take, str], common: str, log: Log) -> bool:
    """Bring the takes that are in another unit to the common one. Returns whether there were any."""
    others = set(units.values()) - {common}
    for unit in sorted(others):
        takes = [take for take in units if units[take] == unit]
        for take in takes:
            channel.values[channel.takes[take]] *= factor(channel.kind, unit) / factor(channel.kind, common)
        log.warnings.append(
            f"{channel.kind} is read in {unit} in {_listed(takes)}, as its size shows, "
            f"and in {common} elsewhere."
        )
    return bool(others)


def _listed(takes: list[Take]) -> str:
    names = ["-".join(value for _, value in take) for take in takes[:3]]
    return ", ".join(map(repr, names)) + (f" and {len(takes) - 3} more" if len(takes) > 3 else "")


def _is_whole(channel: Channel) -> bool:
    return not (channel.values[:: 1 + len(channel.values) // 1000] % 1 > 0).any()
