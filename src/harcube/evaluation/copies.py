"""Finds samples that stand in two recordings, so that they never both train and test.

A recording's landmarks are hashes of short runs of samples, chosen by their content. A copy has the same
ones under any name, clock or cut.
"""

from dataclasses import replace
from hashlib import blake2b
from typing import TYPE_CHECKING

import numpy as np

from harcube.signals.catalogue import natural
from harcube.signals.recording import UNLABELLED, Recording

if TYPE_CHECKING:
    from harcube.evaluation.index import WindowIndex

_RUN_SAMPLES = 16
_ONE_IN = 8
# About 0.01 of the unit, so that a copy with fewer decimals matches. No round decimal lies on a border.
_LEVELS_A_UNIT = 97.3
_FEWEST_MATCHES = 3
_NAMED = 3
_FACTORS = np.random.default_rng(0).integers(2**63, size=3 + _RUN_SAMPLES, dtype=np.uint64) | np.uint64(1)


def landmarks(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """The hashes of a recording's labelled samples, and the sample at which each lies."""
    labelled = np.flatnonzero(recording.labels != UNLABELLED)
    values = recording.sensors[min(recording.sensors, key=lambda name: (not name.endswith("acc"), name))]
    values = values[labelled]
    count = len(values) - _RUN_SAMPLES + 1
    if count < 1 or (values == values[0]).all():
        return np.zeros(0, np.uint64), np.zeros(0, int)
    levels = np.rint(values * _LEVELS_A_UNIT).astype(np.int64).view(np.uint64)
    hashes = levels @ _FACTORS[:3]
    hashes ^= hashes >> np.uint64(29)
    hashes = np.correlate(hashes, _FACTORS[3:])
    # Two phones at rest can read alike by chance, and so can a signal that repeats itself.
    changes = np.append(0, np.cumsum(levels[1:] != levels[:-1])[2::3])
    is_varied = changes[_RUN_SAMPLES - 1 :] - changes[:count] > 3 * _RUN_SAMPLES // 2
    chosen = np.flatnonzero(is_varied & (hashes < np.uint64(2**64 // _ONE_IN)))
    _, first, counts = np.unique(hashes[chosen], return_index=True, return_counts=True)
    chosen = chosen[first[counts == 1]]
    # These find a whole copy however still it is.
    whole = np.frombuffer(blake2b(values.tobytes(), digest_size=8 * _FEWEST_MATCHES).digest(), np.uint64)
    places = np.append(chosen, np.linspace(0, len(values) - 1, _FEWEST_MATCHES).astype(int))
    return np.append(hashes[chosen], whole), labelled[places]


def without_copies(index: "WindowIndex") -> "WindowIndex":
    """The index with one name for subjects that share samples, and each copy under another name unlabelled.

    A subject's copy of their own recording stays, as `repeats`: published scores count MotionSense's. Where a
    copy has other labels than its original, neither can be trusted, and both are unlabelled.
    """
    if np.diff(np.sort(index.landmarks)).all():
        return index
    _, first, places = np.unique(index.landmarks, return_index=True, return_inverse=True)
    originals = index.landmark_rows[first[places]]
    matches = np.column_stack([originals, index.landmark_rows])
    matches = matches[index.recording[originals] != index.recording[index.landmark_rows]]
    pairs, pair_numbers = np.unique(index.recording[matches], axis=0, return_inverse=True)
    shares = index.shares.copy()
    repeats = np.zeros(len(index), bool)
    people = {own["subject"]: {own["subject"]} for own in index.recordings}
    copies: list[str] = []
    conflicts: list[str] = []
    for number, pair in enumerate(pairs):
        if len(rows := matches[pair_numbers == number]) < _FEWEST_MATCHES:
            continue
        original, copy = (index.recordings[recording] for recording in pair)
        is_conflict = np.diff(index.shares[rows].argmax(axis=2)).astype(bool).mean() > 0.5
        overlap = _overlap(index, pair, rows, both=bool(is_conflict))
        repeats |= overlap
        if is_conflict or copy["subject"] != original["subject"]:
            shares[overlap] = 0
        (conflicts if is_conflict else copies).append(f"{_name(copy)} repeats {_name(original)}")
        person = people[original["subject"]] | people[copy["subject"]]
        people |= dict.fromkeys(person, person)
    names = {subject: min(person, key=natural) for subject, person in people.items()}
    joined = [f"{subject} is {name}" for subject, name in names.items() if subject != name]
    notes = [
        f"{lead}: {'; '.join(found[:_NAMED])}{f'; and {len(found) - _NAMED} more' * (len(found) > _NAMED)}."
        for lead, found in (
            ("Subjects that share samples count as one person", joined),
            ("Samples that stand in two recordings never both train and test", copies),
            ("Samples with two different labels are left out", conflicts),
        )
        if found
    ]
    recordings = [own | {"subject": names[own["subject"]]} for own in index.recordings]
    return replace(
        index, recordings=recordings, shares=shares, repeats=np.flatnonzero(repeats), notes=tuple(notes)
    )


def _overlap(index: "WindowIndex", pair: np.ndarray, matches: np.ndarray, *, both: bool) -> np.ndarray:
    """A mask of the windows in which the second recording repeats the first, or with `both` those of each.

    Still samples have no landmarks, so the overlap runs on from the matches until either recording ends.
    """
    first, last = matches.min(axis=0), matches.max(axis=0)
    before = (first - np.searchsorted(index.recording, pair)).min()
    after = (np.searchsorted(index.recording, pair, side="right") - last).min()
    overlap = np.zeros(len(index), bool)
    for side in (0, 1) if both else (1,):
        overlap[first[side] - before : last[side] + after] = True
    return index.sharing_samples(overlap)


def _name(recording: dict[str, str]) -> str:
    return f"{recording['recording']} of {recording['subject']}"
