"""Where each window comes from and what was done in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from harcube.errors import UnavailableError
from harcube.recipes.recipe import Selection
from harcube.signals.recording import UNLABELLED, Recording, Segment
from harcube.signals.spec import SignalSpec
from harcube.signals.stream import window_count


@dataclass(frozen=True)
class WindowIndex:
    """One row a window, in time order within each run. Unlabelled windows have rows too."""

    recordings: list[dict[str, str]]
    """The attributes of each recording, its subject and position among them."""
    recording: np.ndarray
    run: np.ndarray
    """The number of the gap-free stretch."""
    activities: tuple[str, ...]
    shares: np.ndarray
    """Windows × activities: the share of the window's samples."""
    reach: int
    """How many neighbours on each side share samples with a window."""

    def __len__(self) -> int:
        return len(self.run)

    def attribute(self, name: str) -> np.ndarray:
        if not all(name in recording for recording in self.recordings):
            raise UnavailableError(f"Not every recording has a {name}. Give it when you ingest them.")
        return np.array([recording[name] for recording in self.recordings], str)[self.recording]

    def sharing_samples(self, chosen: np.ndarray) -> np.ndarray:
        """A mask of the windows that are `chosen`, or that overlap one that is."""
        sharing = chosen.copy()
        for gap in range(1, self.reach + 1):
            same_run = self.run[gap:] == self.run[:-gap]
            sharing[gap:] |= chosen[:-gap] & same_run
            sharing[:-gap] |= chosen[gap:] & same_run
        return sharing


def selected(recordings: Sequence[Recording], selection: Selection) -> list[Recording]:
    """One subject and position, without the labels and segments that the study does not use."""
    used_s: dict[str, float] = {}
    kept = []
    for recording in recordings:
        labels = np.full_like(recording.labels, UNLABELLED)
        trimmed = _trimmed(recording.labels, round(selection.trim_seconds * recording.rate_hz))
        for code, activity in enumerate(recording.activities):
            if selection.activities and activity not in selection.activities:
                continue
            samples = np.flatnonzero(trimmed == code)
            if selection.first_seconds is not None:
                left_s = selection.first_seconds - used_s.get(activity, 0.0)
                samples = samples[: max(0, round(left_s * recording.rate_hz))]
            used_s[activity] = used_s.get(activity, 0.0) + len(samples) / recording.rate_hz
            labels[samples] = code
        segments = []
        for segment in recording.segments:
            labelled = np.flatnonzero(labels[segment.start : segment.stop] != UNLABELLED)
            if len(labelled):
                segments.append(Segment(segment.start, segment.start + labelled[-1] + 1, segment.start_s))
        if segments:
            kept.append(replace(recording, labels=labels, segments=tuple(segments)))
    return kept


def _trimmed(labels: np.ndarray, samples: int) -> np.ndarray:
    """Without that many samples at each end of a bout. A short bout keeps its middle half."""
    if not samples:
        return labels
    trimmed = labels.copy()
    borders = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1), len(labels)]
    for start, stop in pairwise(borders):
        cut = min(samples, (stop - start) // 4)
        trimmed[start : start + cut] = UNLABELLED
        trimmed[stop - cut : stop] = UNLABELLED
    return trimmed


def index_windows(recordings: Sequence[Recording], spec: SignalSpec) -> WindowIndex:
    indices = []
    for recording in recordings:
        scale = recording.rate_hz / spec.rate_hz
        shares = []
        runs = []
        for run, segment in enumerate(recording.segments):
            labels = recording.labels[segment.start : segment.stop]
            starts = np.arange(window_count(spec, len(labels), recording.rate_hz)) * spec.step
            first = np.minimum(np.rint(starts * scale).astype(int), len(labels) - 1)
            last = np.clip(np.rint((starts + spec.size) * scale).astype(int), first + 1, len(labels))
            counts = np.zeros((len(starts), len(recording.activities)))
            for code in np.unique(labels[labels != UNLABELLED]):
                so_far = np.concatenate([[0], np.cumsum(labels == code)])
                counts[:, code] = so_far[last] - so_far[first]
            shares.append(counts / (last - first)[:, None])
            runs.append(np.full(len(starts), run))
        rows = np.concatenate(runs)
        attributes = [{**recording.attributes, "recording": recording.name}]
        indices.append(
            WindowIndex(attributes, np.zeros_like(rows), rows, recording.activities, np.vstack(shares), 0)
        )
    return joined(indices, spec)


def joined(indices: Sequence[WindowIndex], spec: SignalSpec) -> WindowIndex:
    activities = tuple(sorted({activity for index in indices for activity in index.activities}))
    total = sum(map(len, indices))
    recording = np.zeros(total, int)
    run = np.zeros(total, int)
    shares = np.zeros((total, len(activities)))
    recordings: list[dict[str, str]] = []
    start = runs = 0
    for index in indices:
        rows = slice(start, start + len(index))
        recording[rows] = index.recording + len(recordings)
        run[rows] = index.run + runs
        shares[rows, [activities.index(activity) for activity in index.activities]] = index.shares
        recordings += index.recordings
        start = rows.stop
        runs = runs + index.run.max(initial=-1) + 1
    return WindowIndex(recordings, recording, run, activities, shares, (spec.size - 1) // spec.step)
