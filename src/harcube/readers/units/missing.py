"""Values that stand for no value: codes such as -999, and rows of zeros."""

import re
from collections import Counter
from itertools import product

import numpy as np

from harcube.readers.log import Log
from harcube.readers.timing.channels import Channel
from harcube.signals.clock import BLOCK, blocks
from harcube.signals.track import STUCK_S

_CODE = re.compile(r"-?(9{2,}(\.9+)?|9\.9+e\+\d+|8{3,}|7{3,}|10{4,}|1e\+\d+|3276[78]|65535|2\.14748e\+09)")
"""The usual ones, which need less evidence than others."""
_MOST_CODES = 5
_SLOWEST = {"gyro": 0.1, "linacc": 0.3}
"""In SI units. A sensor at rest may round to zeros, but does not jump to them from above this."""


def blank_codes(channel: Channel, log: Log) -> None:
    """Blanks codes such as -999 before the unit is known. In mg that is a reading, so it must stand apart."""
    values = channel.values
    counts = Counter[np.floating]()
    for code in _in_all_axes(values):
        for rows in blocks(len(values)):
            counts[code] += _blank(values[rows], (values[rows] == code).all(axis=1))
    for _ in range(_MOST_CODES):
        extremes = (np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None))
        codes = [code for code in extremes if abs(code) >= 99 and _stands_apart(values, code, code in counts)]
        if not codes:
            break
        for code, rows in product(codes, blocks(len(values))):
            counts[code] += _blank(values[rows], (values[rows] == code).any(axis=1))
    for code, count in counts.items():
        _warn(channel, count, f"{code:.6g}", log)
    for name, axis in zip("xyz", values.T, strict=True):
        if len(axis) and _CODE.fullmatch(f"{axis[0]:.6g}") and (axis == axis[0]).all():
            log.warnings.append(
                f"{channel.kind}: {name} is {axis[0]:.6g} in every row. Is that axis missing?"
            )


def blank_zeros(channel: Channel, log: Log) -> None:
    """Blanks rows of zeros, once the values are in SI units and it is known whether they hold gravity."""
    values = channel.values
    found = [rows.start + np.flatnonzero(values[rows, 0] == 0) for rows in blocks(len(values))]
    found = [rows[(values[rows, 1] == 0) & (values[rows, 2] == 0)] for rows in found]
    if not any(map(len, found)):
        return
    starts = np.concatenate([rows[np.diff(rows, prepend=-2) > 1] for rows in found])
    stops = np.concatenate([rows[np.diff(rows, append=-2) != 1] + 1 for rows in found])
    joined = starts[1:] == stops[:-1]
    starts = np.delete(starts, np.flatnonzero(joined) + 1)
    stops = np.delete(stops, np.flatnonzero(joined))
    if channel.kind in _SLOWEST:
        before = np.linalg.norm(values[np.where(starts > 0, starts - 1, stops % len(values))], axis=1)
        after = np.linalg.norm(values[np.where(stops < len(values), stops, starts - 1)], axis=1)
        abrupt = np.fmin(before, after) > _SLOWEST[channel.kind]
        if channel.kind == "gyro":  # A long run is rest or a stuck sensor, which only acceleration can tell.
            abrupt &= ~(channel.times_s[stops - 1] - channel.times_s[starts] >= STUCK_S)
        starts = starts[abrupt]
        stops = stops[abrupt]
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        values[start:stop] = np.nan
    _warn(channel, int((stops - starts).sum()), "0, 0, 0", log)


def _in_all_axes(values: np.ndarray) -> list[np.floating]:
    """Values that fill whole rows. By chance, two axes would share a value far more often than three."""
    found = [values[rows][values[rows, 0] == values[rows, 1]] for rows in blocks(len(values))]
    pairs = np.concatenate(found) if found else values
    whole = pairs[(pairs[:, 0] == pairs[:, 2]) & (np.abs(pairs[:, 0]) >= 1), 0]
    if not len(whole):
        return []
    codes, counts = np.unique(whole, return_counts=True)
    return [
        code
        for code, count in zip(codes, counts, strict=True)
        if _CODE.fullmatch(f"{code:.6g}")
        or (
            len(codes) <= _MOST_CODES
            and (1 if code == -1 else 3) <= count < len(values)
            and np.count_nonzero(values == code) < 4 * count
        )
    ]


def _stands_apart(values: np.ndarray, code: np.floating, fills_rows: bool) -> bool:
    """Whether no other reading comes near it. At the end of a sensor's range, many do."""
    near = 0
    equal = 0
    for rows in blocks(len(values)):
        shares = values[rows] / code
        near += int(np.count_nonzero((shares > 0.6) & (shares < 1)))
        equal += int(np.count_nonzero(shares == 1))
    if near > len(values) // 10_000:
        return False
    if (fills_rows or _CODE.fullmatch(f"{code:.6g}")) and equal < len(values) / 2:
        return True
    others = values[:: 1 + len(values) // BLOCK]
    others = np.abs(others[np.isfinite(others).all(axis=1) & (others != code).all(axis=1)]).max(axis=1)
    is_far = len(others) > 0 and abs(code) > 8 * np.percentile(others, 90)
    return bool(is_far and (equal > 1 or abs(code) > 1e15))


def _blank(values: np.ndarray, rows: np.ndarray) -> int:
    values[rows] = np.nan
    return int(np.count_nonzero(rows))


def _warn(channel: Channel, count: int, code: str, log: Log) -> None:
    if count:
        log.warnings.append(f"{channel.kind}: {count} rows left out, as {code} stands for a missing value.")
