"""Dates and times of day, in their many spellings, as seconds."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np

from harcube.errors import InputError
from harcube.readers.advice import Remedy, UnsettledError
from harcube.readers.opening.numbers import is_number
from harcube.signals.zones import known_zone, offset_name, zone_with

LONGEST_STAMP = 80
DAY_S = 86400.0
CALENDAR_S = (9e8, 4e9)
"""Seconds since 1970 that are taken for a date: from 1998 to 2096."""
_FRACTION = rb"(?:(?P<mark>[.,:_]|-(?=(?:\d{3})+$))(?P<f>\d+))?(?P<tail>.*)"
_SPELLINGS = (
    re.compile(rb"(?P<date>(?:.*?\D)??)(?P<h>\d{1,3}):(?P<m>\d\d?)(?::(?!\d{3}$)(?P<s>\d\d?))?" + _FRACTION),
    re.compile(rb"(?P<date>.{8,}?[ Tt_])(?P<h>\d\d?)[-.]?(?P<m>\d\d)[-.]?(?P<s>\d\d)" + _FRACTION),
)
# These could pass for numbers: 20240314105955123, and 10.59.55.123 with any other separators.
_NUMERIC_SPELLINGS = (
    re.compile(
        rb"(?P<date>20\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))(?P<h>[01]\d|2[0-3])(?P<m>[0-5]\d)"
        rb"(?P<s>[0-5]\d)(?:(?P<mark>[.,]|(?=\d{3}$))(?P<f>\d+))?(?P<tail>)"
    ),
    re.compile(
        rb"(?P<date>(?:\d{4}\D+\d\d?\D+\d\d?\D+)?)(?P<h>\d\d?)\D{1,3}(?P<m>\d\d)\D{1,3}(?P<s>\d\d)"
        rb"(?P<mark>[.,:_-])(?P<f>\d+)(?P<tail>\D*)"
    ),
)
_DATE = re.compile(r"\d{1,4}([-./])\d\d?\1\d{2,4}| \d{4}\s*$")
_HALF_DAY = re.compile(r"(?<![a-z])([ap])\.?\s?m(?![a-z])\.?|(上午|午前|오전)|(下午|午後|오후)")
_OFFSET = re.compile(r"([+-])(\d\d?):?(\d\d)?(?!\d)")
# Not CST or IST, which mean several things: with those, the time is a wall clock's.
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "msk": 3, "sast": 2, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9, "awst": 8},
    **{"acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "hst": -10},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8},
}
_ZONE_NAME = re.compile(r"[a-z]+/[a-z_/-]+")
_UTC = re.compile(
    r"(?<![a-z])(?:utc|gmt|zulu)(?![a-z])\s*([+-]\d[\d:]*)?|^utc(?=time|date)|(?<=time|tamp)utc$"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ORDERS = ("dmy", "mdy", "ymd")
_MOST_SPELLINGS = 2000


@dataclass(frozen=True)
class Calendar:
    """What a clock means on the calendar."""

    absolute: bool
    """Whether it gives instants; if not, it is a wall clock with no zone."""
    zone: str | None = None
    shift_s: float = 0.0
    """Added to the clock, it gives seconds since 1970."""
    first_take_only: bool = False
    """The shift comes from the top of the file, and says nothing of a clock that starts again."""


def with_header_zone(calendar: Calendar | None, header: str) -> Calendar | None:
    """A wall clock's calendar as that of instants, if its header names UTC or an offset from it."""
    named = _UTC.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header.strip()).lower())
    if not calendar or calendar.absolute or not named:
        return calendar
    offset_s = _offset_s(named[1] or "") or 0
    zone = offset_name(offset_s) if offset_s else None  # Programs write UTC wherever they are.
    return replace(calendar, absolute=True, zone=zone, shift_s=calendar.shift_s - offset_s)


def is_stamp(cell: str) -> bool:
    return _match(cell.encode()) is not None


def holds_stamps(cells: Sequence[str]) -> bool:
    """Whether a column that starts with these cells holds dates or times of day."""
    first = cells[:50]
    if (
        len(text := "".join(first)) < 9 * len(first)
        and text.replace(".", "").isdigit()
        and text.count(".") <= len(first)
    ):
        return False
    if sum(not is_number(cell) and is_stamp(cell) for cell in first) > len(first) / 2:
        return True
    # A count of nanoseconds looks like a date now and then, but not in every row.
    return bool(first) and all(any(one.fullmatch(c.encode()) for one in _NUMERIC_SPELLINGS) for c in first)


def is_date(cell: str) -> bool:
    """A date without a time of day."""
    return ":" not in cell and any(_day(cell.lower(), order) * DAY_S > CALENDAR_S[0] for order in _ORDERS)


def parse_moment(text: str, date_order: str | None) -> Calendar | None:
    """The calendar of a clock whose zero is this date and time, if it is one."""
    parser = StampParser(date_order, [text])
    seconds, codes = parser.parse(np.frombuffer(text.encode()[:LONGEST_STAMP], np.uint8)[None])
    calendar = parser.finish(seconds, codes) if np.isfinite(seconds[0]) else None
    return calendar and Calendar(calendar.absolute, calendar.zone, float(seconds[0]), first_take_only=True)


def unpadded_places(pairs: Iterable[tuple[str, str]]) -> int | None:
    """The digits of a full fraction, if these count milliseconds or the like without their leading zeros.

    Each pair is a time up to the second, and the digits after it. Such a clock runs 1.53, 1.153, 1.253.
    """
    fractions = []
    for whole, digits in pairs:
        if len(digits) > 1 and digits[0] == "0":
            return None
        fractions.append((whole, digits))
    steps = [(one[1], other[1]) for one, other in pairwise(fractions) if one[0] == other[0]]
    as_decimals = sum(float(f"0.{after}") < float(f"0.{before}") for before, after in steps)
    as_counts = sum(int(after) < int(before) for before, after in steps)
    seconds = len({whole for whole, _ in fractions})
    if as_decimals < max(1, seconds / 2) or as_counts > as_decimals / 4:
        return None
    return 3 * -(-max(len(digits) for _, digits in fractions) // 3)


class StampParser:
    """Parses a column block by block. What a date means is settled once all of them are known."""

    def __init__(self, date_order: str | None, sample: Sequence[str]) -> None:
        self._order = date_order
        self._codes: dict[tuple[str, float | None, str | None], int] = {}
        """For each date as it is written, with its offset from UTC and its zone."""
        self._seen_s: dict[int, float] = {}
        """For each code, a time of day that has it."""
        self._period_s = DAY_S
        self.places = _fraction_places(sample)
        self.zones: list[str] = []
        """After `finish`: the zones of the rows, if no one zone holds for all."""
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def parse(self, text: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Seconds of the day (NaN if unreadable) and date codes, from rows × bytes padded with zeros."""
        seconds = np.full(len(text), np.nan)
        codes = np.zeros(len(text), np.int16)
        pending = np.flatnonzero(text.any(axis=1))
        # Rows that differ only in the digits of their time are parsed together.
        for _ in range(_MOST_SPELLINGS):
            if not len(pending):
                break
            rows = text if len(pending) == len(text) else text[pending]
            match = _match(rows[0].tobytes().rstrip(b"\0"))
            free = np.zeros(text.shape[1], bool)
            for part in "hmsf" if match else "":
                free[slice(*match.span(part))] = True  # type: ignore[union-attr]
            alike = (rows[:, ~free] == rows[0, ~free]).all(axis=1) & (rows[:, free] - 48 < 10).all(axis=1)
            if match:
                date_text, rest = _beside_time(match)
                named = _ZONE_NAME.search(rest)
                offset_s = _offset_s(_ZONE_NAME.sub("", rest))
                code = self._code(date_text, offset_s, known_zone(named[0]) if named else None)
                seconds[pending[alike]] = self._seconds(rows if alike.all() else rows[alike], match) - (
                    offset_s or 0
                )
                codes[pending[alike]] = code
                self._seen_s.setdefault(code, seconds[pending[0]])
            pending = pending[~alike]
        return seconds, codes

    def split_days(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same from a wall clock's seconds since 1970."""
        days = np.floor(np.nan_to_num(seconds, nan=np.fmin.reduce(seconds, initial=CALENDAR_S[1])) / DAY_S)
        known = days[:1] if days.min() == days.max() else np.unique(days)
        codes = np.array([self._code(str(np.datetime64(int(day), "D"))) for day in known], np.int16)
        return seconds - days * DAY_S, codes[np.searchsorted(known, days)]

    def finish(self, seconds: np.ndarray, codes: np.ndarray) -> Calendar | None:
        """Add each row's date to `seconds`. Without dates, let the clock run on through midnight."""
        if any(dates := [key[0] for key in self._codes]):
            distinct = list(dict.fromkeys(dates))
            days = days_of(distinct, self._order, self.notes, self.warnings)
            days_s = days[[distinct.index(text) for text in dates]] * DAY_S
            for start in range(0, len(seconds), 1 << 18):
                seconds[start : start + (1 << 18)] += days_s[codes[start : start + (1 << 18)]]
            if np.nanmax(days_s) < CALENDAR_S[0]:
                return None
            return Calendar(any(key[1] is not None for key in self._codes), self._zone(days_s))
        known = np.isfinite(seconds)
        rows = None if known.all() else np.flatnonzero(known)
        steps = np.diff(seconds if rows is None else seconds[rows])
        turns = np.flatnonzero((steps < -0.95 * self._period_s) | (steps > 0.95 * self._period_s))
        for turn in turns[:_MOST_SPELLINGS]:
            seconds[turn + 1 if rows is None else rows[turn + 1] :] -= np.sign(steps[turn]) * self._period_s
        if self._period_s != DAY_S:
            self.notes.append("Times such as 12:34 were read as minutes and seconds.")
        return None

    def zone_codes(self, codes: np.ndarray) -> np.ndarray:
        """Each row's place in `zones`. A row that names no zone is in the first."""
        names = [_zone_of(*key[1:]) for key in self._codes]
        return np.array([self.zones.index(name) if name else 0 for name in names], np.int16)[codes]

    def _zone(self, days_s: np.ndarray) -> str | None:
        zones = list(dict.fromkeys(filter(None, (_zone_of(*key[1:]) for key in self._codes))))
        if len(zones) < 2:
            return None if zones in ([], ["+00:00"]) else zones[0]  # Programs write UTC wherever they are.
        seen = [
            (days_s[code] + self._seen_s[code], offset_s)
            for (_, offset_s, _), code in self._codes.items()
            if offset_s is not None and CALENDAR_S[0] < days_s[code] < CALENDAR_S[1]
        ]
        if not any(key[2] for key in self._codes) and (zone := zone_with(seen)):
            self.notes.append(f"The offset from UTC changes as in {zone}, which is taken as the zone (--tz).")
            return zone
        self.zones = zones
        return zones[0]

    def _seconds(self, rows: np.ndarray, match: re.Match[bytes]) -> np.ndarray:
        def number(part: str) -> np.ndarray:
            digits = rows[:, slice(*match.span(part))] - 48.0
            return digits @ 10.0 ** np.arange(digits.shape[1])[::-1]

        fraction = number("f") / 10.0 ** max(len(match["f"] or b""), self.places)
        hours = number("h")
        minutes = number("m")
        date_text, rest = _beside_time(match)
        if match["s"] is None and not date_text:
            self._period_s = 3600.0
            return hours * 60 + minutes + fraction
        if half := _HALF_DAY.search(rest):
            hours = hours % 12 + (12 if half[1] == "p" or half[3] else 0)
        return hours * 3600 + minutes * 60 + number("s") + fraction

    def _code(self, date_text: str, offset_s: float | None = None, zone: str | None = None) -> int:
        if len(self._codes) >= _MOST_SPELLINGS:
            raise InputError(f"the time column holds over {_MOST_SPELLINGS:,} dates. Split the file.")
        return self._codes.setdefault((date_text, offset_s, zone), len(self._codes))


def _zone_of(offset_s: float | None, name: str | None) -> str | None:
    return name or (None if offset_s is None else offset_name(offset_s))


def days_of(texts: Sequence[str], order: str | None, notes: list[str], warnings: list[str]) -> np.ndarray:
    """Days since 1970 of different dates, in the one order of day and month that suits them all."""
    readings = {own: np.array([_day(text.lower(), own) for text in texts]) for own in _ORDERS}
    readable = {own: np.isfinite(days).sum() for own, days in readings.items()}
    most = readable[order] if order else max(readable.values())
    first = next(filter(None, texts), "")
    if not most:
        if len(texts) == 1 and not any(readable.values()):
            if any(map(str.isdigit, first)):
                notes.append(f"The date {first!r} cannot be read, so only the time of day is used.")
            return np.zeros(1)
        others = [Remedy({"date_order": own}) for own, count in readable.items() if count]
        fix = "" if others else " Write it as 2024-01-31."
        raise UnsettledError(f"the date {first!r} cannot be read.{fix}", *others)
    valid = {own: days for own, days in readings.items() if readable[own] == most and order in (None, own)}
    if len({days.tobytes() for days in valid.values()}) > 1:
        spans = {own: np.nanmax(days) - np.nanmin(days) for own, days in valid.items()}
        closest = min(spans, key=lambda own: spans[own])
        if spans[closest] >= most:
            remark = f"That puts its dates closest together; the orders are {' and '.join(valid)}."
            raise UnsettledError(
                f"the date {first!r} can be read in several ways.", Remedy({"date_order": closest}, remark)
            )
        if most > 1:
            notes.append(f"Read the date {first!r} as {closest}, which makes its days consecutive.")
        else:
            warnings.append(f"Read the date {first!r} as {closest}. If that is wrong, see --date-order.")
        return valid[closest]
    return next(iter(valid.values()))


def order_of(texts: Sequence[str]) -> str | None:
    """The order of day and month in which all these dates exist, or lie ten times closer together."""
    days = {order: np.array([_day(text, order) for text in texts]) for order in ("dmy", "mdy")}
    spans = {order: np.ptp(own) for order, own in days.items() if np.isfinite(own).all()}
    closest = [order for order, span in spans.items() if span <= min(spans.values()) * 10]
    return closest[0] if len(closest) == 1 else None


def _fraction_places(sample: Sequence[str]) -> int:
    """The digits that a fraction of a second is padded to before it is read; 0 for plain decimals."""
    matches = [match for cell in sample if (match := _match(cell.encode())) and match["f"]]
    fractions = [(m.string[: m.start("f")].decode(errors="replace"), m["f"].decode()) for m in matches]
    if not matches or matches[0]["mark"] != b":":
        return unpadded_places(fractions) or 0
    # After a colon comes a count, of milliseconds unless the widest shows another unit.
    widest = max(len(digits) for _, digits in fractions)
    is_shown = len(fractions) >= 20 and len({whole for whole, _ in fractions}) > 1
    return widest if is_shown else max(widest, 3)


def _match(text: bytes) -> re.Match[bytes] | None:
    return next(filter(None, (one.fullmatch(text) for one in (*_SPELLINGS, *_NUMERIC_SPELLINGS))), None)


def _beside_time(match: re.Match[bytes]) -> tuple[str, str]:
    """The date, and the rest: a zone, or a half of the day. Either may stand before or after the time."""
    before, after = (match[part].decode(errors="replace").lower() for part in ("date", "tail"))
    if late := _DATE.search(after):
        before += late[0]
        after = after.replace(late[0], "")
    if early := _HALF_DAY.search(before):
        before = before.replace(early[0], "")
        after += f" {early[0]}"
    return before.strip(" t_,'\""), after


def _offset_s(tail: str) -> float | None:
    if (offset := _OFFSET.search(tail)) and int(offset[2]) <= 15:
        return int(f"{offset[1]}1") * (int(offset[2]) * 3600 + int(offset[3] or 0) * 60)
    return next(
        (3600 * _ZONE_HOURS[word] for word in re.findall("[a-z]+", tail) if word in _ZONE_HOURS), None
    )


def _day(text: str, order: str) -> float:
    """Days since 1970, or NaN. `order` counts only where the spelling leaves it open."""
    if elapsed := re.fullmatch(r"(\d{1,4}) days?", text):
        return float(elapsed[1])
    parts = re.findall(r"\d+", text)
    named = [number for number, month in enumerate(_MONTHS, 1) if month in text]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if named and len(parts) == 2:
        parts = [parts[0], str(named[0]), parts[1]]
        order = "dmy"
    if len(parts) != 3:
        return np.nan
    fields = dict(zip("ymd" if len(parts[0]) == 4 else order, map(int, parts), strict=True))
    try:
        day = date(fields["y"] + (2000 if fields["y"] < 100 else 0), fields["m"], fields["d"])
    except (ValueError, OverflowError):
        return np.nan
    return np.nan if order == "ymd" and len(parts[2]) == 4 else float((day - date(1970, 1, 1)).days)
