from collections import Counter

import numpy as np
import pytest
from scipy import fft, stats
from statsmodels.regression.linear_model import yule_walker

from harcube.errors import InputError, UnavailableError
from harcube.features.statistical import StatisticalFeatures, statistical_features
from harcube.features.windows import Windows
from tests.contracts import CHANNELS, FeatureSetContract, RepresentationContract, toy_windows


class TestFeatureSet(FeatureSetContract):
    def extract(self, windows):
        return statistical_features(windows)


class TestTransformer(RepresentationContract):
    def make(self):
        return StatisticalFeatures(channels=CHANNELS)


def features(values, channels=CHANNELS, **settings):
    return statistical_features(Windows(values, channels, 50.0), **settings)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("order", [1, 5, 15])
def test_autoregression_agrees_with_statsmodels(order):
    values, _ = toy_windows(6)
    found = features(values, order=order)
    ours = np.column_stack([found[f"acc_z.autoregression.{lag + 1}"] for lag in range(order)])
    theirs = [yule_walker(signal.astype(float), order, method="mle")[0] for signal in values[:, 2]]
    np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_cepstrum_agrees_with_filters_drawn_on_a_fine_grid():
    values, _ = toy_windows(1)
    corners_hz = np.cumsum([0, *1.6 ** np.arange(11)])
    corners_hz *= 25 / corners_hz[-1]
    grid_hz = (np.arange(50_000) + 0.5) / 2000
    power = np.abs(np.fft.rfft(values[0, 2].astype(float)) / 100)[np.rint(grid_hz * 2).astype(int)] ** 2
    energies = [np.interp(grid_hz, corners_hz[k : k + 3], [0, 1, 0]) @ power / 1000 for k in range(10)]
    found = features(values)
    ours = [found[f"acc_z.cepstrum.{k + 1}"][0] for k in range(10)]
    np.testing.assert_allclose(ours, fft.dct(np.log(energies), norm="ortho"), atol=1e-4)


def test_summaries_agree_with_numpy_and_scipy():
    values, _ = toy_windows(1)
    x, y, z, norm, gyro_x = values[0, :5].astype(float)
    expected = {
        "acc_axes.sma": np.mean(abs(x) + abs(y) + abs(z)),
        "acc_x.histogram_entropy": stats.entropy(np.histogram(x, 256)[0], base=2),
        "acc_x.correlation.z": np.corrcoef(x, z)[0, 1],
        "acc_magnitude.percentile_75": np.sort(norm)[74:76] @ [0.75, 0.25],
        "acc_inclination_lr.variance": np.arctan2(x, z).var(),
        "acc_inclination_td_gradient.min": np.diff(np.arctan2(y, z)).min(),
        "gyro_x.integral": gyro_x.mean() * 2,
    }
    found = features(values)
    assert {name: found[name][0] for name in expected} == pytest.approx(expected)


def test_has_the_dimensions_of_table_2():
    counts = Counter(name.split(".")[1] for name in features(toy_windows(1)[0]))
    assert counts == {
        **{"cepstrum": 80, "autoregression": 15, "sma": 2, "integral": 3, "variance": 4, "max": 4, "min": 4},
        **{"histogram_entropy": 6, "correlation": 6, "percentile_75": 2},
    }


def test_two_channel_acceleration():
    found = features(toy_windows(1)[0][:, :2], ("acc_vertical", "acc_horizontal"))
    assert len(found) == 30 + 10 + 1 + 1 + 2 + 1 + 1


def test_one_sensor_at_a_time_gives_the_same_on_many_windows():
    values, _ = toy_windows(1030, 20)
    together = features(values)
    apart = features(values[-3:, :4], CHANNELS[:4]) | features(values[-3:, 4:], CHANNELS[4:])
    assert list(apart) == list(together)
    np.testing.assert_allclose(list(apart.values()), np.array(list(together.values()))[:, -3:], atol=1e-9)


@pytest.mark.parametrize("shape", [(0, 8, 100), (2, 8, 1), (2, 8, 3)])
def test_finite_on_tiny_input(shape):
    values = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    table = np.array(list(features(values, filters=40, growth=3.0).values()))
    assert table.shape[1] == shape[0]
    assert np.isfinite(table).all()


def test_subsets():
    values, _ = toy_windows(1)
    assert len(features(values, subset="cepstral", filters=3)) == 24
    assert len(features(values, subset="autoregressive", order=3)) == 9
    with pytest.raises(UnavailableError, match="accelerometer"):
        StatisticalFeatures(subset="autoregressive", channels=CHANNELS[4:]).fit(values[:, 4:])


@pytest.mark.parametrize("settings", [{"filters": 0}, {"growth": -1}, {"order": 2.5}, {"subset": "mfcc"}])
def test_refuses_bad_settings(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        features(toy_windows(1)[0], **settings)


def test_normalised_filters_give_a_flat_spectrum_a_flat_cepstrum():
    impulse = np.eye(100, dtype=np.float32)[None, :1]
    plain, normalised = (
        [column[0] for column in features(impulse, ("acc_x",), subset="cepstral", normalised=on).values()]
        for on in (False, True)
    )
    # Every bin holds the power (1 / 100)², and so does every filter of area 1.
    np.testing.assert_allclose(normalised, [10**0.5 * np.log(1e-4), *[0] * 9], atol=1e-5)
    assert abs(plain[1]) > 1
