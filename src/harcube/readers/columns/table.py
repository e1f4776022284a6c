"""What is known of a table's columns."""

from dataclasses import dataclass, field

from harcube.readers.advice import UnsettledError
from harcube.readers.columns.preamble import Preamble
from harcube.readers.opening.grid import CellGrid

KINDS = ("acc", "linacc", "gravity", "gyro", "mag")
APPS = ("phyphox", "sensorlogger", "physicstoolbox", "sensorlog", "androsensor", "sensorreadout")
NO_SENSOR = "unnamed"


class NoMotionError(UnsettledError):
    """The table is about something else, or empty."""


@dataclass
class Triple:
    """The three columns of a sensor."""

    kind: str
    rank: int
    stem: str
    columns: tuple[int, ...]
    unit: str
    """As written in the header."""
    clock: int | None = None
    clock_unit: str | None = None


@dataclass
class Layout:
    grid: CellGrid
    format: str
    skip: int
    header: list[str]
    triples: list[Triple]
    roles: dict[str, int] = field(default_factory=dict)
    preamble: Preamble = field(default_factory=Preamble)
    dates: int | None = None
    """A column of dates, beside a clock that gives only the time of day."""
    other_clocks: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def shown(self, column: int) -> str:
        return repr(self.header[column].strip()) if self.header[column].strip() else f"column {column + 1}"
