import numpy as np
import pytest
import pywt
from scipy import signal, stats

from harcube.features.placement import feature_costs, placement_features
from harcube.features.windows import Windows
from tests.contracts import CHANNELS, FeatureSetContract, toy_windows


class TestPlacement(FeatureSetContract):
    extract = staticmethod(placement_features)


def one_channel(values, channel="acc_magnitude", rate_hz=40.0):
    features = placement_features(Windows(np.asarray(values, np.float32)[None, None], (channel,), rate_hz))
    return {name.partition(".")[2]: column[0] for name, column in features.items()}


@pytest.mark.filterwarnings("ignore:Level value")
def test_values_agree_with_scipy_and_pywavelets():
    values = np.random.default_rng(0).normal(9, 2, (1, 3, 80)).astype(np.float32)
    features = placement_features(Windows(values, CHANNELS[:3], 40.0))
    x, y, _ = values[0].astype(float)
    hz, power = signal.periodogram(x, 40.0, scaling="spectrum")
    details = [(d**2).sum() for d in pywt.wavedec(x, "db8", "periodization", level=6)[:0:-1]]
    peaks = signal.find_peaks(x - x.mean(), height=0)[1]["peak_heights"]
    expected = {
        "std": stats.tstd(x),
        "upper_quartile": stats.scoreatpercentile(x, 75),
        "cumulative_histogram.50": np.histogram(x, 2)[0][0] / 80,
        "peak_rate": len(peaks) / 2,
        "peak_amplitude": peaks.mean(),
        "band_power": power[(hz >= 2) & (hz <= 5)].sum(),
        "spectral_centroid": np.average(hz, weights=power),
        "spectral_energy": (np.abs(np.fft.fft(x)[1:]) ** 2).sum() / 80,
        "spectral_entropy": stats.entropy(power[1:], base=2),
        "wavelet_ratio": (details[2] + details[3]) / sum(details),
        "correlation.y": stats.pearsonr(x, y)[0],
    }
    assert {name: features[f"acc_x.{name}"][0] for name in expected} == pytest.approx(expected)


def test_gait_lies_in_the_wavelet_band_and_vibration_does_not():
    time = np.arange(80) / 40
    gait, vibration = (one_channel(9.81 + 3 * np.sin(2 * np.pi * hz * time)) for hz in (2.5, 15))
    assert gait["wavelet_ratio"] > 0.95 and vibration["wavelet_ratio"] < 0.05
    assert gait["step_rate"] == 2.5


def test_projection_splits_movement_along_and_across_gravity():
    up, across = np.array([0.6, 0, 0.8]), np.array([0.8, 0, -0.6])
    swing = np.tile([1, -1], 20)
    xyz = np.outer(up, 9.81 + 3 * swing) + np.outer(across, 2 * swing)
    features = placement_features(Windows(xyz[None].astype(np.float32), CHANNELS[:3], 20.0))
    assert features["acc.projection.vertical"][0] == pytest.approx(3)
    assert features["acc.projection.horizontal"][0] == pytest.approx(2)


def test_a_heading_that_passes_south_does_not_jump():
    assert one_channel(np.tile([3.1, -3.1], 20), "orientation_yaw")["std"] < 0.05


@pytest.mark.parametrize("samples", [1, 2, 3, 9])
def test_very_short_windows_are_finite(samples):
    assert np.isfinite(list(one_channel(np.arange(samples) ** 2, rate_hz=50.0).values())).all()


def test_every_type_has_a_cost():
    windows = Windows(toy_windows(4)[0], CHANNELS, 50.0)
    assert set(feature_costs(windows)) == {name.split(".")[1] for name in placement_features(windows)}


@pytest.mark.parametrize("samples", [80, 81])
def test_spectral_energy_with_its_constant_term_is_equation_17(samples):
    x = np.random.default_rng(0).normal(9, 2, samples).astype(np.float32)
    found = placement_features(Windows(x[None, None], ("acc_x",), 40.0), keep_dc=True)
    expected = (np.abs(np.fft.fft(x.astype(float))) ** 2).sum() / samples
    assert found["acc_x.spectral_energy"][0] == pytest.approx(expected)
