"""What the dataset readers share.

A reader is a module with two functions: `index(root) -> list[DatasetFile]`, which looks only at names, and
`read(subject, files) -> list[Recording]`, where `files` maps each entry's key to its path.
"""

import filecmp
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from harcube.errors import InputError, rounded
from harcube.readers.files import file_names
from harcube.readers.part import SourcePart
from harcube.signals.recording import GRAVITY, Recording, Segment
from harcube.signals.uniform import Uniform


class DatasetFile(NamedTuple):
    subject: str
    key: Any
    """What the file is to its subject, such as a trial and a sensor. Keys must sort."""
    path: Path


def matching(root: Path, pattern: str) -> Iterator[tuple[Path, re.Match[str]]]:
    """The files whose path ends in a regular expression. Folders above `root` count as part of the path."""
    ending = re.compile(f"/{pattern}$", re.IGNORECASE)
    for file in file_names(Path(os.path.abspath(root))):  # noqa: PTH100 - resolve() would rename links
        if match := ending.search(file.replace(os.sep, "/")):
            yield Path(file), match


def subject_name(number: str) -> str:
    return f"{int(number):02d}"


def parts_by_subject(name: str, reader: ModuleType, root: Path) -> list[SourcePart]:
    subjects: dict[str, dict[Any, Path]] = defaultdict(dict)
    for subject, key, path in reader.index(root):
        other = subjects[subject].setdefault(key, path)
        if other != path and not filecmp.cmp(other, path, shallow=False):
            raise InputError(
                f"{other} and {path} claim to be the same {name} recording but differ. Remove one."
            )
    if not subjects:
        raise InputError(f"{root} holds no {name} recordings. Pass the dataset's folder or archive.")
    ordered = {subject: dict(sorted(files.items())) for subject, files in sorted(subjects.items())}
    return [
        SourcePart(subject, tuple(files.values()), partial(reader.read, subject, files))
        for subject, files in ordered.items()
    ]


def from_uniform(uniform: Uniform, **fields: Any) -> Recording:
    """The recording of resampled streams; `fields` are the ones that do not depend on time."""
    return Recording(
        rate_hz=uniform.rate_hz,
        sensors=uniform.sensors,
        labels=uniform.labels,
        segments=uniform.segments,
        notes=uniform.notes,
        warnings=uniform.warnings,
        **fields,
    )


def numbered_segments(numbers: np.ndarray, rate_hz: float, rows_each: int = 1) -> tuple[Segment, ...]:
    """The segments of numbered rows or files, with a gap wherever a number is missing."""
    edges = [0, *(np.flatnonzero(np.diff(numbers) > 1) + 1).tolist(), len(numbers)]
    return tuple(
        Segment(start * rows_each, stop * rows_each, float(numbers[start] - numbers[0]) * rows_each / rate_hz)
        for start, stop in pairwise(edges)
    )


def check_gravity(path: Path, acc: np.ndarray) -> list[str]:
    """Refuses accelerations that are off by a factor of g, and gives warnings for other odd ones."""
    typical = float(np.median(np.linalg.norm(acc[:: max(1, len(acc) // 1000)], axis=1)))
    if 0.9 < typical < 1.2 or 0.9 < typical / GRAVITY**2 < 1.2:
        raise InputError(
            f"{path}: gravity comes out as {rounded(typical)} m/s², so g and m/s² are mixed up. "
            "Use the file as its authors published it."
        )
    if not 5 < typical < 25:
        return [f"{path.name}: the typical acceleration is {rounded(typical)} m/s², far from gravity."]
    return []
