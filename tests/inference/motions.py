"""Made-up motion whose steps are known, and timelines whose labels are given."""

import numpy as np

from harcube.inference.summary import summarise
from harcube.inference.timeline import Interval, Timeline
from harcube.signals.recording import Recording, Segment

UP = np.array([0.0, 0.0, 9.81])


def gait(seconds, cadence_spm, rate_hz=20, *, bounce=2.5, swing=0.0):
    """Without gravity: a bounce with its harmonic, a sway once a stride, and perhaps an arm's swing."""
    phase = 2 * np.pi * cadence_spm / 60 * np.arange(round(seconds * rate_hz)) / rate_hz
    vertical = np.sin(phase) + 0.4 * np.sin(2 * phase + 1) + swing * np.sin(phase / 2)
    motion = np.column_stack([(0.4 + swing) * np.sin(phase / 2 + 2), 0.5 * np.cos(phase), vertical])
    return bounce * motion + np.random.default_rng(0).normal(0, 0.05, motion.shape)


def table(seconds, rate_hz=20, noise=0.01, up=UP):
    return up + np.random.default_rng(1).normal(0, noise, (round(seconds * rate_hz), 3))


def breathing(seconds, rate_hz=20):
    """A phone on a resting person, who tilts it by half a degree with each breath."""
    tilt = 0.09 * np.sin(2 * np.pi * 0.22 * np.arange(round(seconds * rate_hz)) / rate_hz)
    return table(seconds, rate_hz) + np.outer(tilt, [0, 1, 0])


def windows_of(labels, start_s=0.0, name=""):
    """Of 2 s, one a second."""
    return [Interval(name, start_s + n, start_s + n + 2, label, 0.9) for n, label in enumerate(labels)]


def labelled(*parts, name="r", start=None, zone=None, subject="", paused_s=0.0, into=None):
    """Parts are (what, seconds): `walking` at 120 a minute, `table`, `gap`, or a label for rest."""
    stretches = [[]]
    for what, seconds in parts:
        stretches += [[]] if what == "gap" else []
        stretches[-1].append((what, seconds))
    samples = []
    segments = []
    windows = []
    clock_s = 0
    for stretch in stretches:
        clock_s += stretch.pop(0)[1] if stretch[0][0] == "gap" else 0
        first = sum(map(len, samples))
        for what, seconds in stretch:
            rest = table if what == "table" else breathing
            samples.append(UP + gait(seconds, 120) if what == "walking" else rest(seconds))
        segments.append(Segment(first, sum(map(len, samples)), clock_s, paused_s * len(segments)))
        labels = [what.replace("table", "still") for what, seconds in stretch for _ in range(seconds)]
        windows.append(windows_of(labels[:-1], clock_s, name))
        clock_s += len(labels)
    acc = np.vstack(samples)
    recording = Recording(
        name, subject, "", 20, {"acc": acc}, np.zeros(len(acc)), (), tuple(segments), start=start, zone=zone
    )
    timeline = into or Timeline(on_foot=["walking"])
    timeline.add(summarise(recording, name, windows, ["acc"], timeline.on_foot), windows)
    return timeline


def write_csv(path, vectors, rate_hz=20, start_s=0.0, sensor="acc"):
    times = start_s + np.arange(len(vectors)) / rate_hz
    header = ",".join(["time (s)", *(f"{sensor}_{axis} (m/s^2)" for axis in "xyz")])
    np.savetxt(path, np.column_stack([times, vectors]), "%.3f", ",", header=header, comments="")
    return path
