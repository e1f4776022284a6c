"""Settles each channel's unit, its signs, and whether it holds gravity. Nothing is assumed unsaid."""

from typing import NamedTuple

import numpy as np

from harcube.errors import InputError
from harcube.readers.exports.channels import Channel, Log
from harcube.readers.exports.layout import NO_SENSOR
from harcube.readers.exports.names import UNITS, parse_units, unit_of
from harcube.readers.options import ReadOptions
from harcube.signals.clock import BLOCK, median_step
from harcube.signals.recording import GRAVITY

_APP_UNITS = {"acc": "m/s^2", "linacc": "m/s^2", "gravity": "m/s^2", "gyro": "rad/s", "mag": "uT"}
_IMPOSSIBLE = {"acc": 4000.0, "linacc": 4000.0, "gravity": 4000.0, "gyro": 200.0, "mag": 1e5}
"""Beyond any body-worn sensor: a code for a missing value, or damage."""
_FASTEST_RAD_S = 35.0
_AS_THE_APP = "the app writes that"
_ACCELERATIONS = ("acc", "linacc", "gravity")


class _Size(NamedTuple):
    """Lengths of a channel's vectors, in its own unit."""

    steady: float
    """The median length of one-second means: gravity, if it is there."""
    least_steady: float
    typical: float
    least: float
    peak: float
    movement: float
    """The root mean square about the one-second means."""

    def shows_gravity(self, unit: str) -> bool:
        steady, least_steady, typical, least = (value * UNITS["acc"][unit] / GRAVITY for value in self[:4])
        return (0.7 < steady < 1.45 and least_steady > 0.5 and typical < 2.3) or (
            0.9 < typical < 1.12 and least > 0.8
        )


def settle(
    channels: list[Channel], format: str, platform: str | None, options: ReadOptions, log: Log
) -> dict[str, Channel]:
    """The export's sensors in SI units with Android's signs. `platform` is what its metadata says."""
    asked = parse_units(options.units)
    sizes: dict[str, _Size] = {}
    settled: dict[str, Channel] = {}
    units: dict[str, str] = {}
    order = (NO_SENSOR, "acc", "gravity", "linacc", "gyro", "mag")
    for channel in sorted(channels, key=lambda channel: (order.index(channel.kind), channel.rank)):
        if format in ("physicstoolbox", "androsensor") and not _drop_leading_zeros(channel):
            log.notes.append(f"Left out {channel.shown}: all zero, so the sensor was off.")
            continue
        size = _measure(channel)
        if channel.kind == NO_SENSOR:
            _name(channel, size, asked, options)
        unit, why = _stated_unit(channel, format, asked, log)
        if channel.kind == "acc":
            unit, why = _acceleration(channel, size, unit, why, format, options, log)
        elif not unit or (channel.kind == "gyro" and why == _AS_THE_APP and size.peak > _FASTEST_RAD_S):
            unit, why = _infer_unit(channel, size, sizes, units, options, log)
        if not unit:
            continue
        if rival := settled.get(channel.kind):
            if rival.rank == channel.rank:
                raise InputError(
                    f"{channel.kind} is in both {rival.shown} and {channel.shown}. "
                    "Keep one, or choose with --columns."
                )
            if rival.rank < channel.rank:
                continue
        scale = UNITS[channel.kind][unit]
        _convert(channel, scale, log)
        log.notes.append(f"{channel.kind} is {channel.shown}, in {unit}: {why}.")
        settled[channel.kind] = channel
        units[channel.kind] = unit
        sizes[channel.kind] = _Size(*(value * scale for value in size))
    _set_signs(settled, units, format, platform, options, log)
    _add_gravity(settled, log)
    return settled


def _drop_leading_zeros(channel: Channel) -> bool:
    """These apps write zeros until a sensor's first update."""
    live = ((channel.values > 0) | (channel.values < 0)).any(axis=1)
    channel.values[: live.argmax()] = np.nan
    return bool(live.any())


def _measure(channel: Channel) -> _Size:
    values = channel.values
    times = channel.times_s[:BLOCK]
    seconds = np.count_nonzero(np.diff(times)) * median_step(times)
    length = min(len(values), int(np.clip(len(times) / seconds if seconds else 50, 4, 1000)))
    blocks = values[: len(values) // length * length].reshape(-1, length, 3)
    blocks = blocks[:: max(1, blocks.size // (3 * BLOCK))].astype(np.float64)
    known = np.isfinite(blocks).all(axis=2)
    if not known.any():
        return _Size(0, 0, 0, 0, 0, 0)
    blocks[~known] = 0
    filled = known.any(axis=1)
    blocks = blocks[filled]
    known = known[filled]
    means = blocks.sum(axis=1) / known.sum(axis=1, keepdims=True)
    steady = np.percentile(np.linalg.norm(means, axis=1), [50, 10])
    lengths = np.percentile(np.linalg.norm(blocks[known], axis=1), [50, 10, 99])
    apart = np.linalg.norm((blocks - means[:, None])[known], axis=1)
    movement = np.sqrt(np.mean(np.minimum(apart, np.percentile(apart, 99)) ** 2))
    return _Size(*steady.tolist(), *lengths.tolist(), float(movement))  # type: ignore[call-arg]


def _name(channel: Channel, size: _Size, asked: dict[str, str], options: ReadOptions) -> None:
    """Columns named only x, y and z are an accelerometer's if they show gravity."""
    named = [kind for kind in asked if kind != "time"]
    if len(named) == 1:
        channel.kind = named[0]
    elif options.gravity or size.shows_gravity("m/s^2") or size.shows_gravity("g"):
        channel.kind = "acc"
    else:
        raise InputError(
            f"nothing tells which sensor {channel.shown} hold. Name it and its unit, "
            "as in --units gyro=rad/s or --units linacc=m/s^2."
        )


def _stated_unit(channel: Channel, format: str, asked: dict[str, str], log: Log) -> tuple[str | None, str]:
    kind = channel.kind
    written = unit_of(kind, channel.unit)
    wanted = asked.get(kind) or (asked.get("linacc") if kind == "acc" and not written else None)
    if wanted and (format == "table" or (format == "phyphox" and not written)):
        if written and written != wanted:
            log.warnings.append(
                f"The header gives {kind} in {written}, but --units says {wanted} and is used."
            )
        return wanted, "--units says so"
    if written:
        if wanted and wanted != written:
            log.warnings.append(
                f"--units {kind}={wanted} was not used: the app wrote {written} in its header."
            )
        return written, "the header says so"
    if channel.unit and kind == "gyro" and not wanted:
        raise InputError(f"the unit {channel.unit!r} is unknown. Pass --units gyro=rad/s or gyro=deg/s.")
    if channel.stem in ("gf", "gforce") or (format == "sensorlog" and kind in _ACCELERATIONS):
        return "g", _AS_THE_APP
    if format in ("table", "phyphox") or kind == "acc":
        return wanted, "--units says so"
    if wanted and wanted != _APP_UNITS[kind]:
        log.warnings.append(
            f"--units {kind}={wanted} was not used, as the app's is known. See --format table."
        )
    return _APP_UNITS[kind], _AS_THE_APP


def _acceleration(
    channel: Channel, size: _Size, unit: str | None, why: str, format: str, options: ReadOptions, log: Log
) -> tuple[str, str]:
    """The unit and its reason. A channel without gravity becomes `linacc`."""
    fits = next((name for name in ("m/s^2", "g", "mg") if size.shows_gravity(name)), None)
    told = options.gravity if channel.rank else "included"
    steady = f"its steady part is {size.steady:.3g}"
    if not unit:
        if format == "sensorreadout":
            unit = _APP_UNITS["acc"]
            why = _AS_THE_APP
        elif fits and told != "excluded":
            unit = fits
            why = f"{steady}, which is gravity in that unit"
        elif format not in ("table", "phyphox"):
            unit = _APP_UNITS["acc"]
            why = _AS_THE_APP
        else:
            raise InputError(
                f"{channel.shown} have no unit, and gravity does not show it ({steady}). "
                "Pass --units acc=m/s^2 or acc=g, and --gravity included or excluded."
            )
    level = size.steady * UNITS["acc"][unit]
    shown = size.shows_gravity(unit) or 5.5 <= level <= 25
    if not shown and (level > 25 or fits) and not (options.gravity and level <= 25):
        raise InputError(
            f"{channel.shown} are said to be in {unit}, but {steady}"
            + (f", which is gravity in {fits}. Pass --units acc={fits}" if fits else ". Check --units")
            + ("." if level > 25 else ", or --gravity excluded.")
        )
    if told is None and not shown and level > 3.5:
        raise InputError(
            f"{channel.shown} may or may not hold gravity ({steady}). Pass --gravity included or excluded."
        )
    if told and shown != (told == "included"):
        log.warnings.append(f"Gravity is taken as {told}, although {steady} {unit}.")
    if told == "excluded" or (told is None and not shown):
        channel.kind = "linacc"
        channel.rank += 1
        if told is None:
            log.warnings.append(f"{channel.shown} hold no gravity ({steady}), so they are read as linacc.")
        return unit, f"{why}; gravity is excluded"
    return unit, f"{why}; gravity is included" + ("" if "steady" in why else f" ({steady})")


def _infer_unit(
    channel: Channel,
    size: _Size,
    sizes: dict[str, _Size],
    units: dict[str, str],
    options: ReadOptions,
    log: Log,
) -> tuple[str | None, str]:
    if channel.kind == "gyro":
        return _infer_turning(channel, size, sizes.get("acc") or sizes.get("linacc"), log)
    unit = None
    why = f"its length is about {size.typical:.3g}"
    if channel.kind == "gravity":
        unit = next((name for name in ("m/s^2", "g") if size.shows_gravity(name)), None)
    elif channel.kind == "mag":
        unit = "uT" if 10 < size.typical < 200 else "nT" if 1e4 < size.typical < 2e5 else None
    elif "acc" in sizes and size.movement:
        ratio = sizes["acc"].movement / size.movement
        unit = next((name for name in ("m/s^2", "g") if 0.4 < ratio / UNITS["acc"][name] < 2.5), None)
        why = "it then moves as much as acc"
    elif "gravity" in units:
        unit = units["gravity"]
        why = "the unit of the gravity columns"
    if not unit:
        example = f"--units {channel.kind}={_APP_UNITS[channel.kind]}"
        if not sizes and channel.kind != "gravity":
            raise InputError(f"{channel.shown} have no unit. Name it, as in {example}.")
        log.warnings.append(f"Left out {channel.shown}, whose unit is unknown. Name it, as in {example}.")
    return unit, why


def _infer_turning(channel: Channel, size: _Size, acc: _Size | None, log: Log) -> tuple[str, str]:
    peak = f"it peaks at about {size.peak:.3g}"
    settles = "Pass --units gyro=rad/s or gyro=deg/s"
    if (
        channel.stem == "g"
        and size.least > 0.97 * size.peak
        and size.shows_gravity("g") | size.shows_gravity("m/s^2")
    ):
        raise InputError(f"{channel.shown} look like gravity, not a gyroscope. Name them with --columns.")
    if _FASTEST_RAD_S < size.peak < 3500:
        return "deg/s", f"{peak}, beyond any phone's range in rad/s"
    if size.peak > 15:
        raise InputError(
            f"{channel.shown} have no unit, and their size does not show it ({peak}). {settles}."
        )
    if acc and acc.movement > 0.5:
        return "rad/s", f"{peak} while the phone moves, too little for deg/s"
    log.warnings.append(f"gyro has no unit, and no movement shows it; rad/s is assumed. {settles}.")
    return "rad/s", "assumed"


def _convert(channel: Channel, scale: float, log: Log) -> None:
    wild = 0
    for start in range(0, len(channel.values), BLOCK):
        block = channel.values[start : start + BLOCK]
        beyond = np.abs(block) > _IMPOSSIBLE[channel.kind] / scale
        wild += int(np.count_nonzero(beyond))
        block[beyond] = np.nan
        block *= scale
    if wild:
        log.warnings.append(f"{channel.kind}: left out {wild} values beyond any sensor's range.")


def _set_signs(
    settled: dict[str, Channel],
    units: dict[str, str],
    format: str,
    platform: str | None,
    options: ReadOptions,
    log: Log,
) -> None:
    """iOS reports acceleration with the other sign."""
    kinds = [kind for kind in _ACCELERATIONS if kind in settled]
    if format == "physicstoolbox":
        kinds = [kind for kind in kinds if kind == "acc"]
    if not kinds:
        return
    if format in ("phyphox", "androsensor", "sensorreadout", "sensorlog"):
        platform = "ios" if format == "sensorlog" else "android"
        why = "the app writes them so"
    elif platform:
        why = "the export's metadata says so"
    elif options.platform:
        platform = options.platform
        why = "--platform says so"
    else:
        platform, why = _infer_platform(settled, units, format)
    if platform is None:
        doubtful = format != "table" or units[kinds[0]] == "g"
        message = "Android's signs are assumed (face up reads +z). For an iPhone's own, pass --platform ios."
        (log.warnings if doubtful else log.notes).append(message)
    elif platform == "ios":
        log.notes.append(f"The signs are iOS's ({why}), so {' and '.join(kinds)} changed sign.")
        for kind in kinds:
            settled[kind].values *= -1
    else:
        log.notes.append(f"The signs are Android's: {why}.")


def _infer_platform(
    settled: dict[str, Channel], units: dict[str, str], format: str
) -> tuple[str | None, str]:
    acc = settled.get("acc")
    linacc = settled.get("linacc")
    if format == "physicstoolbox" and acc:
        agreement = 0.0
        held = False
        if linacc and len(acc.values) == len(linacc.values):
            agreement, held = _compare(acc.values[:BLOCK], linacc.values[:BLOCK])
        if held and abs(agreement) < 0.6:
            return "android", "only the Android app repeats values between a sensor's updates"
        if abs(agreement) > 0.3:
            return "android" if agreement > 0 else "ios", f"gF and a correlate at {agreement:.2f}"
        if acc.written_as_dates and np.nanmax(acc.times_s) > 1e8:
            return "ios", "the iOS app writes dates as times; see --platform"
    elif format == "sensorlogger" and acc:
        if units["acc"] == "g":
            return "ios", "only iOS writes acceleration in g"
        return "android", "the app's iOS files have no acceleration with gravity in m/s^2 unless standardised"
    elif linacc and "user" in linacc.stem:
        return "ios", "the columns have Core Motion's names; see --platform"
    return None, ""


def _compare(acc: np.ndarray, linacc: np.ndarray) -> tuple[float, bool]:
    """How the two correlate, and whether `linacc` stands still while `acc` moves on."""
    known = np.isfinite(acc).all(axis=1) & np.isfinite(linacc).all(axis=1) & acc.any(axis=1)
    acc = acc[known].astype(np.float64)
    linacc = linacc[known].astype(np.float64)
    if len(acc) < 20:
        return 0.0, False
    length = np.linalg.norm(acc, axis=1)
    # Along gravity first: axis by axis, a turning phone can outweigh the movement and reverse the sign.
    agreement = _correlation(length, (acc * linacc).sum(axis=1) / length)
    if abs(by_axis := _correlation(acc, linacc)) > max(0.8, abs(agreement)):
        agreement = by_axis
    moved = (acc[1:] != acc[:-1]).any(axis=1)
    stood = (linacc[1:] == linacc[:-1]).all(axis=1)
    return agreement, bool(
        stood.mean() > 0.5 and (stood & moved).sum() > 0.3 * moved.sum() and length.std() > 0.3
    )


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    a, b = (np.clip(values, *np.percentile(values, [2, 98], axis=0)) for values in (a, b))
    a = (a - a.mean(axis=0)).ravel()
    b = (b - b.mean(axis=0)).ravel()
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-9))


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
    settled["acc"] = Channel("acc", 0, "", "", "", linacc.times_s, values, linacc.labels, linacc.takes)
    log.notes.append("acc is the sum of linacc and gravity.")
