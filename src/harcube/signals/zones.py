"""Time zones, named as in the IANA database (`Europe/Berlin`) or by an offset from UTC (`+02:00`)."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from harcube.errors import InputError, unknown_name

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
_LONGEST_OFFSET_S = 15 * 3600
# Tried first, since many zones change their clocks alike.
_POPULOUS = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
)


def zone_name(text: str) -> str:
    """The usual spelling of a zone or an offset, or an `InputError`."""
    text = text.strip().replace("−", "-")
    if text.upper() in ("Z", "UTC", "GMT"):
        return "UTC"
    if (offset_s := _offset_s(text)) is not None:
        return offset_name(offset_s)
    try:
        if "/" in text:
            return ZoneInfo(text).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        pass
    names = {name.lower(): name for name in sorted(available_timezones())}
    if text.lower() not in names:
        raise InputError(f"{unknown_name('time zone', text, names.values())} An offset is written +02:00.")
    return names[text.lower()]


@cache
def known_zone(text: str) -> str | None:
    """The usual spelling of a zone that a file names, or None."""
    try:
        return zone_name(text)
    except InputError:
        return None


def offset_name(offset_s: float) -> str:
    minutes = round(abs(offset_s) / 60)
    return f"{'-' if offset_s < 0 else '+'}{minutes // 60:02d}:{minutes % 60:02d}"


@cache
def zone_info(name: str) -> tzinfo:
    """The rules of a zone that `zone_name` has spelt."""
    offset_s = _offset_s(name)
    return ZoneInfo(name) if offset_s is None else timezone(timedelta(seconds=offset_s))


def offset_at(name: str, instant_s: float) -> float:
    """Seconds that the zone's clocks are ahead of UTC, at `instant_s` seconds since 1970."""
    local = (EPOCH + timedelta(seconds=instant_s)).astimezone(zone_info(name))
    return (local.utcoffset() or timedelta()).total_seconds()


def zone_with(offsets: Iterable[tuple[float, float]]) -> str | None:
    """A zone that has each offset at its instant, given as pairs of instant and offset in seconds."""
    offsets = list(offsets)
    for name in (*_POPULOUS, *sorted(available_timezones())):
        if all(offset_at(name, instant_s) == offset_s for instant_s, offset_s in offsets):
            return name
    return None


def _offset_s(text: str) -> int | None:
    if not (match := _OFFSET.fullmatch(text)):
        return None
    size_s = int(match[2]) * 3600 + int(match[3] or 0) * 60
    return None if size_s > _LONGEST_OFFSET_S else size_s * int(f"{match[1]}1")
