"""Short stretches are labelled many at once, with the result of a stream and a step counter for each."""

import numpy as np
import pytest

import harcube
from harcube.inference.batches import can_batch
from harcube.signals.labelled import to_dataset
from harcube.signals.recording import Recording, Segment
from tests.inference.motions import UP, breathing, gait


@pytest.mark.parametrize(
    ("rate_hz", "sensors", "smooth"),
    [(100, ["acc", "gyro"], True), (9.97, ["acc"], True), (20, ["linacc"], False)],
)
def test_many_stretches_get_what_each_would_alone(rate_hz, sensors, smooth):
    model = harcube.load_model("phone")
    assert can_batch(model._trained)
    rng = np.random.default_rng(0)
    lengths = np.rint(
        rate_hz * np.append(rng.uniform(9.6, 10.4, 12), [1, 2.6, 4, 4, 5, 5.4, 7, 8.5, 30])
    ).astype(int)
    parts = [part for _ in range(15) for part in (UP + gait(9, 115, rate_hz), breathing(4, rate_hz))]
    acc = np.vstack(parts)[: lengths.sum()].astype(np.float32)
    values = {"acc": acc, "linacc": acc - UP, "gyro": 0.2 * (acc - UP)[:, ::-1]}
    values = {name: values[name] for name in sensors}
    stops = lengths.cumsum()
    segments = tuple(
        Segment(stop - n, stop, 60.013 * k) for k, (stop, n) in enumerate(zip(stops, lengths, strict=True))
    )
    recording = Recording("", "", "", rate_hz, values, np.full(len(acc), -1), (), segments)
    timeline = model.predict(to_dataset(recording), smooth=smooth)
    windows = []
    for segment, stretch in zip(segments, timeline.recordings[0].stretches, strict=True):
        samples = {name: own[segment.start : segment.stop] for name, own in values.items()}
        stream = model.stream(rate_hz, start_s=segment.start_s, smooth=smooth)
        own = stream.push(**samples) + stream.finish()
        counter = harcube.StepCounter(rate_hz, start_s=segment.start_s)
        np.testing.assert_array_equal(
            stretch.steps_s, np.append(counter.push(samples, own), counter.finish())
        )
        windows += own
    assert timeline.steps > 100 and len(timeline.activities_s) > 1
    assert [window[:4] for window in timeline.windows] == [window[:4] for window in windows]
    assert [own.confidence for own in timeline.windows] == pytest.approx(
        [own.confidence for own in windows], abs=2e-4
    )
