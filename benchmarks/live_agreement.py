"""Live against `predict`, on real uneven clocks: `python -m benchmarks.live_agreement`.

Each recording of `strangers` and `oxford-steps` is cut into messages of a second, with its own timestamps.
They are fed in random order. `predict` labels the same rows, saved as `--record` saves them.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import harcube
from benchmarks.common import options, real_data, verdict
from harcube.inference.on_foot import chosen_on_foot
from harcube.live.labeller import LiveSettings
from harcube.live.messages import NAMES, Message, Readings, valid_rows
from harcube.live.phones import Phones
from harcube.live.recorder import Recorder

_START_NS = 1_750_000_000 * 10**9
_LEAST_AGREEMENT = 0.99
_MOST_STEP_ERROR = 0.005


def recordings() -> Iterator[dict[str, Readings]]:
    for file in sorted(real_data("strangers").glob("*/*.csv")):
        table = pd.read_csv(file).rename(columns=lambda name: name.split()[0])
        axes = {sensor: [f"{sensor}_{axis}" for axis in "xyz"] for sensor in NAMES if f"{sensor}_x" in table}
        times_s = table["time"].to_numpy()
        yield {NAMES[sensor]: valid_rows(times_s, table[own].to_numpy()) for sensor, own in axes.items()}
    for file in sorted(real_data("oxford-steps").glob("*.csv")):
        walk = pd.read_csv(file, header=None).to_numpy()
        yield {NAMES["acc"]: valid_rows((walk[:, 0] - walk[0, 0]) / 1e9, walk[:, 1:4])}


def pushed(rows: dict[str, Readings], settings: LiveSettings) -> dict[str, Any]:
    phones = Phones(settings)
    phone = phones.pin("phone")
    seconds = np.unique(np.concatenate([own.times_s // 1 for own in rows.values()]))
    for second in np.random.default_rng(0).permutation(seconds):
        piece = {name: own.where(own.times_s // 1 == second) for name, own in rows.items()}
        piece = {name: Readings(own.times_s - second, own.values) for name, own in piece.items()}
        phones.take(phone, Message("phone", "session", _START_NS + int(second) * 10**9, piece))
    return next(phones.states())


def main() -> int:
    quick = options(__doc__).parse_args().quick
    model = harcube.load_model("phone")
    settings = LiveSettings(model._trained, chosen_on_foot(model.labels, None))
    same: list[list[bool]] = []
    steps = []
    for rows in list(recordings())[:: 20 if quick else 1]:
        state = pushed(rows, settings)
        with tempfile.TemporaryDirectory() as folder:
            Recorder(Path(folder), "phone", _START_NS).write(Message("phone", "session", _START_NS, rows))
            timeline = model.predict(folder)
        middles_s = [(window.start_s + window.end_s) / 2 for window in timeline.windows]
        places = np.searchsorted([bout["start_s"] for bout in state["bouts"]], middles_s) - 1
        labels = [state["bouts"][place]["activity"] for place in places]
        same.append(
            [label == window.activity for label, window in zip(labels, timeline.windows, strict=True)]
        )
        steps.append((state["steps"], timeline.steps))
        if not all(same[-1]):
            print("Labels differ where predict warns:", *timeline.warnings or ["of nothing"])
    labels_same = np.concatenate(same)
    errors = np.abs(np.diff(steps)).ravel()
    total = sum(expected for _, expected in steps)
    print(f"{np.count_nonzero(~labels_same)} of {len(labels_same)} labels differ.")
    print(f"{sum(map(all, same))} of {len(same)} recordings have every label the same.")
    print(f"{errors.sum()} of {total} steps differ, and at most {errors.max()} in a recording.")
    print(f"{np.count_nonzero(errors == 0)} of {len(same)} recordings have the same count.")
    agree = labels_same.mean() >= _LEAST_AGREEMENT and errors.sum() <= _MOST_STEP_ERROR * total
    return verdict(agree=agree, met=agree, target="99% of labels and 99.5% of steps", quick=quick)


if __name__ == "__main__":
    raise SystemExit(main())
