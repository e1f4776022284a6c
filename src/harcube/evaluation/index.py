"""Where each window comes from and what was done in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from harcube.errors import UnavailableError
from harcube.evaluation.copies import landmarks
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
    start_s: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """On its recording's clock."""
    bouts_s: dict[str, list[float]] = field(default_factory=dict)
    """The lengths of each activity's labelled stretches, those too short for a window included."""
    landmarks: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint64))
    """Hashes of runs of samples, by which a copy is known. `landmark_rows` has a window for each."""
    landmark_rows: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    repeats: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """The rows whose samples stand in an earlier recording too."""
    window_s: float = 0.0
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.run)

    def attribute(self, name: str) -> np.ndarray:
        if not all(name in recording for recording in self.recordings):
            raise UnavailableError(f"Not every recording has a {name}. Give it when you ingest them.")
        return np.array([recording[name] for recording in self.recordings], str)[self.recording]

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Its fields as JSON values and as arrays. `WindowIndex(**values, **arrays)` gives it back."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return {name: value for name, value in vars(self).items() if name not in arrays}, arrays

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
    return joined([_index_of(recording, spec) for recording in recordings], spec)


def _index_of(recording: Recording, spec: SignalSpec) -> WindowIndex:
    scale = recording.rate_hz / spec.rate_hz
    parts = []
    bouts_s: dict[str, list[float]] = {}
    for run, segment in enumerate(recording.segments):
        labels = recording.labels[segment.start : segment.stop]
        starts = np.arange(window_count(spec, len(labels), recording.rate_hz)) * spec.step
        first = np.minimum(np.rint(starts * scale).astype(int), len(labels) - 1)
        last = np.clip(np.rint((starts + spec.size) * scale).astype(int), first + 1, len(labels))
        counts = np.zeros((len(starts), len(recording.activities)))
        for code in np.unique(labels[labels != UNLABELLED]):
            so_far = np.concatenate([[0], np.cumsum(labels == code)])
            counts[:, code] = so_far[last] - so_far[first]
            borders = np.flatnonzero(np.diff(labels == code, prepend=False, append=False))
            lengths_s = np.diff(borders)[::2] / recording.rate_hz
            bouts_s.setdefault(recording.activities[code], []).extend(lengths_s.tolist())
        own_s = segment.start_s + starts / spec.rate_hz
        parts.append(
            (np.full(len(starts), run), counts / (last - first)[:, None], own_s, segment.start + first)
        )
    runs, shares, start_s, first_samples = map(np.concatenate, zip(*parts, strict=True))
    hashes, samples = landmarks(recording) if len(runs) else (np.zeros(0, np.uint64), np.zeros(0, int))
    return WindowIndex(
        recordings=[{**recording.attributes, "recording": recording.name}],
        recording=np.zeros_like(runs),
        run=runs,
        activities=recording.activities,
        shares=shares,
        reach=0,
        start_s=start_s,
        bouts_s=bouts_s,
        landmarks=hashes,
        landmark_rows=(np.searchsorted(first_samples, samples, side="right") - 1).clip(min=0),
    )


def joined(indices: Sequence[WindowIndex], spec: SignalSpec) -> WindowIndex:
    activities = tuple(sorted({activity for index in indices for activity in index.activities}))
    total = sum(map(len, indices))
    recording = np.zeros(total, int)
    run = np.zeros(total, int)
    start_s = np.zeros(total)
    shares = np.zeros((total, len(activities)))
    recordings: list[dict[str, str]] = []
    bouts_s: dict[str, list[float]] = {}
    landmark_rows = [np.zeros(0, int)]
    start = runs = 0
    for index in indices:
        rows = slice(start, start + len(index))
        recording[rows] = index.recording + len(recordings)
        run[rows] = index.run + runs
        start_s[rows] = index.start_s
        shares[rows, [activities.index(activity) for activity in index.activities]] = index.shares
        landmark_rows.append(index.landmark_rows + start)
        for activity, lengths_s in index.bouts_s.items():
            bouts_s.setdefault(activity, []).extend(lengths_s)
        recordings += index.recordings
        start = rows.stop
        runs = runs + index.run.max(initial=-1) + 1
    return WindowIndex(
        recordings=recordings,
        recording=recording,
        run=run,
        activities=activities,
        shares=shares,
        reach=(spec.size - 1) // spec.step,
        start_s=start_s,
        bouts_s=bouts_s,
        landmarks=np.concatenate([np.zeros(0, np.uint64), *(index.landmarks for index in indices)]),
        landmark_rows=np.concatenate(landmark_rows),
        window_s=spec.size / spec.rate_hz,
    )
