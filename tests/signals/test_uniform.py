import numpy as np
import pytest

from harcube.errors import InputError
from harcube.signals import uniform
from harcube.signals.clock import LoggedRows
from harcube.signals.recording import Segment
from harcube.signals.uniform import to_uniform


def wave(times, hz=1.7):
    return np.sin(2 * np.pi * hz * times[:, None] + np.arange(3)) + np.array([0, 0, 9.8])


def stream(times, hz=1.7):
    return LoggedRows(times, wave(times, hz))


def test_sensors_on_their_own_clocks_line_up(monkeypatch):
    monkeypatch.setattr(uniform, "BLOCK", 256)
    jitter = np.random.default_rng(0).uniform(0, 0.003, 1000)
    found = to_uniform(
        {"gyro": stream(5.3 + np.arange(4000) / 400), "acc": stream(5 + np.arange(1000) / 100 + jitter)}
    )
    assert found.native_rates_hz == pytest.approx({"acc": 100, "gyro": 400}, rel=1e-3)
    assert found.origin_s == pytest.approx(5.3, abs=0.01)
    true = wave(found.origin_s + np.arange(len(found.labels)) / found.rate_hz)
    for values in found.sensors.values():
        np.testing.assert_allclose(values[12:-12], true[12:-12], atol=0.01)


def test_a_lower_rate_does_not_alias():
    found = to_uniform({"acc": stream(np.arange(4000) / 400, hz=48)}, rate_hz=50)
    assert np.abs(found.sensors["acc"][12:-12] - [0, 0, 9.8]).max() < 0.01


def test_a_gap_of_years_takes_no_room_and_nothing_crosses_it():
    times = np.concatenate([np.arange(200) / 50, 1e8 + np.arange(150) / 50])
    values = wave(times) + np.where(times < 1e8, 0, 5)[:, None]
    found = to_uniform({"acc": LoggedRows(times, values)})
    assert found.segments == (Segment(0, 200, 0), Segment(200, 350, 1e8))
    np.testing.assert_allclose(found.sensors["acc"], values, atol=1e-5)
    assert "1 gap" in found.warnings[0]
    found.label(3, 1e8 + 1, 7)
    assert np.flatnonzero(found.labels == 7).tolist() == list(range(150, 250))


def test_a_gap_in_one_sensor_splits_all():
    times = np.arange(1000) / 50
    found = to_uniform({"acc": stream(times), "gyro": stream(times[(times < 5) | (times >= 8)])})
    assert [segment.start_s for segment in found.segments] == pytest.approx([0, 8], abs=0.021)
    assert "gyro has a gap" in found.warnings[0]


def test_a_sensor_that_stops_early_is_left_out():
    found = to_uniform({"acc": stream(np.arange(1000) / 50), "gyro": stream(np.arange(100) / 50)})
    assert (list(found.sensors), len(found.labels)) == (["acc"], 1000)
    assert "gyro: left out" in found.warnings[0]


def test_labels_follow_a_new_rate():
    times = np.arange(400) / 100
    found = to_uniform({"acc": LoggedRows(times, wave(times), (times >= 3).astype(int))}, rate_hz=20)
    assert np.flatnonzero(found.labels)[0] == 60


def test_streams_in_a_mapping_are_left_as_they_were():
    times = np.arange(100)[::-1] / 50
    values = wave(times).astype(np.float32)
    to_uniform({"acc": LoggedRows(times, values)})
    np.testing.assert_array_equal(values, wave(times).astype(np.float32))


def test_a_rate_that_changes_warns():
    times = np.concatenate([np.arange(1000) / 100, 10 + np.arange(500) / 10])
    assert "very uneven" in to_uniform({"acc": stream(times)}).warnings[0]


def test_clipping_and_a_low_rate_warn():
    times = np.arange(1000) / 100
    wild = 30 * (wave(times) - [0, 0, 9.8])
    assert not to_uniform({"acc": LoggedRows(times, wild)}).warnings
    assert "clipping" in to_uniform({"acc": LoggedRows(times, np.clip(wild, -19.6, 19.6))}).warnings[0]
    assert "too low for gait" in to_uniform({"acc": stream(times[::20])}).warnings[0]


@pytest.mark.parametrize(
    ("times", "rate_hz", "words"),
    [
        (np.arange(2.0), None, "three samples"),
        (np.arange(99) * 20.0, None, "--units"),
        (np.arange(99.0), 1e7, "limit"),
    ],
)
def test_what_cannot_be_a_recording_is_refused(times, rate_hz, words):
    with pytest.raises(InputError, match=f"^a.csv: .*{words}"):
        to_uniform({"acc": stream(times)}, rate_hz=rate_hz, name="a.csv")


@pytest.mark.parametrize("rate_hz", [50.0, 48.0])
def test_resampling_in_place_gives_what_a_copy_does(monkeypatch, rate_hz):
    monkeypatch.setattr(uniform, "BLOCK", 64)
    times = np.arange(2000) / 50 + np.random.default_rng(0).uniform(0, 0.008, 2000)
    times = np.delete(times, [*range(100, 400, 9), *range(900, 1000)])
    times = np.sort(np.append(times, times[-200::2] + 0.01))
    values = wave(times).astype(np.float32)
    copied = to_uniform([("acc", LoggedRows(times.copy(), values.astype(np.float64)))], rate_hz=rate_hz)
    in_place = to_uniform([("acc", LoggedRows(times.copy(), values))], rate_hz=rate_hz)
    assert np.shares_memory(in_place.sensors["acc"], values)
    np.testing.assert_allclose(in_place.sensors["acc"], copied.sensors["acc"], atol=1e-5)


def test_sensors_that_share_a_clock_do_not_disturb_each_other():
    times = np.arange(500) / 50
    gyro = wave(times).astype(np.float32)
    gyro[[7, 90]] = np.nan
    acc = LoggedRows(times, wave(times).astype(np.float32)).lent()
    expected = acc.values.copy()
    found = to_uniform([("acc", acc), ("gyro", LoggedRows(times, gyro))])
    np.testing.assert_allclose(found.sensors["acc"], expected, atol=1e-5)
