"""What a user can tell a reader. The fields are the command line's flags."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from harcube.errors import InputError, unknown_name
from harcube.signals.zones import zone_name

EXPORT_FORMATS = (
    "phyphox",
    "sensorlogger",
    "sensorlogger-watch",
    "sensorlogger-headphone",
    "physicstoolbox",
    "sensorlog",
    "androsensor",
    "sensorreadout",
    "table",
)
_CHOICES = {
    "gravity": ("included", "excluded"),
    "platform": ("android", "ios"),
    "decimal": ("point", "comma", ".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
}


def _flag(text: str) -> Any:
    return field(default=None, metadata={"help": text})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Everything is optional: a reader asks for an option when a file is ambiguous."""

    format: str | None = _flag("A dataset's name, an app's name or 'table', in place of detection.")
    columns: str | None = _flag("Columns by name or by number from 1: time=t,acc_x=ax,acc_y=ay,acc_z=az.")
    units: str | None = _flag("Units of the columns: acc=g,gyro=deg/s,time=ms; for raw counts, acc=1/64g.")
    rate_hz: float | None = _flag("Rows per second, for a table without usable timestamps.")
    gravity: str | None = _flag("Whether acceleration holds gravity: included or excluded.")
    platform: str | None = _flag("Whose signs acceleration has: android (face up reads +z) or ios.")
    encoding: str | None = _flag("Text encoding, such as cp1251.")
    decimal: str | None = _flag("Decimal mark: point or comma.")
    date_order: str | None = _flag("How to read a date such as 01/02/2024: dmy, mdy or ymd.")
    tz: str | None = _flag("The time zone of the recording, such as Europe/Berlin or +02:00.")
    subject: str | None = _flag("Who carried the phone.")
    position: str | None = _flag("Where the phone was carried.")
    device: str | None = _flag("Which phone made the recording.")
    activity: str | None = _flag("The activity of the whole recording.")
    pattern: str | None = _flag("What the paths say, such as '{subject}/{activity}_*.zip'.")
    manifest: Path | None = field(
        default=None, metadata={"help": "A table of file, and any of subject, position, device, activity."}
    )
    labels: Path | None = field(
        default=None, metadata={"help": "A table of labelled intervals: start_s, end_s, activity, recording."}
    )

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                if str(value).lower() not in choices:
                    raise unknown_name(f"--{name.replace('_', '-')}", value, choices)
                object.__setattr__(self, name, value.lower())
        for name in ("columns", "units"):
            if isinstance(pairs := getattr(self, name), Mapping):
                object.__setattr__(self, name, ",".join(f"{key}={value}" for key, value in pairs.items()))
        for name in ("subject", "position", "device", "activity"):
            if isinstance(value := getattr(self, name), int):
                object.__setattr__(self, name, str(value))
        for name in ("format", "columns", "units", "encoding", "pattern", "subject", "position", "activity"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} must be text, not {value!r}.")
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"--encoding {self.encoding} is unknown. Try utf-8 or cp1252.") from None
        for name in ("manifest", "labels"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, Path(value))
        if self.tz is not None:
            object.__setattr__(self, "tz", zone_name(str(self.tz)))
        if self.rate_hz is not None and not 0 < self.rate_hz < float("inf"):
            raise InputError(f"--rate-hz must be a positive number, not {self.rate_hz}.")

    def identifying(self) -> dict[str, Any]:
        """The fields that name a reading in a workspace. Workspaces exist whose names count no `tz`."""
        return {name: value for name, value in asdict(self).items() if name != "tz" or value}


def read_options(options: Mapping[str, Any]) -> ReadOptions:
    names = [field.name for field in fields(ReadOptions)]
    for name in options.keys() - names:
        raise unknown_name("option", name, names)
    return ReadOptions(**options)


def parse_pairs(flag: str, text: str | None, example: str) -> dict[str, str]:
    pairs = {}
    for item in re.split(r",(?=\s*[\w.]+\s*=)", text.strip(", ")) if text else ():
        key, _, value = (part.strip() for part in item.partition("="))
        if not key or not value or key.lower() in pairs:
            raise InputError(f"{flag} cannot use {item!r}. Give each name once, as in {flag} {example}.")
        pairs[key.lower()] = value
    return pairs
