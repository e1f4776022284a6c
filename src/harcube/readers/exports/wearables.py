"""Research wearables' own files: ActiGraph's .gt3x, and through actfast, Axivity's and GENEActiv's."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from harcube.errors import InputError
from harcube.readers.exports.apps import Extras
from harcube.readers.log import Log
from harcube.readers.opening.dates import Calendar
from harcube.readers.opening.gt3x import read_gt3x
from harcube.readers.options import ReadOptions
from harcube.readers.timing.channels import Channel
from harcube.signals.clock import blocks, median_step
from harcube.signals.zones import zone_name

_SENSORS = {"acceleration": ("acc", "g"), "gyroscope": ("gyro", "deg/s")}
_KNOT_ROWS = 2400
"""A whole number of Axivity's sectors and of GENEActiv's pages."""


def wearable_format(path: Path) -> str | None:
    suffix = path.suffix.lower()
    if suffix != ".bin":
        return {".cwa": "axivity", ".gt3x": "actigraph"}.get(suffix)
    try:
        with path.open("rb") as file:
            return "geneactiv" if file.read(15) == b"Device Identity" else None
    except OSError:
        return None


def read_wearable(path: Path, extras: Extras, options: ReadOptions, log: Log) -> list[Channel]:
    """Their clocks are set to local time once, and run on through any change of it."""
    if options.columns:
        raise InputError("a wearable's own file has no columns to name. Leave out --columns.")
    if wearable_format(path) == "actigraph":
        own = read_gt3x(path)
        times_s, table, facts = own.times_s, {"acceleration": own.values_g}, own.facts
        damage = [f"{own.damaged_bytes:,} bytes were left out."] if own.damaged_bytes else []
        if own.asleep_s:
            extras.holds_at_rest = True
            log.notes.append(
                f"The device lay still in idle sleep for {own.asleep_s:,} s: its last value holds."
            )
    else:
        found = _load(path)
        table = next((one for one in found["timeseries"].values() if len(one.get("acceleration", ()))), {})
        if not table:
            raise InputError(
                "actfast finds no raw samples in it. Export it as CSV with the maker's software."
            )
        times_s = _seconds(table["datetime"])
        _even_out(times_s)
        facts = {key: value for part in found["metadata"].values() for key, value in part.items()}
        damage = found["warnings"][:3]
    log.warnings += [f"The file is damaged in part: {text}" for text in damage]
    extras.calendar = Calendar(False, _offset(facts))
    return [
        Channel(kind, 0, kind, unit, f"the device's {key}", times_s, table[key].reshape(-1, 3), is_fixed=True)
        for key, (kind, unit) in _SENSORS.items()
        if len(table.get(key, ()))
    ]


def _load(path: Path) -> Any:
    try:
        import actfast
    except ImportError as error:
        raise InputError(f"reading a {path.suffix} file needs actfast. Run `pip install actfast`.") from error
    try:
        return actfast.read(str(path), lenient=True)
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in Rust is no `Exception`.
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"it cannot be read ({cause}). Download it from the device again.") from error


def _seconds(nanos: np.ndarray) -> np.ndarray:
    """In the same memory."""
    seconds = nanos.view(np.float64)
    for rows in blocks(len(nanos)):
        seconds[rows] = nanos[rows] / 1e9
    return seconds


def _even_out(times_s: np.ndarray) -> None:
    """Each block is stamped at the nominal rate, which the sensor misses by up to a few percent."""
    gap_s = max(0.25, 5 * median_step(times_s))
    gaps = [
        rows.start + 1 + np.flatnonzero(np.abs(np.diff(times_s[rows.start : rows.stop + 1])) > gap_s)
        for rows in blocks(len(times_s))
    ]
    for start, stop in pairwise([0, *np.concatenate(gaps).tolist(), len(times_s)]):
        for first, last in pairwise([*range(start, stop - 1, _KNOT_ROWS), stop - 1]):
            times_s[first : last + 1] = np.linspace(times_s[first], times_s[last], last - first + 1)


def _offset(facts: dict[str, str]) -> str | None:
    text = next((value for key, value in facts.items() if re.fullmatch("(?i)time ?zone", key)), "")
    found = re.fullmatch(r"(?:GMT ?)?([+-]?)(0?\d|1[0-4])(:[0-5]\d)?(?::00)?", text.strip())
    return zone_name(f"{found[1] or '+'}{found[2]}{found[3] or ''}") if found else None
