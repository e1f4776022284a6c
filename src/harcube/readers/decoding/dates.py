"""Dates and times of day, in their many spellings, as seconds."""

import re
from datetime import date

import numpy as np

from harcube.errors import InputError

LONGEST_STAMP = 64
_FRACTION = rb"(?:(?P<mark>[.,:_])(?P<f>\d+))?(?P<tail>.*)"
_SPELLINGS = (
    re.compile(rb"(?P<date>(?:.*?\D)??)(?P<h>\d{1,3}):(?P<m>\d\d?)(?::(?P<s>\d\d?))?" + _FRACTION),
    re.compile(rb"(?P<date>.{8,}?[ Tt_])(?P<h>\d\d?)[-.]?(?P<m>\d\d)[-.]?(?P<s>\d\d)" + _FRACTION),
)
_ZONE = re.compile(r"([+-])(\d\d?):?(\d\d)?(?!\d)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY_S = 86400.0
_MOST_SPELLINGS = 2000


def is_stamp(cell: str) -> bool:
    return _match(cell.encode()) is not None


class StampParser:
    """Parses a column block by block. What a date means is settled once all of them are known."""

    def __init__(self, date_order: str | None) -> None:
        self._order = date_order
        self._dates: dict[str, int] = {}
        self._period_s = _DAY_S
        self.notes: list[str] = []

    def parse(self, text: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Seconds of the day (NaN if unreadable) and date codes, from rows × bytes padded with zeros."""
        seconds = np.full(len(text), np.nan)
        codes = np.zeros(len(text), np.int16)
        pending = np.flatnonzero(text.any(axis=1))
        # Rows that differ only in the digits of their time are parsed together.
        for _ in range(_MOST_SPELLINGS):
            if not len(pending):
                break
            rows = text[pending]
            match = _match(rows[0].tobytes().rstrip(b"\0"))
            free = np.zeros(text.shape[1], bool)
            for part in "hmsf" if match else "":
                free[slice(*match.span(part))] = True  # type: ignore[union-attr]
            alike = (rows[:, ~free] == rows[0, ~free]).all(axis=1) & (rows[:, free] - 48 < 10).all(axis=1)
            if match:
                seconds[pending[alike]] = self._seconds(rows[alike], match)
                codes[pending[alike]] = self._code(match)
            pending = pending[~alike]
        return seconds, codes

    def finish(self, seconds: np.ndarray, codes: np.ndarray) -> None:
        """Add each row's date to `seconds`. Without dates, let the clock run on through midnight."""
        if any(self._dates):
            days_s = np.array(self._days()) * _DAY_S
            for start in range(0, len(seconds), 1 << 18):
                seconds[start : start + (1 << 18)] += days_s[codes[start : start + (1 << 18)]]
            return
        known = np.isfinite(seconds)
        rows = None if known.all() else np.flatnonzero(known)
        steps = np.diff(seconds if rows is None else seconds[rows])
        turns = np.flatnonzero((steps < -0.95 * self._period_s) | (steps > 0.95 * self._period_s))
        for turn in turns[:_MOST_SPELLINGS]:
            seconds[turn + 1 if rows is None else rows[turn + 1] :] -= np.sign(steps[turn]) * self._period_s
        if self._period_s != _DAY_S:
            self.notes.append("Times such as 12:34 were read as minutes and seconds.")

    def _seconds(self, rows: np.ndarray, match: re.Match[bytes]) -> np.ndarray:
        def number(part: str) -> np.ndarray:
            digits = rows[:, slice(*match.span(part))] - 48.0
            return digits @ 10.0 ** np.arange(digits.shape[1])[::-1]

        places = len(match["f"] or b"")
        # After a colon come milliseconds, which some apps do not pad.
        fraction = number("f") / 10.0 ** (max(places, 3) if match["mark"] == b":" else places)
        hours = number("h")
        minutes = number("m")
        if match["s"] is None and not match["date"].strip():
            self._period_s = 3600.0
            return hours * 60 + minutes + fraction
        tail = match["tail"].decode(errors="replace").lower()
        if half := re.search(r"(?<![a-z])([ap])\.?\s?m(?![a-z])", tail):
            hours = hours % 12 + (12 if half[1] == "p" else 0)
        zone = _ZONE.search(tail)
        zone_s = int(f"{zone[1]}1") * (int(zone[2]) * 3600 + int(zone[3] or 0) * 60) if zone else 0
        return hours * 3600 + minutes * 60 + number("s") + fraction - zone_s

    def _code(self, match: re.Match[bytes]) -> int:
        year = re.search(rb" \d{4}\s*$", match["tail"])
        text = (match["date"] + (year[0] if year else b"")).decode(errors="replace").lower().strip(" t_,'\"")
        if len(self._dates) >= _MOST_SPELLINGS:
            raise InputError("the time column holds too many dates. Name another with --columns time=NAME.")
        return self._dates.setdefault(text, len(self._dates))

    def _days(self) -> list[float]:
        orders = [self._order] if self._order else ["dmy", "mdy", "ymd"]
        readings = {order: np.array([_day(text, order) for text in self._dates]) for order in orders}
        most = max(np.isfinite(days).sum() for days in readings.values())
        first = next(filter(None, self._dates))
        if not most:
            if len(self._dates) == 1:
                return [0.0]
            raise InputError(
                f"the date {first!r} cannot be read. Write it as 2024-01-31, or pass --date-order."
            )
        valid = {order: days for order, days in readings.items() if np.isfinite(days).sum() == most}
        if len({days.tobytes() for days in valid.values()}) > 1:
            valid = {o: days for o, days in valid.items() if np.nanmax(days) - np.nanmin(days) < most}
            if not valid:
                raise InputError(
                    f"the date {first!r} can be read in several ways. Pass --date-order dmy or mdy."
                )
            why = "which makes its days consecutive" if most > 1 else "which does not affect durations"
            self.notes.append(f"Read the date {first!r} as {next(iter(valid))}, {why} (--date-order).")
        return next(iter(valid.values())).tolist()


def _match(text: bytes) -> re.Match[bytes] | None:
    return next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)


def _day(text: str, order: str) -> float:
    """Days since 1970, or NaN. `order` counts only where the spelling leaves it open."""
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
