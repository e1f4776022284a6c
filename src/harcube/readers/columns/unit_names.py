"""Units of measurement, as headers and `--units` spell them."""

import math
import re
import unicodedata
from functools import lru_cache

from harcube.errors import InputError, unknown_name
from harcube.readers.options import parse_pairs
from harcube.signals.recording import GRAVITY

_ACCELERATION = {"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000, "ug": GRAVITY / 1e6}
_ACCELERATION |= {"cm/s^2": 0.01, "mm/s^2": 0.001, "ft/s^2": 0.3048}
_TURNING = {"rad/s": 1.0, "mrad/s": 0.001, "deg/s": math.pi / 180, "mdeg/s": math.pi / 180_000}
_TURNING |= {"rev/s": 2 * math.pi, "rpm": math.pi / 30}
UNITS = {
    "acc": _ACCELERATION,
    "linacc": _ACCELERATION,
    "gravity": _ACCELERATION,
    "gyro": _TURNING,
    "mag": {"uT": 1.0, "nT": 1e-3, "mT": 1e3, "T": 1e6, "gauss": 100.0, "mgauss": 0.1},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86400.0},
}
"""Factors to SI units (to microtesla for `mag`)."""
SI_UNITS = {kind: next(iter(units)) for kind, units in UNITS.items()}
_PER_SECOND = r"(/|_|_?per_?|p)?s(ec(ond)?)?(-1)?"
_ACCELERATION_SPELLINGS = {
    "m/s^2": r"m/s(ec)?(\W*2|/s|\W|.2)|m(_|p|_per_|\W)?s(-?2|s)",
    "g": r"g'?s?|g-?force",
    "mg": "mg|milli-?g",
    "ug": "[uμ]g|micro-?g",
    "cm/s^2": "cm/s2|gal",
    "mm/s^2": "mm/s2",
    "ft/s^2": "ft/s2",
}
_SPELLINGS = {
    **dict.fromkeys(("acc", "linacc", "gravity"), _ACCELERATION_SPELLINGS),
    "gyro": {
        "rad/s": f"rad(ians?)?({_PER_SECOND})?",
        "deg/s": f"(deg(rees?)?|.?°)({_PER_SECOND})?|[do?\ufffd]{_PER_SECOND}",
        "mdeg/s": f"md(eg)?{_PER_SECOND}",
        "mrad/s": f"mrad{_PER_SECOND}",
        "rev/s": f"rev{_PER_SECOND}",
        "rpm": "rpm",
    },
    "mag": {
        "uT": r"(u|micro|[^a-z]{1,4})t(esla)?",
        "nT": "nt",
        "mT": "mt",
        "T": "t|tesla",
        "gauss": "g|gs|gauss",
        "mgauss": "mg|mgauss",
    },
    "time": {
        "s": "s|secs?|seconds?",
        "ms": "ms|msecs?|millis?|milliseconds?",
        "us": "[uμ]s|usecs?|micros?|microseconds?",
        "ns": "ns|nsecs?|nanos?|nanoseconds?",
        "min": "mins?|minutes?",
        "h": "h|hours?",
        "days": "days?",
    },
}
_LATIN = str.maketrans(dict(zip("мсрад米秒", "msradms", strict=True)))
_NUMBER = r"\d*\.?\d+(?:e[+-]?\d+)?"
_SCALES = (
    re.compile(rf"(?P<over>{_NUMBER})(?:lsb|counts?)?(?:/|per)(?P<unit>\D.*)"),
    re.compile(rf"(?P<times>{_NUMBER})(?:/(?P<over>{_NUMBER}))?(?P<unit>\D.*?)(?:/(?:lsb|count))?"),
    re.compile(rf"(?P<times>{_NUMBER})?(?P<unit>\D.*)/(?P<over>{_NUMBER})"),
)


@lru_cache(4096)
def unit_of(kind: str, text: str) -> str | None:
    """The usual spelling of a unit of this quantity."""
    text = _tight(text)
    return next((unit for unit, pattern in _SPELLINGS[kind].items() if re.fullmatch(pattern, text)), None)


def scaled_unit_of(kind: str, text: str) -> str | None:
    """The same, or the worth of one raw count: `1/64g`, `g/64` and `64LSB/g` all give `1/64 g`."""
    if unit := unit_of(kind, text):
        return unit
    for match in filter(None, (pattern.fullmatch(_tight(text)) for pattern in _SCALES)):
        times = match.groupdict().get("times") or "1"
        if (unit := unit_of(kind, match["unit"])) and 0 < float(times) * float(match["over"] or 1) < math.inf:
            return f"{times}/{match['over']} {unit}" if match["over"] else f"{times} {unit}"
    return None


def factor(kind: str, unit: str) -> float:
    """The factor to SI units, from a spelling that `scaled_unit_of` gave."""
    scale, _, name = unit.rpartition(" ")
    times, _, over = scale.partition("/")
    return float(times or 1) / float(over or 1) * UNITS[kind][name]


def parse_units(text: str | None) -> dict[str, str]:
    units = {}
    for kind, written in parse_pairs("--units", text, "acc=g,gyro=deg/s,time=ms").items():
        if kind not in UNITS:
            raise unknown_name("quantity in --units", kind, UNITS)
        if not (unit := scaled_unit_of(kind, written)):
            error = unknown_name(f"unit of {kind} in --units", written, UNITS[kind])
            raise InputError(f"{error} For raw counts, put the scale first, as in 1/64g.")
        units[kind] = unit
    return units


def fold(text: str) -> str:
    """Lower case, and one form of each sign."""
    text = text.replace("ᵧ", "y")  # Unicode has no subscript y, so Physics Toolbox writes a gamma
    return unicodedata.normalize("NFKC", text).lower().replace("−", "-").strip()


def _tight(text: str) -> str:
    return re.sub(r"[\s^*()]+", "", fold(text)).replace("мк", "u").replace("тл", "t").translate(_LATIN)
