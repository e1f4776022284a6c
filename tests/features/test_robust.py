import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from harcube.errors import UnavailableError
from harcube.features import body_frame as frame
from harcube.features.robust import robust_features
from harcube.features.windows import Windows
from tests.contracts import CHANNELS, FeatureSetContract, toy_windows

AXES = tuple(name for name in CHANNELS if "magnitude" not in name)
TIME_S = np.arange(75) / 25


def features_of(motion):
    return robust_features(Windows(np.asarray(motion, np.float32), AXES[: motion.shape[1]], 25.0))


def table_of(motion):
    return np.column_stack(list(features_of(motion).values()))


def random_motion(rng, size):
    motion = size * rng.normal(size=(4, 6, 75)).cumsum(axis=2) / 8 + size * rng.normal(size=(4, 6, 75))
    motion[:, 3:] *= 0.3
    motion[:, 2] += 9.81
    return motion


def pendulum(arm_m, bounce=2.0):
    """A phone `arm_m` below a hip that bounces at 2 Hz, swinging about y at 1 Hz."""
    omega = 2 * np.pi
    angle, rate = 0.4 * np.sin(omega * TIME_S), 0.4 * omega * np.cos(omega * TIME_S)
    lift = 9.81 + bounce * np.sin(2 * omega * TIME_S)
    x, z = -lift * np.sin(angle) + arm_m * omega**2 * angle, lift * np.cos(angle) + arm_m * rate**2
    return np.array([[x, 0 * x, z, 0 * x, rate, 0 * x]])


class TestWithGyro(FeatureSetContract):
    def extract(self, windows):
        return robust_features(windows)


class TestAccAlone(FeatureSetContract):
    def extract(self, windows):
        return robust_features(Windows(windows.values[:, :4], CHANNELS[:4], windows.rate_hz))


@given(seed=st.integers(0, 10_000), n_axes=st.sampled_from([3, 6]), size=st.sampled_from([0.03, 3.0]))
def test_turning_the_phone_changes_nothing(seed, n_axes, size):
    rng = np.random.default_rng(seed)
    motion = random_motion(rng, size)[:, :n_axes]
    turn = Rotation.random(4, rng).as_matrix()[:, None]
    turned = (turn @ motion.reshape(4, -1, 3, 75)).reshape(motion.shape)
    np.testing.assert_allclose(table_of(turned), table_of(motion), atol=5e-3)


def test_the_left_side_of_the_body_looks_like_the_right():
    motion = random_motion(np.random.default_rng(0), 3.0)
    original, mirrored = features_of(motion), features_of(motion * np.array([-1, 1, 1, 1, -1, -1])[:, None])
    changed = [name for name in original if not np.allclose(original[name], mirrored[name], atol=1e-4)]
    assert all("_posture_" in name or "_offset" in name for name in changed)


def test_attitudes_agree_with_scipy():
    gyro = np.array([[np.sin(3 * TIME_S), 2 * np.cos(5 * TIME_S), 1 + 0 * TIME_S]])
    expected = Rotation.identity()
    for turn in (gyro[0, :, 1:] + gyro[0, :, :-1]).T / 50:
        expected = expected * Rotation.from_rotvec(turn)
    np.testing.assert_allclose(frame.attitudes(gyro, 25.0)[0, :, :, -1], expected.as_matrix(), atol=1e-4)


def test_principal_axes_agree_with_lapack():
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(200, 3, 3)) @ (rng.normal(size=(200, 3, 40)) * [[1], [0.1], [0.01]])
    variances, axis = frame.principal_axes(vectors)
    expected, axes = np.linalg.eigh(vectors @ vectors.swapaxes(1, 2) / 40)
    np.testing.assert_allclose(variances, expected[:, ::-1], atol=1e-10)
    np.testing.assert_allclose(np.abs(np.vecdot(axis, axes[:, :, -1])), 1)
    np.testing.assert_allclose(frame.principal_axes(np.zeros((1, 3, 9)))[1], [[0, 0, 1]])


def test_finds_the_limb_and_the_bounce_of_the_hip():
    features = features_of(pendulum(0.3))
    assert features["gyro_limb.upward"] == pytest.approx(-0.3, abs=0.02)
    assert np.exp(features["acc_trunk_vertical.size"]) == pytest.approx(2 / np.sqrt(2), rel=0.05)
    assert features["acc_trunk_vertical.cadence"] == pytest.approx(2, abs=0.05)
    assert np.exp(features["acc_trunk_forward.size"]) < 0.1 * np.exp(features["acc_forward.size"])


def test_lost_samples_are_filled_from_another_stride():
    whole = pendulum(0.3)
    holed = whole.copy()
    holed[:, :, 30:55] = 0
    np.testing.assert_allclose(frame.without_dropouts(holed), whole, atol=1e-9)


def test_many_windows_or_none():
    motion = np.tile(random_motion(np.random.default_rng(0), 1.0), (70, 1, 1))
    table = table_of(motion)
    np.testing.assert_allclose(table[-4:], table[:4], atol=1e-5)
    assert table_of(motion[:0]).shape == (0, table.shape[1])


def test_says_what_it_lacks():
    values = toy_windows(2)[0]
    with pytest.raises(UnavailableError, match="acc's x, y and z"):
        robust_features(Windows(values[:, 4:], CHANNELS[4:], 50.0))
    with pytest.raises(UnavailableError, match="window_s"):
        robust_features(Windows(values[:, :, :5], CHANNELS, 50.0))
