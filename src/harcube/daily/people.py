"""Whose each recording is."""

import re
from collections.abc import Mapping
from itertools import zip_longest

from harcube.signals.catalogue import natural

UNNAMED = "unknown"
_TIME = re.compile(r"\d{4}[-_.]\d\d([-_.]\d\d)?|20\d\d[01]\d[0-3]\d|(day|week)[-_ ]?\d+", re.IGNORECASE)


def people_of(subjects: Mapping[str, str | None]) -> dict[str, list[str]]:
    """Each person's recordings.

    One that names nobody belongs to its folder: the first that not all share, and that is no date.
    """
    folders = {
        name: [folder for folder in name.split("/")[:-1] if not _TIME.fullmatch(folder)]
        for name, subject in subjects.items()
        if not subject
    }
    levels = zip_longest(*folders.values())
    depth = next((depth for depth, level in enumerate(levels) if len(set(level)) > 1), 0)
    people: dict[str, list[str]] = {}
    for name, subject in sorted(subjects.items()):
        people.setdefault(subject or "".join(folders[name][depth : depth + 1]) or UNNAMED, []).append(name)
    return {person: people[person] for person in sorted(people, key=natural)}
