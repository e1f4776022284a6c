"""What an ingested source holds, without its samples: enough to plan a study."""

import re
from datetime import datetime
from typing import Any

import numpy as np

from harcube.signals.recording import Recording, Segment
from harcube.signals.spec import Frozen


def natural(name: str) -> list[tuple[int, str]]:
    """A sort key that puts 2 before 10."""
    return [(int(piece), piece) if piece.isdecimal() else (-1, piece) for piece in re.split(r"(\d+)", name)]


class RecordingEntry(Frozen):
    name: str
    samples: int
    segments: tuple[tuple[int, int, float], ...]
    """Start, stop and seconds into the recording."""
    activity_seconds: dict[str, float]
    attributes: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    start: str | None = None
    """ISO 8601; without an offset, a wall-clock time with no zone."""
    zone: str | None = None
    paused_s: tuple[float, ...] = ()
    """For each segment, if the recording's clock ever stood still."""

    @classmethod
    def of(cls, recording: Recording) -> "RecordingEntry":
        counts = recording.activity_counts()
        paused_s = tuple(part.paused_s for part in recording.segments)
        return cls(
            name=recording.name,
            samples=len(recording),
            segments=tuple((part.start, part.stop, part.start_s) for part in recording.segments),
            activity_seconds={
                activity: count / recording.rate_hz
                for activity, count in zip(recording.activities, counts.tolist(), strict=True)
                if count
            },
            attributes=recording.attributes,
            notes=tuple(recording.notes),
            warnings=tuple(recording.warnings),
            start=recording.start.isoformat() if recording.start else None,
            zone=recording.zone,
            paused_s=paused_s if any(paused_s) else (),
        )

    def recording(
        self, block: "Block", sensors: dict[str, np.ndarray], labels: np.ndarray, activities: tuple[str, ...]
    ) -> Recording:
        """The recording that this describes, given its samples."""
        paused_s = self.paused_s or (0.0,) * len(self.segments)
        return Recording(
            self.name,
            block.subject,
            block.position,
            block.rate_hz,
            sensors,
            labels,
            activities,
            tuple(Segment(*part, pause_s) for part, pause_s in zip(self.segments, paused_s, strict=True)),
            dict(self.attributes),
            list(self.notes),
            list(self.warnings),
            start=datetime.fromisoformat(self.start) if self.start else None,
            zone=self.zone,
        )


class Block(Frozen):
    """Recordings of one subject and position, alike in rate and sensors, end to end in one store."""

    store: str
    """The store's name, which is the digest of its content."""
    subject: str
    position: str
    rate_hz: float
    sensors: tuple[str, ...]
    recordings: tuple[RecordingEntry, ...]


class PartEntry(Frozen):
    stamp: str
    """The digest of the files and options that it was read from."""
    blocks: tuple[Block, ...]


class Catalogue(Frozen):
    name: str
    format: str
    origin: str
    options: str = ""
    """The digest of the options that it was read with."""
    ingested_with: dict[str, Any] = {}
    """The flags of `harcube ingest`, for reading its path again."""
    credit: str = ""
    stamp: str = ""
    """Of a source that is one file, so that an unchanged archive is not unpacked again."""
    parts: dict[str, PartEntry]
    errors: dict[str, str] = {}
    """The files of a folder that could not be read, and why."""

    @property
    def blocks(self) -> list[Block]:
        return [block for name in sorted(self.parts, key=natural) for block in self.parts[name].blocks]

    @property
    def stores(self) -> list[str]:
        """They are named for their content, so they identify the data."""
        return [block.store for block in self.blocks]

    @property
    def recordings(self) -> list[RecordingEntry]:
        return [recording for block in self.blocks for recording in block.recordings]

    @property
    def subjects(self) -> list[str]:
        return sorted({block.subject for block in self.blocks}, key=natural)

    @property
    def positions(self) -> list[str]:
        return list(dict.fromkeys(block.position for block in self.blocks))

    @property
    def activities(self) -> list[str]:
        return sorted({activity for recording in self.recordings for activity in recording.activity_seconds})
