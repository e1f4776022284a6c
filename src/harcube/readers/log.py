"""What is learnt about an export while it is read."""

from dataclasses import dataclass, field

from harcube.readers.spelling import activity_name
from harcube.signals.recording import UNLABELLED


@dataclass
class Log:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    activities: list[str] = field(default_factory=list)
    labels: dict[str, int] = field(default_factory=dict)
    """The code of each label as it was written."""
    shown_units: dict[str, set[str]] = field(default_factory=dict)
    """For each sensor whose unit is not stated, the units that its values show beyond doubt."""

    def code(self, label: str) -> int:
        if label not in self.labels:
            name = activity_name(label)
            if name and name not in self.activities:
                self.activities.append(name)
            self.labels[label] = self.activities.index(name) if name else UNLABELLED
        return self.labels[label]

    def copy(self) -> "Log":
        return Log(list(self.notes), list(self.warnings), list(self.activities), dict(self.labels))
