"""Steps and untouched phones on real recordings, and what they cost: `python -m benchmarks.steps`."""

import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import butter, find_peaks, sosfiltfilt

import harcube
from benchmarks.common import best_cpu_s, options, real_data, verdict
from harcube.inference.movement import untouched
from harcube.inference.prediction import Model
from harcube.inference.summary import summarise
from harcube.inference.timeline import Interval, Timeline
from harcube.readers.sources import open_source
from harcube.signals.labelled import to_dataset
from harcube.signals.recording import GRAVITY, Recording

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


def oxford_errors(model: Model, folder: Path) -> dict[str, float]:
    """The share by which `predict` errs on each walk."""
    truth = oxford_truth(folder)
    labelled = model.predict(folder).recordings
    return {walk.name: (walk.steps or 0) / truth[walk.name.rpartition("/")[2]] - 1 for walk in labelled}


def wrist_errors(model: Model, folder: Path) -> tuple[list[float], float]:
    """Each walk's error and the false steps a minute, in the odd folders: the model has not met them."""
    errors = []
    false = np.zeros(2)
    for file, truth in pd.read_csv(folder / "counts.txt").values:
        if int(file[1:3]) % 2:
            timeline = model.predict(folder / file)
            errors += [(timeline.steps or 0) / truth - 1] if truth else []
            false += 0 if truth else _steps_and_minutes(timeline)
    return errors, false[0] / false[1]


def false_steps_a_minute(model: Model, root: Path) -> dict[str, list[float]]:
    """Of each of the strangers' recordings that are not on foot."""
    return {
        activity: [
            np.divide(*_steps_and_minutes(model.predict(file)))
            for file in sorted(root.glob(f"strangers*/*/{activity}_*.csv"))
        ]
        for activity in _NOT_ON_FOOT
    }


def steps_of_busy_hands(model: Model, wisdm: Path) -> dict[str, list[int]]:
    """In each recording of about 3 minutes, from a watch without its gyroscope."""
    steps: dict[str, list[int]] = {"clapping": [], "dribbling": []}
    for recording in recordings(wisdm):
        if "wrist" in recording.position and (activity := recording.activities[0]) in steps:
            steps[activity].append(model.predict(to_dataset(recording)[["acc"]]).steps or 0)
    return steps


def short_bouts(model: Model, root: Path, walk_s: float, rest_s: float) -> tuple[float, float, float]:
    """Cut the strangers' walks into bouts between rests.

    Returns the share of their steps that is counted, of the bouts whose middle is on foot, and of the rests
    between them whose middle is still.
    """
    rng = np.random.default_rng(0)
    counts = []
    middles = []
    for file in sorted(root.glob("strangers*/*/walking_*.csv")):
        walk = harcube.read(file).leaves[0].to_dataset()
        rate_hz = walk.attrs["rate_hz"]
        sensor = "acc" if "acc" in walk else "linacc"
        if walk.sizes["time"] < 40 * rate_hz or np.ptp(np.diff(walk["time"])) > 1e-3:
            continue
        steps = harcube.find_steps(walk[sensor].values, rate_hz) * rate_hz
        starts = np.linspace(8 * rate_hz, walk.sizes["time"] - 16 * rate_hz, 3).astype(int)
        length, pause = round(walk_s * rate_hz), round(rest_s * rate_hz)
        cut = {}
        for name in walk.data_vars:
            bouts = [walk[name].fillna(0).values[start : start + length] for start in starts]
            level = [
                GRAVITY * own.mean(0) / np.linalg.norm(own.mean(0)) if name == "acc" else 0 for own in bouts
            ]
            rests = [own + rng.normal(0, 0.03, (pause, 3)) for own in (level[0], *level)]
            cut[name] = (("time", "axis"), np.vstack([rests[0], *chain(*zip(bouts, rests[1:], strict=True))]))
        time_s = np.arange(3 * length + 4 * pause) / rate_hz
        timeline = model.predict(xr.Dataset(cut, {"time": time_s}, {"rate_hz": rate_hz}))
        counts.append((timeline.steps, sum(((steps >= at) & (steps < at + length)).sum() for at in starts)))
        middles_s = rest_s + walk_s / 2 + np.arange(5) * (walk_s + rest_s) / 2
        ends_s = [bout.end_s for bout in timeline.bouts]
        middles.append([timeline.bouts[place].activity for place in np.searchsorted(ends_s, middles_s)])
    labels = np.array(middles)
    return (
        np.divide(*np.sum(counts, axis=0)),
        np.isin(labels[:, ::2], timeline.on_foot).mean(),
        (labels[:, 1::2] == "still").mean(),
    )


def _steps_and_minutes(timeline: Timeline) -> np.ndarray:
    return np.array([timeline.steps or 0, sum(timeline.activities_s.values()) / 60])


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
    parser = options(__doc__)
    parser.add_argument("--model", default="phone", help="a rebuilt model, in place of the built-in one")
    arguments = parser.parse_args()
    quick = arguments.quick
    model = harcube.load_model(arguments.model)
    subjects = 1 if quick else None
    oxford = real_data("oxford-steps")
    errors = oxford_errors(model, oxford)
    print(*(f"{walk}: {error:+.1%}" for walk, error in errors.items()), sep="\n")
    truth = oxford_truth(oxford)
    walks = list(recordings(oxford))
    alone = [
        len(harcube.find_steps(walk.sensors["acc"], walk.rate_hz)) / truth[walk.name] - 1 for walk in walks
    ]
    print(f"oxford-steps without a model: {_spread(alone)}")
    strangers = real_data("strangers")
    counted = model.predict(strangers / "p22/walking_1.csv").steps
    print(f"A stranger's 100 steps: {counted}")
    at_home = model.predict(real_data("continuous") / "at_home.csv").steps or 0
    print(f"Chores, whose six labelled walks hold 98 steps: {at_home}")
    for walk_s, rest_s in ((4, 6.3), (2.2, 6.3), (8.3, 2)):
        kept, found, stopped = short_bouts(model, oxford.parent, walk_s, rest_s)
        print(f"{walk_s} s walks, {rest_s} s rests: steps {kept:.0%}, walks {found:.0%}, rests {stopped:.0%}")
    wrist, wrist_false = wrist_errors(model, real_data("wrist-steps"))
    print(f"{len(wrist)} walks at the wrist: {_spread(wrist)}; {wrist_false:.2f} false steps a minute")
    print(f"Steps of a watch without a gyroscope: {steps_of_busy_hands(model, real_data('wisdm'))}")
    rates = false_steps_a_minute(model, oxford.parent)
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
        met=bool(
            sizes.mean() <= 0.02
            and np.abs(wrist).mean() <= 0.075
            and wrist_false < 1
            and 85 <= at_home <= 120
        ),
        target="2% on a phone, 7.5% and 1 false step a minute at the wrist, 85 to 120 steps at home",
        quick=quick,
        measured=f"oxford-steps: {_spread(list(errors.values()))}; {false_rate:.1f} false steps a minute",
    )


if __name__ == "__main__":
    sys.exit(main())
