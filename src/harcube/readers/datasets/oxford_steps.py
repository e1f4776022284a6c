"""Oxford step counter: `userN_<position>_<time>.csv`, rows of ns, x, y, z and three step counts."""

from pathlib import Path

from harcube.readers.datasets.layout import DatasetFile, check_gravity, from_uniform, matching, subject_name
from harcube.readers.datasets.table import DatasetTable
from harcube.signals.clock import LoggedRows
from harcube.signals.recording import Recording
from harcube.signals.uniform import to_uniform

_POSITIONS = {
    "armband": "armband",
    "backpocket": "back_pocket",
    "bag": "bag",
    "frontpocket": "front_pocket",
    "hand": "hand",
    "neckpouch": "neck_pouch",
}


def index(root: Path) -> list[DatasetFile]:
    return [
        DatasetFile(subject_name(match[1]), (_POSITIONS[match[2].lower()], match[3]), path)
        for path, match in matching(root, rf"user(\d+)_({'|'.join(_POSITIONS)})_(\d{{13}})\.csv")
    ]


def read(subject: str, files: dict[tuple[str, str], Path]) -> list[Recording]:
    recordings = []
    for (position, started), path in files.items():
        table = DatasetTable(path, width=7)
        rows = table.numbers(range(4))
        uniform = to_uniform(
            {"acc": LoggedRows(rows[:, 0] / 1e9, rows[:, 1:])}, rate_hz=100.0, name=str(path)
        )
        uniform.labels[:] = 0
        uniform.notes.append("All of it is labelled walking, the seconds of handling at its ends included.")
        uniform.warnings += check_gravity(path, rows[:, 1:])
        recordings.append(
            from_uniform(
                uniform, name=f"walk_{started}", subject=subject, position=position, activities=("walking",)
            )
        )
    return recordings
