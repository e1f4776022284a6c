import numpy as np
import pytest

from harcube.errors import InputError
from harcube.signals import clock
from harcube.signals.clock import LoggedRows
from harcube.signals.track import to_track


def noise(rows):
    return np.random.default_rng(0).normal(size=(rows, 3)).astype(np.float32)


@pytest.mark.parametrize("rate_hz", [12.5, 51.2, 80, 104.17, 406.06])
def test_stamps_rounded_to_milliseconds_keep_the_rate(rate_hz):
    track = to_track("acc", LoggedRows((np.arange(6000) / rate_hz).round(3), noise(6000)))
    assert track.rate_hz == pytest.approx(rate_hz, rel=1e-4)


def test_lost_samples_do_not_lower_the_rate():
    times = np.delete(np.arange(3000) / 50, np.random.default_rng(1).choice(3000, 100))
    assert to_track("acc", LoggedRows(times, noise(len(times)))).rate_hz == 50


@pytest.mark.parametrize("block", [700, clock.BLOCK])
def test_late_missing_and_copied_rows_are_mended_across_blocks(monkeypatch, block):
    monkeypatch.setattr(clock, "BLOCK", block)
    random = np.random.default_rng(2)
    times, values = np.arange(5000) / 100, noise(5000)
    rows = np.concatenate([np.arange(5000), random.choice(5000, 50)])
    rows = rows[np.argsort(rows + random.uniform(0, 4, len(rows)))]
    given_times, given_values = times[rows], values[rows]
    given_values[rows % 97 == 5, 1] = np.nan
    track = to_track("acc", LoggedRows(given_times, given_values, rows // 2500))
    wanted = np.arange(5000) % 97 != 5
    np.testing.assert_array_equal(track.times_s, times[wanted])
    np.testing.assert_array_equal(track.values, values[wanted])
    assert track.label_changes[0][1] == pytest.approx(24.995)


@pytest.mark.parametrize("block", [333, clock.BLOCK])
def test_rows_that_share_a_coarse_stamp_get_their_own_times(monkeypatch, block):
    monkeypatch.setattr(clock, "BLOCK", block)
    times = np.arange(30, 1520) / 50
    track = to_track("acc", LoggedRows(np.floor(times), noise(len(times))))
    np.testing.assert_allclose(track.times_s, times, atol=1e-9)


def test_rows_stamped_in_bursts_are_spread():
    rows = np.arange(2000)
    track = to_track("acc", LoggedRows(rows // 25 * 0.5 + rows % 25 * 1e-4, noise(2000)))
    np.testing.assert_allclose(track.times_s, rows / 50, atol=1e-9)


def test_gaps_and_breaks_end_a_span():
    times = np.concatenate([np.arange(100), np.arange(105, 200), np.arange(500, 600)]) / 50
    track = to_track("acc", LoggedRows(times, noise(len(times))), breaks_s=[10.99])
    assert track.spans_s == [(0, 3.98), (10, 10.98), (11, 11.98)]


def test_held_values_give_the_sensors_own_rate():
    track = to_track("gyro", LoggedRows(np.arange(2000) / 200, np.repeat(noise(200), 10, axis=0)))
    assert track.rate_hz == 20
    assert "held" in track.warnings[0]
    np.testing.assert_array_equal(track.values[:200], noise(200))


def test_a_still_coarse_sensor_is_not_taken_for_held():
    track = to_track("acc", LoggedRows(np.arange(2000) / 50, (noise(2000) * 0.4).round()))
    assert (track.rate_hz, track.warnings) == (50, [])


def test_a_stuck_sensor_warns():
    values = noise(1000)
    values[200:400] = values[199]
    assert "held for 4.0 s" in to_track("acc", LoggedRows(np.arange(1000) / 50, values)).warnings[0]


@pytest.mark.parametrize(
    ("times", "words"), [(np.tile(np.arange(200) / 50, 2), "starts again"), (np.zeros(400), "too coarse")]
)
def test_a_clock_that_cannot_be_mended_is_refused(times, words):
    with pytest.raises(InputError, match=words):
        to_track("acc", LoggedRows(times, noise(400)))


def test_blocks_in_any_order_are_one_take():
    times = np.arange(2400) / 50
    values = np.random.default_rng(0).normal(size=(2400, 3))
    for seed in range(5):
        rows = np.random.default_rng(seed).permutation(np.arange(2400).reshape(-1, 50)).ravel()
        assert clock.restarts(LoggedRows(times[rows], values[rows])) == []
    assert clock.restarts(LoggedRows(np.tile(times[:1200], 2) + np.repeat([0, 0.01], 1200), values)) == [1200]
