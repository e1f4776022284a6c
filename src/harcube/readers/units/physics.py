"""Settles each channel's unit, its signs, and whether it holds gravity. Nothing is assumed unsaid."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from harcube.errors import InputError, rounded
from harcube.readers.advice import Remedy, UnsettledError
from harcube.readers.columns.sizes import FASTEST_RAD_S, Size, measure
from harcube.readers.columns.table import APPS, NO_SENSOR
from harcube.readers.columns.unit_names import SI_UNITS, factor, parse_units, scaled_unit_of
from harcube.readers.columns.unnamed import by_number
from harcube.readers.log import Log
from harcube.readers.options import ReadOptions
from harcube.readers.timing.channels import Channel
from harcube.readers.units.evidence import (
    BY_THE_APP,
    BY_THE_HEADER,
    Evidence,
    acceleration_unit,
    gyroscope_unit,
    name_sensor,
    name_together,
)
from harcube.readers.units.missing import blank_codes, blank_zeros
from harcube.readers.units.signs import ACCELERATIONS, set_signs
from harcube.signals.clock import blocks
from harcube.signals.recording import GRAVITY

_IMPOSSIBLE = {"acc": 4000.0, "linacc": 4000.0, "gravity": 4000.0, "gyro": 200.0, "mag": 1e5}
"""Beyond any body-worn sensor: a code for a missing value, or damage."""
_ORDER = (NO_SENSOR, "acc", "gravity", "linacc", "gyro", "mag")


def settle(
    channels: list[Channel],
    format: str,
    platform: str | None,
    folder_units: Mapping[str, str],
    options: ReadOptions,
    log: Log,
) -> dict[str, Channel]:
    """The export's sensors in SI units with Android's signs.

    `platform` is what its metadata says, and `folder_units` are those that files laid out alike show.
    """
    evidence = Evidence(format, platform, folder_units, options, log)
    settled = evidence.settled
    units: dict[str, str] = {}
    if format == "sensorlogger":
        name_together([channel for channel in channels if channel.kind == NO_SENSOR], evidence)
    for channel in sorted(channels, key=lambda channel: (_ORDER.index(channel.kind), channel.rank)):
        if format in ("physicstoolbox", "androsensor") and not _drop_leading_zeros(channel):
            log.notes.append(f"Left out {channel.shown}: all zero, so the sensor was off.")
            continue
        blank_codes(channel, log)
        size = measure(channel.values, channel.times_s)
        if channel.kind == NO_SENSOR:
            name_sensor(channel, size, evidence)
        unit, why = _stated_unit(channel, size, format, options, log)
        if not unit and format == "table" and re.search("[/°]|lsb|count", channel.unit):
            log.warnings.append(
                f"The header's unit of {channel.kind}, {channel.unit!r}, is unknown. See --units."
            )
        if channel.kind == "linacc" and "acc" not in settled and _holds_gravity(size, unit, evidence):
            log.warnings.append(f"{channel.shown} hold gravity, so they are read as acc. See --gravity.")
            channel.kind = "acc"
        if channel.is_fixed and why == BY_THE_APP:
            why = "the format fixes that"
        elif channel.kind == "acc":
            unit, why = acceleration_unit(channel, size, unit, why, evidence)
        elif channel.kind == "gyro":
            unit, why = gyroscope_unit(channel, size, unit, why, units, evidence)
        elif not unit:
            unit, why = _other_unit(channel, size, units, evidence)
        if not unit:
            continue
        _convert(channel, factor(channel.kind, unit), log)
        resting = size.resting * factor(channel.kind, unit)
        if channel.kind == "acc" and 0.1 < abs(resting / GRAVITY - 1) < 0.7:
            log.warnings.append(
                f"acc: at rest its length is {rounded(resting)} m/s^2, not 9.8. See `harcube calibrate`; for "
                "raw counts, give --units their scale."
            )
        blank_zeros(channel, log)
        if channel.kind in settled and _is_superseded(channel, settled[channel.kind], log):
            continue
        log.notes.append(f"{channel.kind} is {channel.shown}, in {unit}: {why}.")
        settled[channel.kind] = channel
        units[channel.kind] = unit
        # Several takes may have been brought to one unit since they were measured.
        evidence.movements[channel.kind] = (
            size.movement * factor(channel.kind, unit)
            if len(channel.takes) == 1
            else measure(channel.values, channel.times_s).movement
        )
    for kind in parse_units(options.units).keys() & {"gyro", "mag"} - {channel.kind for channel in channels}:
        log.warnings.append(f"--units {kind} was not used: no such columns were found. See --columns.")
    set_signs(settled, units, format, platform, options, log)
    if settled.keys() == {"gravity"}:
        raise InputError(f"{settled['gravity'].shown} hold gravity alone. Pass the accelerometer's file.")
    _add_gravity(settled, log)
    return settled


def _holds_gravity(size: Size, unit: str | None, evidence: Evidence) -> bool:
    """ROS and others call an acceleration linear to tell it from an angular one."""
    is_open = evidence.format in ("table", "sensorlogger") and evidence.options.gravity != "excluded"
    return is_open and size.gravity_unit() == (unit or "m/s^2") and size.steady > 0.8 * size.typical


def _drop_leading_zeros(channel: Channel) -> bool:
    """Drops the zeros that some apps write until a sensor's first update."""
    live = ((channel.values > 0) | (channel.values < 0)).any(axis=1)
    channel.values[: live.argmax()] = np.nan
    return bool(live.any())


def _stated_unit(
    channel: Channel, size: Size, format: str, options: ReadOptions, log: Log
) -> tuple[str | None, str]:
    kind = channel.kind
    asked = parse_units(options.units)
    written = scaled_unit_of(kind, channel.unit)
    wanted = asked.get(kind) or (asked.get("linacc") if kind == "acc" and not written else None)
    if wanted and (format not in APPS or (format == "phyphox" and not written)):
        if written and written != wanted:
            log.warnings.append(
                f"The header gives {kind} in {written}, but --units says {wanted} and is used."
            )
        return wanted, "--units says so"
    if written:
        if wanted and wanted != written:
            log.warnings.append(
                f"--units {kind}={wanted} was not used: the app wrote {written} in its header. "
                "To overrule it, add --format table."
            )
        return written, BY_THE_HEADER if format == "table" else BY_THE_APP
    if channel.stem in ("gf", "gforce") or (format == "sensorlog" and kind in ACCELERATIONS):
        return "g", BY_THE_APP
    if format == "empatica":
        return "1/64 g", BY_THE_APP
    if format not in APPS or format == "phyphox" or kind == "acc":
        return wanted, "--units says so"
    if kind == "gyro" and size.peak > FASTEST_RAD_S:  # a table that only looks like the app's
        return wanted, "--units says so"
    if wanted and wanted != SI_UNITS[kind]:
        log.warnings.append(
            f"--units {kind}={wanted} was not used, as the app's is known. See --format table."
        )
    return SI_UNITS[kind], BY_THE_APP


def _other_unit(
    channel: Channel, size: Size, units: Mapping[str, str], evidence: Evidence
) -> tuple[str | None, str]:
    """The unit of gravity, a magnetometer or linear acceleration."""
    unit = None
    why = f"its length is about {rounded(size.typical)}"
    if channel.kind == "gravity":
        unit = size.gravity_unit()
    elif channel.kind == "mag":
        unit = "uT" if 10 < size.typical < 200 else "nT" if 1e4 < size.typical < 2e5 else None
    elif "acc" in evidence.settled and size.movement:
        ratio = evidence.movements["acc"] / size.movement
        unit = next((name for name in ("m/s^2", "g", "mg") if 0.4 < ratio / factor("acc", name) < 2.5), None)
        why = "it then moves as much as acc"
    elif "gravity" in units:
        unit = units["gravity"]
        why = "the unit of the gravity columns"
    if unit or evidence.format == "edgeimpulse":
        return (unit, why) if unit else (SI_UNITS[channel.kind], BY_THE_APP)
    likeliest = SI_UNITS[channel.kind]
    if channel.kind == "mag":
        likeliest = "gauss" if 0.1 < size.typical < 2 else "mgauss" if 200 < size.typical < 2000 else "uT"
    remedy = Remedy({"units": f"{channel.kind}={likeliest}"}, "That is the likeliest unit: check it.")
    if not evidence.settled and channel.kind != "gravity":
        raise UnsettledError(f"{channel.shown} have no unit.", remedy)
    evidence.log.warnings.append(f"Left out {channel.shown}, whose unit is unknown. {remedy}")
    return None, ""


def _convert(channel: Channel, scale: float, log: Log) -> None:
    wild = 0
    for rows in blocks(len(channel.values)):
        block = channel.values[rows]
        beyond = np.abs(block) > _IMPOSSIBLE[channel.kind] / scale
        wild += int(np.count_nonzero(beyond))
        block[beyond] = np.nan
        if scale != 1:
            block *= scale
    if wild:
        log.warnings.append(f"{channel.kind}: left out {wild} values beyond any sensor's range.")


def _is_superseded(channel: Channel, rival: Channel, log: Log) -> bool:
    """Whether the sensor's earlier channel is kept. Two of one rank must be one device's, and so agree."""
    if rival.rank > channel.rank:
        return False
    if rival.rank == channel.rank and not _agree(rival, channel):
        cause = f"{channel.kind} is in both {rival.shown} and {channel.shown}."
        if not rival.columns or rival.columns == channel.columns:
            raise InputError(f"{cause} Keep one of them, or pass each file on its own.")
        remark = "That takes the first; read the other in a second run."
        raise UnsettledError(cause, Remedy({"columns": by_number(rival.kind, rival.columns)}, remark))
    log.notes.append(f"Left out {channel.shown}: {channel.kind} is in {rival.shown} too.")
    return True


def _agree(one: Channel, other: Channel) -> bool:
    if one.times_s is not other.times_s:
        return False
    stride = 1 + len(one.values) // 10_000
    apart = np.linalg.norm(one.values[::stride] - other.values[::stride], axis=1)
    apart = apart[np.isfinite(apart)]
    return bool(len(apart) and np.percentile(apart, 90) < 0.1 * measure(one.values, one.times_s).typical)


def _add_gravity(settled: dict[str, Channel], log: Log) -> None:
    """Where nothing better holds gravity, `acc` is `linacc` plus the gravity channel."""
    gravity = settled.pop("gravity", None)
    linacc = settled.get("linacc")
    if not gravity or not linacc or ("acc" in settled and settled["acc"].rank < 2):
        return
    if gravity.times_s is linacc.times_s or np.array_equal(gravity.times_s, linacc.times_s):
        values = gravity.values
    else:
        rows = np.flatnonzero(np.isfinite(gravity.times_s) & np.isfinite(gravity.values).all(axis=1))
        rows = rows[np.argsort(gravity.times_s[rows])]
        if not len(rows) or len(linacc.takes) > 1:
            return
        axes = [
            np.interp(linacc.times_s, gravity.times_s[rows], axis, np.nan, np.nan)
            for axis in gravity.values[rows].T
        ]
        values = np.stack(axes, axis=1, dtype=np.float32)
    values += linacc.values
    settled["acc"] = replace(linacc, kind="acc", rank=0, values=values)
    log.notes.append("acc is the sum of linacc and gravity.")
