"""The live clock against the file reader's, on rows with gaps."""

import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from harcube.live.grid import LiveGrid
from harcube.live.messages import Readings
from harcube.signals.clock import LoggedRows
from harcube.signals.uniform import to_uniform

SENSORS = ("acc", "gyro", "mag")


def stretches(rows, stops_s):
    """Each one's start, and each sensor's samples. They are zero where it is not usable."""
    grid = LiveGrid()
    found = {}
    for until_s in (*sorted(stops_s), math.inf):
        for piece in grid.advance(rows, until_s):
            absent = np.zeros((len(piece.samples.get(piece.timebase.leading, ())), 3))
            samples = np.hstack([piece.samples.get(name, absent) for name in rows])
            found.setdefault(piece.timebase.start_s, []).append(samples)
    return {start_s: np.vstack(pieces) for start_s, pieces in found.items()}


def wave(times_s):
    return Readings(
        times_s, (np.sin(times_s[:, None] * [3, 7, 11]) + np.array([0, 0, 9.81])).astype(np.float32)
    )


@given(
    gaps=st.lists(st.tuples(st.integers(1, 4), st.floats(0.05, 0.15) | st.floats(1.1, 11)), max_size=3),
    gyro_hz=st.sampled_from([25, 50, 200]),
    late_s=st.floats(0, 0.45),
    stops_s=st.lists(st.floats(0, 70), max_size=6),
)
def test_even_clocks_give_the_readers_samples(gaps, gyro_hz, late_s, stops_s):
    clocks = {"acc": np.arange(3500) / 50, "gyro": late_s + np.arange(70 * gyro_hz) / gyro_hz}
    for place, length_s in gaps:
        clocks = {name: t[(t < 14 * place) | (t > 14 * place + length_s)] for name, t in clocks.items()}
    rows = {name: wave(times_s) for name, times_s in clocks.items()}
    whole = to_uniform({name: LoggedRows(*own) for name, own in rows.items()})
    # A file keeps only the time that both sensors cover.
    found = {s: own for s, own in stretches(rows, stops_s).items() if len(own) > 50}
    np.testing.assert_allclose(list(found), [whole.origin_s + own.start_s for own in whole.segments])
    for samples, segment in zip(found.values(), whole.segments, strict=True):
        expected = np.hstack(list(whole.sensors.values()))[segment.start : segment.stop]
        np.testing.assert_allclose(samples, expected, atol=0.03)


@given(seed=st.integers(0, 1000), stops_s=st.lists(st.floats(0, 100), max_size=6))
def test_on_any_clocks_it_ends_and_the_stops_change_nothing(seed, stops_s):
    rng = np.random.default_rng(seed)
    rows = {}
    for name in rng.permutation(SENSORS)[: rng.integers(1, 4)]:
        steps_s = rng.exponential(rng.choice([0.02, 0.05, 1]), rng.choice([1, 3, 40, 1500])) + 1e-4
        steps_s[rng.integers(0, len(steps_s), 3)] = rng.exponential(8, 3)
        rows[str(name)] = wave(np.cumsum(steps_s))
    expected = stretches(rows, [])
    found = stretches(rows, stops_s)
    assert list(found) == list(expected)
    assert all(np.array_equal(found[start_s], expected[start_s]) for start_s in found)
