import numpy as np
import pytest
from ahrs.filters import Madgwick
from scipy import signal, stats
from scipy.spatial.transform import Rotation

from harcube.errors import UnavailableError
from harcube.features.walking import walking_features
from harcube.features.windows import Windows
from harcube.signals.spec import SignalSpec
from harcube.signals.stream import WindowStream
from harcube.studies.resolve import resolve
from harcube.studies.study import load_study
from tests.contracts import CHANNELS, FeatureSetContract

BOTH_FRAMES = (*CHANNELS, "acc_earth_x", "acc_earth_y", "acc_vertical")


class TestWalkingFeatures(FeatureSetContract):
    def extract(self, windows):
        return walking_features(windows)


def features_of(series, channels=BOTH_FRAMES):
    values = np.tile(np.float32(series), (1, len(channels), 1))
    return {name: value[0] for name, value in walking_features(Windows(values, channels, 100.0)).items()}


@pytest.mark.parametrize(("channels", "count"), [(BOTH_FRAMES, 21), (CHANNELS, 18), (CHANNELS[:4], 15)])
def test_the_number_of_features(channels, count):
    assert len(features_of(np.arange(250), channels)) == count


def test_the_spectrum_of_two_tones():
    time_s = np.arange(250) / 100
    found = features_of(5 + 3 * np.sin(2 * np.pi * 2 * time_s) + np.sin(2 * np.pi * 6 * time_s))
    assert found["acc_vertical.mean_frequency"] == pytest.approx(3, abs=1e-3)
    assert found["acc_vertical.frequency_std"] == pytest.approx(np.sqrt(3), abs=1e-2)
    assert found["acc_vertical.median_frequency"] == found["acc_magnitude.modal_frequency"] == 2
    expected = (stats.kurtosis([3, 1] + [0] * 123) + 3) * (124 / 125) ** 2 - 3
    assert found["acc_vertical.spectral_kurtosis"] == pytest.approx(expected, rel=1e-4)


def test_moments_and_peaks_equal_scipy():
    series = np.random.default_rng(0).exponential(2, 250).round() - 1
    found, shrink = features_of(series), 249 / 250
    assert found["gyro_magnitude.skewness"] == pytest.approx(stats.skew(series) * shrink**1.5)
    assert found["acc_vertical.kurtosis"] == pytest.approx((stats.kurtosis(series) + 3) * shrink**2 - 3)
    assert found["acc_vertical.peak_count"] == len(signal.find_peaks(series)[0])


def test_a_case_worked_by_hand():
    found = features_of([-1, 3, 3, -1])
    assert found["acc_vertical.mean_absolute"] == found["acc_earth_x.std"] == 2
    assert found["gyro_magnitude.variance"] == 4
    assert found["acc_magnitude.zero_crossing_rate"] == 0.5
    assert found["acc_magnitude.peak_count"] == 1


def test_a_gyroscope_alone_cannot_serve():
    with pytest.raises(UnavailableError, match="add acc"):
        features_of(np.arange(9), CHANNELS[4:])


def test_walking_on_stairs_or_a_treadmill_is_walking():
    study = load_study("walking-features")
    merged = resolve(study, study.recipe, 50).labelling.merged
    assert set(map(merged, ["upstairs", "downstairs", "treadmill_flat", "treadmill_inclined"])) == {"walking"}
    assert merged("stairs") == "walking"  # WISDM does not say which way.
    assert set(map(merged, ["running", "stepper", "lift_moving", "not_walking"])) == {"other"}


def as_the_paper_filters(series):
    """Section 3.3, from a settled start. The mean ends at the current sample, not one before as in Eq. 12."""
    padded = np.vstack([np.tile(series[0], (1000, 1)), series])
    smooth = signal.sosfilt(signal.butter(10, 3, fs=100, output="sos"), padded, axis=0)
    return np.array([smooth[t] - smooth[t - 249 : t + 1].mean(axis=0) for t in range(1000, len(padded))])


@pytest.mark.parametrize("frame", ["device_and_earth", "earth_no_heading"])
def test_the_signal_chain_equals_the_papers_steps_by_ahrs_and_scipy(frame):
    rng, time_s = np.random.default_rng(0), np.arange(750)[:, None] / 100
    gyro = np.sin(2 * np.pi * rng.uniform(0.2, 2, 3) * time_s) + 0.05
    acc = [0, 0, 9.81] + 3 * np.sin(2 * np.pi * rng.uniform(1, 5, 3) * time_s)
    tracker, turns = Madgwick(frequency=100, gain=0.1), [np.array([1.0, 0, 0, 0])]
    for turning, reading in zip(gyro, acc, strict=True):
        turns.append(tracker.updateIMU(turns[-1], turning, reading))
    earth = Rotation.from_quat(np.roll(turns[1:], -1, axis=1)).apply(acc)
    expected = {"vertical": as_the_paper_filters(earth)[:, 2]}
    if frame == "device_and_earth":
        expected |= dict(zip(("earth_x", "earth_y"), as_the_paper_filters(earth).T, strict=False))
        expected |= dict(zip("xyz", as_the_paper_filters(acc).T, strict=True))
        expected["magnitude"] = np.linalg.norm(as_the_paper_filters(acc), axis=1)

    channels = ("vertical",) if frame == "earth_no_heading" else ()
    spec = SignalSpec(rate_hz=100, frame=frame, filter="walking", channels=channels, window_s=2.5)
    recorded = {"acc": acc, "gyro": gyro}
    windows = WindowStream(spec, ["acc"], 100, recorded).push(recorded, last=True)["acc"]
    assert set(spec.axes("acc")) == set(expected)
    for column, axis in enumerate(spec.axes("acc")):
        cut = [expected[axis][start : start + 250] for start in range(0, 501, 125)]
        np.testing.assert_allclose(windows[:, column], cut, atol=0.02)


def test_the_41_candidates_include_the_21():
    spec = SignalSpec(rate_hz=100, frame="device_and_earth")
    channels = tuple(f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in spec.axes(sensor))
    values = np.random.default_rng(0).normal(size=(3, len(channels), 250)).astype(np.float32)
    windows = Windows(values, channels, 100.0)
    published = walking_features(windows)
    candidates = walking_features(windows, candidates=True)
    assert (len(published), len(candidates)) == (21, 41)
    np.testing.assert_array_equal([candidates[name] for name in published], list(published.values()))
    np.testing.assert_allclose(candidates["gyro_magnitude.std"], values[:, -1].std(axis=1), rtol=1e-5)
