"""Steps and untouched phones on real recordings, and what they cost: `python -m benchmarks.steps`."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import butter, find_peaks, sosfiltfilt

import harcube
from benchmarks.common import best_cpu_s, options, real_data, verdict
from harcube.inference.movement import untouched
from harcube.inference.summary import summarise
from harcube.inference.timeline import Interval
from harcube.readers.sources import open_source
from harcube.signals.recording import Recording

_FOOT_SENSOR_COLUMN = 5
_NOT_ON_FOOT = ("still", "vehicle", "biking")
_DSADS_POSITIONS = ("torso", "right_arm", "left_leg")


def recordings(dataset: Path, subjects: int | None = None) -> Iterator[Recording]:
    with open_source(dataset) as source:
        for part in source.parts[:subjects]:
            yield from part.read()


def oxford_truth(folder: Path) -> dict[str, int]:
    """The foot sensor's count by the name of the walk."""
    return {
        f"walk_{path.stem.rpartition('_')[2]}": int(
            path.read_text().split()[-1].split(",")[_FOOT_SENSOR_COLUMN]
        )
        for path in folder.rglob("user*.csv")
    }


def oxford_errors(folder: Path) -> dict[str, float]:
    """The share by which `predict` with the built-in model errs on each walk."""
    truth = oxford_truth(folder)
    labelled = harcube.load_model("phone").predict(folder).recordings
    return {walk.name: (walk.steps or 0) / truth[walk.name.rpartition("/")[2]] - 1 for walk in labelled}


def false_steps_a_minute(folder: Path) -> dict[str, list[float]]:
    """Of each of the strangers' recordings that are not on foot."""
    model = harcube.load_model("phone")
    rates: dict[str, list[float]] = {}
    for activity in _NOT_ON_FOOT:
        for timeline in map(model.predict, sorted(folder.glob(f"*/{activity}_*.csv"))):
            rates.setdefault(activity, []).append(
                60 * (timeline.steps or 0) / sum(timeline.activities_s.values())
            )
    return rates


def thigh_steps(gyro: np.ndarray, rate_hz: float, *, running: bool) -> int:
    """An independent count: two steps for each swing of a thigh, from its gyroscope."""
    swing = gyro @ np.linalg.eigh(np.cov(gyro.T))[1][:, -1]
    band = butter(2, [0.4, 1.8 if running else 1.2], "band", fs=rate_hz, output="sos")
    angle = sosfiltfilt(band, np.cumsum(swing - swing.mean()) / rate_hz)
    return 2 * len(find_peaks(angle, prominence=0.06, distance=rate_hz * (0.5 if running else 0.7))[0])


def thigh_errors(root: Path, subjects: int | None = None) -> dict[str, list[float]]:
    """Of `find_steps` against a thigh's gyroscope, by dataset, activity, position and sensor."""
    errors: dict[str, list[float]] = {}

    def compare(name: str, recording: Recording, sensor: str, thigh: Recording) -> None:
        activity = recording.activities[recording.labels[0]]
        if activity in ("walking", "running", "upstairs"):
            truth = thigh_steps(thigh.sensors["gyro"], thigh.rate_hz, running=activity == "running")
            found = len(harcube.find_steps(recording.sensors[sensor], recording.rate_hz))
            errors.setdefault(f"{name}, {activity}, {recording.position}, {sensor}", []).append(
                found / truth - 1
            )

    for recording in recordings(root / "motionsense", subjects):
        for sensor in ("acc", "linacc"):
            compare("motionsense", recording, sensor, recording)
    units = {(r.subject, r.name, r.position): r for r in recordings(root / "dsads", subjects)}
    for (subject, name, position), recording in units.items():
        if position in _DSADS_POSITIONS:
            compare("dsads", recording, "acc", units[subject, name, "right_leg"])
    return dict(sorted(errors.items()))


def resting_called_untouched(dataset: Path, subjects: int | None = None) -> tuple[float, float]:
    """Minutes of people at rest with the phone on them, and how many of those are called untouched."""
    resting = 0.0
    called = 0.0
    for recording in recordings(dataset, subjects):
        codes = [
            code
            for code, activity in enumerate(recording.activities)
            if activity in ("sitting", "standing", "lying", "typing", "writing")
        ]
        is_resting = np.isin(recording.labels, codes) & ("wrist" not in recording.position)
        resting += is_resting.sum() / recording.rate_hz / 60
        for span_s in untouched(recording.sensors["acc"], recording.rate_hz, has_gravity=True):
            first, last = (round(seconds * recording.rate_hz) for seconds in span_s)
            called += is_resting[first:last].sum() / recording.rate_hz / 60
    return resting, called


def day_cpu_s(walk: Recording, hours: float, on_foot_share: float) -> float:
    """For steps, untouched time and the outline of the signal: all that `predict` adds to the labels."""
    seconds = round(hours * 3600)
    acc = np.resize(walk.sensors["acc"], (seconds * round(walk.rate_hz), 3))
    day = Recording("day", "", "", walk.rate_hz, {"acc": acc}, np.zeros(len(acc)), ())
    windows = [
        Interval("day", start, start + 5, "walking" if start % 600 < 600 * on_foot_share else "still", 1.0)
        for start in range(0, seconds - 5, 2)
    ]
    return best_cpu_s(lambda: summarise(day, "day", [windows], ["acc"], ["walking"]), 1)[0]


def _spread(errors: list[float]) -> str:
    return f"mean absolute error {np.abs(errors).mean():.1%}, worst {max(errors, key=abs):+.1%}"


def main() -> int:
    quick = options(__doc__).parse_args().quick
    subjects = 1 if quick else None
    oxford = real_data("oxford-steps")
    errors = oxford_errors(oxford)
    print(*(f"{walk}: {error:+.1%}" for walk, error in errors.items()), sep="\n")
    truth = oxford_truth(oxford)
    walks = list(recordings(oxford))
    alone = [
        len(harcube.find_steps(walk.sensors["acc"], walk.rate_hz)) / truth[walk.name] - 1 for walk in walks
    ]
    print(f"oxford-steps without a model: {_spread(alone)}")
    strangers = real_data("strangers")
    counted = harcube.load_model("phone").predict(strangers / "p22/walking_1.csv").steps
    print(f"A stranger's 100 steps: {counted}")
    rates = false_steps_a_minute(strangers)
    for activity, own in rates.items():
        print(
            f"{activity}: {np.mean(own):.1f} steps a minute in {len(own)} recordings, at most {max(own):.1f}"
        )
    by_thigh = thigh_errors(oxford.parent, subjects)
    print(*(f"{name}: {_spread(own)}" for name, own in by_thigh.items()), sep="\n")
    for dataset in ("motionsense", "hapt", "wisdm"):
        resting, called = resting_called_untouched(real_data(dataset), subjects)
        print(f"{dataset}: {called:.1f} of {resting:.0f} minutes at rest are called untouched")
    hours = 0.2 if quick else 24
    for share in (0.1, 1.0):
        print(f"{hours} h at 100 Hz, {share:.0%} on foot: {day_cpu_s(walks[0], hours, share):.2f} s of CPU")
    sizes = np.abs(list(errors.values()))
    false_rate = np.mean([rate for own in rates.values() for rate in own])
    return verdict(
        agree=all(abs(np.median(own)) < 0.25 for own in by_thigh.values()),
        met=bool(sizes.mean() <= 0.02 and sizes.max() <= 0.06 and false_rate < 5),
        target="2% on average, 6% at worst, and under 5 false steps a minute",
        quick=quick,
        measured=f"oxford-steps: {_spread(list(errors.values()))}; {false_rate:.1f} false steps a minute",
    )


if __name__ == "__main__":
    sys.exit(main())
