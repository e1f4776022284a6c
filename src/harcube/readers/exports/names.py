"""What column names, file names, units and activity names mean."""

import math
import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

from harcube.errors import InputError, unknown_name
from harcube.signals.recording import GRAVITY

_ACCELERATION = {"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000, "cm/s^2": 0.01, "ft/s^2": 0.3048}
UNITS = {
    "acc": _ACCELERATION,
    "linacc": _ACCELERATION,
    "gravity": _ACCELERATION,
    "gyro": {"rad/s": 1.0, "deg/s": math.pi / 180, "mdeg/s": math.pi / 180_000, "rpm": math.pi / 30},
    "mag": {"uT": 1.0, "nT": 1e-3, "mT": 1e3, "T": 1e6, "gauss": 100.0, "mgauss": 0.1},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86400.0},
}
"""Factors to SI units (to microtesla for `mag`)."""
_PER_SECOND = r"(/|_|_?per_?|p)?s(ec(ond)?)?(-1)?"
_ACCELERATION_SPELLINGS = {
    "m/s^2": r"m/s(ec)?(\W*2|/s|\W|.2)|m(_|p|_per_|\W)?s(-?2|s)",
    "g": r"g'?s?|g-?force",
    "mg": "mg|milli-?g",
    "cm/s^2": "cm/s2|gal",
    "ft/s^2": "ft/s2",
}
_SPELLINGS = {
    **dict.fromkeys(("acc", "linacc", "gravity"), _ACCELERATION_SPELLINGS),
    "gyro": {
        "rad/s": f"rad(ians?)?({_PER_SECOND})?",
        "deg/s": f"(deg(rees?)?|°)({_PER_SECOND})?|[do?\ufffd]{_PER_SECOND}",
        "mdeg/s": f"md(eg)?{_PER_SECOND}",
        "rpm": "rpm",
    },
    "mag": {
        "uT": r"(u|micro|[^a-z]{1,2})t(esla)?",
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
_ACC = "ac+(e?l+(erations?|erometer|ero)?)?"
_RAW = "(raw|uncal(ibrated)?)"
# Kind, rank (the lowest wins), and the name without its axis, unit and punctuation.
_SENSORS = (
    ("acc", 0, f"total{_ACC}|{_ACC}(with|including)g(ravity)?|gf|gforce|accelerometeracceleration"),
    ("acc", 1, f"a|{_ACC}"),
    ("acc", 2, f"{_RAW}{_ACC}|{_ACC}{_RAW}"),
    (
        "linacc",
        1,
        f"l|la|lin|linear|(l|lin|linear|(motion)?user|body){_ACC}|{_ACC}(without(g|gravity)|lin(ear)?)",
    ),
    ("gravity", 1, f"(motion)?grav(ity)?({_ACC})?"),
    ("gyro", 1, "gyr|gyro|gyroscope|w|ω|omega|(motion)?rotationrate|ang(ular)?(vel(ocity)?|rate|speed)"),
    ("gyro", 2, f"g|gyrorotation|{_RAW}gyro(scope)?|gyro(scope)?{_RAW}"),
    ("mag", 1, "m|b|mag|magn|magnet(ic|o|ometer)?|magn?(etic)?field"),
    ("mag", 2, f"motionmagneticfield|mag(netometer|neticfield)?{_RAW}"),
)
ANY_SENSOR = "|".join(pattern for _, _, pattern in _SENSORS)
_LOOSELY = (
    ("linacc", "(lin(ear)?|user|body)acc"),
    ("acc", "acc(?!ur)"),
    ("gyro", "gyr"),
    ("mag", "magnet"),
)
LOOSE = 3
"""The rank of a name that merely contains a sensor's."""
_GOING = "(walk(ing)?|going|climb(ing)?)?"
_ACTIVITIES = {
    "walking": "walk(ing)?|wlk|wal",
    "upstairs": f"{_GOING}(up(stairs?)?|stairs?up)|ups|ascendingstairs|stairs?ascent",
    "downstairs": f"{_GOING}(down(stairs?)?|stairs?down)|dws|descendingstairs|stairs?descent",
    "running": "run(ning)?|jog(ging)?",
    "biking": "bike|biking|(bi)?cycl(e|ing)",
    "sitting": "sit(ting)?|seated",
    "standing": "stand(ing)?|std",
    "lying": "(lie|lying|lay|laying)(down)?",
    "": "unlabell?ed|unknown|nolabel|null|none|nan",
}


class Name(NamedTuple):
    stem: str
    """Lower case, without axis, unit or punctuation."""
    axis: str
    unit: str
    """As written, in lower case."""


def squash(text: str) -> str:
    return re.sub(r"[\W_]+", "", _fold(text))


def parse_name(cell: str) -> Name:
    text = re.sub(r"[(\[]([xyz])[)\]]", r" \1 ", _fold(cell))
    unit = ""
    if brackets := re.search(r"[(\[{]([^)\]}]*)[)\]}]?", text):
        unit = brackets[1].strip()
        text = text[: brackets.start()] + " " + re.sub(r"\.\d+$", "", text[brackets.end() :])
    else:
        for cut in re.finditer(r"[\s_,/-]+(in[\s_]+)?", text):
            kinds = ("acc", "gyro", "mag") if re.search("[xyz]", text[: cut.start()]) else ()
            if cut.start() and any(unit_of(kind, text[cut.end() :]) for kind in (*kinds, "time")):
                unit = text[cut.end() :]
                text = text[: cut.start()]
                break
    words = [word for word in re.split(r"[\W_]+", text.replace("axis", " ")) if word]
    if not unit and len(words) == 3 and (sensor := sensor_of(words[0])) and unit_of(sensor[0], words[1]):
        unit = words.pop(1)  # as in gyro_dps_x
    alone = [word for word in words if word in ("x", "y", "z")]
    if len(alone) == 1:
        return Name("".join(word for word in words if word != alone[0]), alone[0], unit)
    stem = "".join(words)
    if stem.endswith(("x", "y", "z")):
        return Name(stem[:-1], stem[-1], unit)
    if stem.startswith(("x", "y", "z")) and sensor_of(stem[1:]):
        return Name(stem[1:], stem[0], unit)
    return Name(stem, "", unit)


def sensor_of(stem: str, *, loosely: bool = False) -> tuple[str, int] | None:
    """The kind of sensor and the rank of this way to name it."""
    for kind, rank, pattern in _SENSORS:
        if re.fullmatch(pattern, stem):
            return kind, rank
    if loosely and not re.search("bias|drift|offset|mean|std|var|min|max|jerk", stem):
        return next(((kind, LOOSE) for kind, pattern in _LOOSELY if re.search(pattern, stem)), None)
    return None


def sensor_in(cell: str) -> tuple[str, int] | None:
    """The sensor that a long table's cell names."""
    return sensor_of(squash(cell).removeprefix("androidsensor").removeprefix("type"))


def split_file_name(name: str) -> tuple[tuple[str, int] | None, str]:
    """The sensor that a file is named for, and the rest of its name: `walk_gyro.csv` gives gyro and walk."""
    stem = re.sub(r"(\.[a-z]\w{1,6})?(\.gz)?$", "", name, flags=re.IGNORECASE)
    words = re.findall(r"[^\W\d_]+|\d+", _fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stem)))
    for length in (3, 2, 1):
        for start in range(len(words) - length + 1):
            joined = "".join(words[start : start + length])
            if len(joined) > 2 and joined not in ("lin", "linear") and (sensor := sensor_of(joined)):
                return sensor, split_file_name(" ".join(words[:start] + words[start + length :]))[1]
    return None, "_".join(words)


def unit_of(kind: str, text: str) -> str | None:
    text = re.sub(r"[\s^*]+", "", _fold(text)).replace("мк", "u").replace("тл", "t").translate(_LATIN)
    return next((unit for unit, pattern in _SPELLINGS[kind].items() if re.fullmatch(pattern, text)), None)


def parse_pairs(flag: str, text: str | None, example: str) -> dict[str, str]:
    pairs = {}
    for item in re.split(r",(?=\s*[\w.]+\s*=)", text.strip(", ")) if text else ():
        key, _, value = (part.strip() for part in item.partition("="))
        if not key or not value or key.lower() in pairs:
            raise InputError(f"{flag} cannot use {item!r}. Give each name once, as in {flag} {example}.")
        pairs[key.lower()] = value
    return pairs


def parse_units(text: str | None) -> dict[str, str]:
    units = {}
    for kind, written in parse_pairs("--units", text, "acc=g,gyro=deg/s,time=ms").items():
        if kind not in UNITS:
            raise unknown_name("quantity in --units", kind, UNITS)
        if not (unit := unit_of(kind, written)):
            raise unknown_name(f"unit of {kind} in --units", written, UNITS[kind])
        units[kind] = unit
    return units


def identifier(text: str) -> str:
    """A spreadsheet turns 7 into 7.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", text).strip())


def snake_case(text: str) -> str:
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", identifier(text)).lower()
    return (
        re.sub(r"^-(?=\d)", "minus_", words)
        if words[1:].isdigit()
        else re.sub(r"[\W_]+", "_", words).strip("_")
    )


def activity_name(text: str) -> str:
    """The shared name of an activity, or its own in snake_case; empty for no label."""
    squashed = squash(text)
    known = (name for name, pattern in _ACTIVITIES.items() if re.fullmatch(pattern, squashed))
    return next(known, snake_case(text))


def _fold(text: str) -> str:
    with suppress(UnicodeError):  # UTF-8 that a spreadsheet opened as cp1252 and saved again
        text = text.encode("cp1252").decode()
    text = text.replace("ᵧ", "y")  # Unicode has no subscript y, so Physics Toolbox writes a gamma
    return unicodedata.normalize("NFKC", text).lower().replace("−", "-").strip()
