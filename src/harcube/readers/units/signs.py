"""Whose signs the accelerations have. iOS reports them the other way round."""

import numpy as np

from harcube.readers.columns.table import APPS
from harcube.readers.log import Log
from harcube.readers.options import ReadOptions
from harcube.readers.timing.channels import Channel
from harcube.signals.clock import BLOCK

ACCELERATIONS = ("acc", "linacc", "gravity")


def set_signs(
    settled: dict[str, Channel],
    units: dict[str, str],
    format: str,
    platform: str | None,
    options: ReadOptions,
    log: Log,
) -> None:
    """Give the channels Android's signs. `platform` is what the export's metadata says."""
    kinds = [kind for kind in ACCELERATIONS if kind in settled]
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
    if platform and options.platform not in (None, platform):
        log.warnings.append(f"--platform {options.platform} was not used: the signs are known, as {why}.")
    if platform is None:
        doubtful = format in APPS or (format == "table" and units[kinds[0]] == "g")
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
    elif format == "sensorlogger" and linacc and linacc.stem == "accelerometer" and "gravity" in settled:
        return "ios", "on Android, the app's combined table has TotalAcceleration too; see --platform"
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
