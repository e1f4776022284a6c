"""One recording in memory: what every reader returns and every later stage takes."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np

from harcube.errors import InputError
from harcube.signals.zones import zone_info

GRAVITY = 9.80665
SENSOR_UNITS = {"acc": "m/s^2", "linacc": "m/s^2", "gyro": "rad/s", "mag": "uT"}
UNLABELLED = -1


@dataclass(frozen=True)
class Segment:
    """Samples `start:stop`, without a gap, that begin `start_s` seconds into the recording."""

    start: int
    stop: int
    start_s: float = 0.0
    paused_s: float = 0.0
    """Real time before the segment that `start_s` does not count: phyphox's clock stops in a pause."""


@dataclass
class Recording:
    """Sensors on one uniform clock, in SI units with Android's axes and signs.

    Segments lie end to end in the arrays; the gaps between them take no room.
    """

    name: str
    subject: str
    position: str
    rate_hz: float
    sensors: dict[str, np.ndarray]
    """Samples × 3, float32, finite, by a name in `SENSOR_UNITS`."""
    labels: np.ndarray
    """For each sample, an int16 index into `activities`, or `UNLABELLED`."""
    activities: tuple[str, ...]
    segments: tuple[Segment, ...] = ()
    """Left empty, the whole recording is one segment."""
    attributes: dict[str, str] = field(default_factory=dict)
    """What a protocol can hold out: device, model, orientation and the like."""
    notes: list[str] = field(default_factory=list)
    """What the reader concluded, and why."""
    warnings: list[str] = field(default_factory=list)
    start: datetime | None = field(default=None, kw_only=True)
    """When second 0 was: an instant (held in UTC), a wall-clock time with no zone (naive), or unknown."""
    zone: str | None = field(default=None, kw_only=True)
    """Where an instant's local time is known: an IANA name, or an offset such as `+02:00`."""

    def __post_init__(self) -> None:
        if self.start is not None and self.start.tzinfo is not None:
            self.start = self.start.astimezone(UTC)  # so that adding seconds is right across a clock change
        self.sensors = {name: np.asarray(values, np.float32) for name, values in self.sensors.items()}
        self.labels = np.asarray(self.labels, np.int16)
        self.segments = self.segments or (Segment(0, len(self)),)
        if not self.sensors or not len(self):
            raise InputError(f"{self.name}: the recording holds no motion samples.")
        for name, values in self.sensors.items():
            if name not in SENSOR_UNITS or values.shape != (len(self), 3):
                raise InputError(f"{self.name}: {name} is not a known sensor with {len(self)} × 3 samples.")
            if not (np.isfinite(values.min()) and np.isfinite(values.max())):  # with no array of flags
                raise InputError(f"{self.name}: {name} holds values that are not finite numbers.")

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def duration_s(self) -> float:
        """Seconds of data, without the gaps."""
        return len(self) / self.rate_hz

    def activity_counts(self) -> np.ndarray:
        """The samples of each of `activities`."""
        counts = np.zeros(len(self.activities) + 1, np.int64)
        for start in range(0, len(self), 1 << 18):  # bincount copies to wider integers
            counts += np.bincount(self.labels[start : start + (1 << 18)] + 1, minlength=len(counts))
        return counts[1:]

    def time_at(self, seconds: float, segment: Segment | None = None) -> datetime | None:
        """The calendar time of a second on the recording's own clock, or None if it has no `start`.

        It is local where `zone` is known, in UTC where only the instant is, and naive for a wall clock.
        `segment` is the one that holds the second; it settles which side of a pause is meant.
        """
        if self.start is None:
            return None
        if segment is None:
            begun = (part for part in reversed(self.segments) if part.start_s <= seconds)
            segment = next(begun, self.segments[0])
        moment = self.start + timedelta(seconds=seconds + segment.paused_s)
        return moment.astimezone(zone_info(self.zone)) if self.zone and moment.tzinfo else moment
