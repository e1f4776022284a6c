"""What the names of columns and files mean."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from harcube.readers.columns.unit_names import fold, unit_of

_ACC = "ac+(e|e?l+(erations?|erometer|ero)?)?"
_RAW = "(raw|uncal(ibrated)?)"
# Kind, rank (the lowest wins), and the name without its axis, unit and punctuation.
_SENSORS = (
    ("acc", 0, f"total{_ACC}|{_ACC}(with|including)g(ravity)?|gf|gforce|accelerometeracceleration"),
    ("acc", 1, f"a|accm|{_ACC}"),
    ("acc", 2, f"{_RAW}{_ACC}|{_ACC}{_RAW}"),
    (
        "linacc",
        1,
        f"l|la|lacm|lin|linear|(l|lin|linear|(motion)?user|body){_ACC}|{_ACC}(without(g|gravity)|lin(ear)?)",
    ),
    ("gravity", 1, f"gra|grvm?|(motion)?grav(ity)?({_ACC})?"),
    ("gyro", 1, "gy|gyrm?|gyro|gyroscope|w|ω|omega|(motion)?rotationrate|ang(ular)?(vel(ocity)?|rate|speed)"),
    ("gyro", 2, f"g|gyrorotation|{_RAW}gyr(o|oscope)?|gyr(o|oscope)?{_RAW}"),
    ("mag", 1, "m|b|mag[mn]?|mgn|magnet(ic|o|ometer)?|magn?(etic)?field"),
    ("mag", 2, f"motionmagneticfield|{_RAW}mag(netometer)?|mag(netometer|neticfield)?{_RAW}"),
)
ANY_SENSOR = "|".join(pattern for _, _, pattern in _SENSORS)
_LOOSELY = (
    ("linacc", "(lin(ear)?|user|body)acc"),
    ("acc", "acc(?!ur)"),
    ("gyro", "gyr|angularvel|rotationrate"),
    ("mag", "magnet"),
)
RATE_IN_NAME = re.compile(r"(?i)\d+([.,p]\d+)?[ _]?(Hz|sps)(?![a-z])")
LOOSE = 3
"""The rank of a name that merely contains a sensor's."""
_STATISTIC = re.compile(
    r"(?<![^\W_xyz])(mean|avg|average|median|std|stdev|stddev|sd|var|variance|min(imum)?|max(imum)?|rms|mad|iqr|"
    r"range|energy|power|entropy|skew|skewness|kurt|kurtosis|peaks?|ptp|p2p|sum|sma|zcr|fft|psd|"
    r"q[13]|[pq](25|50|75|90|95|99)|percentile|quantile|mittelwert|moyenne|media|promedio)(?![^\W_xyz])"
)
_GLUED_ACC_OR_GYRO = re.compile("acc(el)?|gyro?")
"""As in `meanaccx`."""
_NUMBERED_AXIS = re.compile(r"(?i)(?:double_)?(?:v|val|values?)[ _\[]?([012])\]?")
"""As Android's events have them."""


class Name(NamedTuple):
    stem: str
    """Lower case, without axis, unit or punctuation."""
    axis: str
    unit: str
    """As written, in lower case."""


@lru_cache(4096)
def squash(text: str) -> str:
    return re.sub(r"[\W_]+", "", fold(text))


@lru_cache(4096)
def parse_name(cell: str) -> Name:
    if numbered := _NUMBERED_AXIS.fullmatch(cell.strip()):
        return Name("", "xyz"[int(numbered[1])], "")
    text = fold(re.sub(r"(?<=[a-z])[XYZ](?=[A-Z][a-z])", r" \g<0> ", cell))  # as in AccelXMps2
    text = re.sub(r"[(\[]([xyz])[)\]]", r" \1 ", text)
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


@lru_cache(4096)
def sensor_of(stem: str, *, loosely: bool = False) -> tuple[str, int] | None:
    """The kind of sensor and the rank of this way to name it."""
    for kind, rank, pattern in _SENSORS:
        if re.fullmatch(pattern, stem):
            return kind, rank
    if loosely and not re.search("bias|drift|offset|mean|std|var|min|max|jerk", stem):
        return next(((kind, LOOSE) for kind, pattern in _LOOSELY if re.search(pattern, stem)), None)
    return None


def sensor_in(cell: str) -> tuple[str, int] | None:
    """The sensor that a long table's cell names, such as `TYPE_GYROSCOPE` or `lamp.accelerometer`."""
    name = squash(cell.strip(". ").rpartition(".")[2])
    return sensor_of(name.removeprefix("sensor").removeprefix("type"))


def sensors_among(cells: Collection[str]) -> set[str]:
    """The cells that name a sensor. Letters do only if A and G occur, and no others but such as M."""
    named = {cell for cell in set(cells) if sensor_in(cell)}
    has_letters = {"a", "g"} <= set(map(squash, named)) and all(
        sensor_in(one) for one in cells if len(one) == 1
    )
    return {cell for cell in named if len(cell.strip()) > 2 or has_letters}


def is_bare(stem: str) -> bool:
    """Whether columns of this name leave their sensor open."""
    return stem in ("", "value", "values", "data")


@lru_cache(4096)
def split_file_name(name: str) -> tuple[tuple[str, int] | None, str]:
    """The sensor that a file is named for, and the rest of its name: `walk_gyro.csv` gives gyro and walk."""
    stem = re.sub(r"(\.[a-z]\w{1,6})?(\.gz)?$", "", name, flags=re.IGNORECASE)
    stem = RATE_IN_NAME.sub(" ", stem)  # sensors differ in it
    words = re.findall(r"[a-z]+|\d+|[+<>]|[^\x00-\x7f]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stem)))
    for length in (3, 2, 1):
        for start in range(len(words) - length + 1):
            joined = "".join(words[start : start + length])
            if len(joined) > 2 and joined not in ("lin", "linear") and (sensor := sensor_of(joined)):
                return sensor, split_file_name(" ".join(words[:start] + words[start + length :]))[1]
    if words[1:] and words[-1] in ("lin", "linear") and "." in name:  # elsewhere, it may be a person
        return ("linacc", 1), "_".join(words[:-1])
    return None, "_".join(words)


def is_statistic(cell: str) -> bool:
    return _STATISTIC.fullmatch(cell.strip().lower()) is not None


@lru_cache(4096)
def statistic_in(cell: str) -> str | None:
    """The statistic of a sensor's axis that a column holds, such as `mean` in `Acc X-mean`."""
    text = fold(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[XYZ])(?=[A-Za-z]{2})", " ", cell))
    text = _GLUED_ACC_OR_GYRO.sub(r" \g<0> ", text) if not _STATISTIC.search(text) else text
    if not (found := _STATISTIC.search(text)):
        return None
    rest = parse_name(_STATISTIC.sub(" ", text))
    return found[0] if rest.axis and (not rest.stem or sensor_of(rest.stem, loosely=True)) else None
