from typing import get_args

import numpy as np
import pytest

from harcube.evaluation.index import index_windows, selected
from harcube.recipes.recipe import Selection
from harcube.signals.recording import Recording, Segment
from harcube.signals.spec import Filter, Frame, SignalSpec
from harcube.signals.stream import WindowStream, segment_windows, window_count


def noise(samples):
    rng = np.random.default_rng(0)
    return {name: rng.normal(size=(samples, 3)) + [0, 3, 9] for name in ("acc", "gyro", "mag")}  # noqa: RUF005


@pytest.mark.parametrize(
    ("frame", "filter"), [*((f, "none") for f in get_args(Frame)), *(("device", f) for f in get_args(Filter))]
)
def test_windows_are_the_same_however_the_samples_arrive(frame, filter):
    spec, samples, sensors = SignalSpec(rate_hz=20, frame=frame, filter=filter), noise(500), ["acc", "linacc"]
    whole = WindowStream(spec, sensors, 49.7, samples).push(samples, last=True)
    stream, cuts = WindowStream(spec, sensors, 49.7, samples), [0, 1, 1, 7, 130, 131, 499, 500]
    pieces = [
        stream.push({name: values[cuts[i] : cuts[i + 1]] for name, values in samples.items()}, last=i == 6)
        for i in range(7)
    ]
    for sensor in sensors:
        assert len(whole[sensor]) == window_count(spec, 500, 49.7) == 9
        np.testing.assert_allclose(
            np.concatenate([piece[sensor] for piece in pieces]), whole[sensor], atol=1e-5
        )


def counting(labels, segments=()):
    ramp = np.repeat(np.arange(len(labels), dtype=float)[:, None], 3, axis=1)
    return Recording("r", "s", "p", 2.0, {"acc": ramp}, labels, ("a", "b"), segments)


def test_windows_start_at_each_segment_and_never_cross_a_gap():
    recording, spec = counting([0] * 16, (Segment(0, 7), Segment(7, 16, 60.0))), SignalSpec(rate_hz=2)
    windows = [w["acc"] for s in recording.segments for w in segment_windows(recording, s, spec, ["acc"])]
    assert np.concatenate(windows)[:, 0, [0, -1]].tolist() == [[0, 3], [2, 5], [7, 10], [9, 12], [11, 14]]
    assert index_windows([recording], spec).run.tolist() == [0, 0, 1, 1, 1]


def test_first_seconds_counts_each_activity_across_recordings():
    first, second = selected(
        [counting([0] * 4 + [1] * 8), counting([0] * 6 + [1] * 2)], Selection(first_seconds=3)
    )
    assert first.labels.tolist() == [0] * 4 + [1] * 6 + [-1] * 2
    assert second.labels.tolist() == [0] * 2 + [-1] * 6
    shares = index_windows([first], SignalSpec(rate_hz=2)).shares
    assert shares.tolist() == [[1, 0], [0.5, 0.5], [0, 1], [0, 1]]
