import numpy as np
import pytest

from harcube.features.augment import robust_augment
from harcube.features.robust import robust_features
from harcube.features.windows import Windows
from tests.contracts import CHANNELS, toy_windows


def altered(values, seed=0, rate_hz=25.0):
    return robust_augment(Windows(values, CHANNELS[: values.shape[1]], rate_hz), np.random.default_rng(seed))


def bouncing(size):
    values = np.random.default_rng(0).normal(0, 0.01, (300, 8, 75)).astype(np.float32)
    values[:, 2] += 9.9 + size * np.sin(2 * np.pi * 1.8 * np.arange(75) / 25)
    values[:, 3] = np.linalg.norm(values[:, :3], axis=1)
    return values


@pytest.mark.parametrize("n_channels", [4, 8])
def test_a_seeded_copy_with_true_magnitudes(n_channels):
    values = toy_windows(6)[0][:, :n_channels]
    before = values.copy()
    copy = altered(values)
    np.testing.assert_array_equal(values, before)
    assert (copy.values.shape, copy.values.dtype) == (values.shape, np.float32)
    np.testing.assert_array_equal(copy.values, altered(values).values)
    assert not np.allclose(copy.values, altered(values, seed=1).values)
    np.testing.assert_allclose(
        copy.channel("acc_magnitude"), np.linalg.norm(copy.xyz("acc"), axis=1), rtol=1e-5
    )


def test_a_centred_magnitude_is_left_as_it_is():
    values = bouncing(3.0)[:4]
    values[:, 3] -= 9.9
    np.testing.assert_array_equal(altered(values).channel("acc_magnitude"), values[:, 3])


def test_walking_changes_pace_within_human_bounds():
    cadence = robust_features(altered(bouncing(3.0)))["acc_vertical.cadence"]
    # Half of the copies change pace, evenly within a factor of exp(0.25).
    assert np.percentile(cadence, [5, 50, 95]) == pytest.approx(1.8 * np.exp([-0.2, 0, 0.2]), abs=0.1)


def test_rest_stays_rest_and_keeps_its_gravity():
    copy = altered(bouncing(0.0))
    assert not robust_features(copy)["acc_magnitude.moving"].any()
    np.testing.assert_allclose(copy.channel("acc_magnitude").mean(axis=1), 9.9, atol=0.02)


@pytest.mark.parametrize("shape", [(2, 8, 8), (0, 8, 75), (2, 4, 300)])
def test_finite_on_flat_windows(shape):
    for level in (0.0, 9.81):
        assert np.isfinite(altered(np.full(shape, level, np.float32)).values).all()
