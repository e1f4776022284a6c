import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from harcube.features import motion_channels as motion
from harcube.features.everyday import everyday
from harcube.signals.recording import GRAVITY

RATE_HZ = 20.0
TIME_S = np.arange(100) / RATE_HZ
FILTERS = motion.filters_for(100, RATE_HZ)


def pendulum(length_m=0.3, swing_rad=0.3, stride_hz=1.0):
    """What a phone reads that hangs `length_m` below a hinge along x, with its z towards the hinge."""
    rad_s = 2 * np.pi * stride_hz
    angle = swing_rad * np.sin(rad_s * TIME_S)
    rate = swing_rad * rad_s * np.cos(rad_s * TIME_S)
    along = GRAVITY * np.sin(angle) - length_m * rad_s**2 * angle
    acc = [0 * angle, along, GRAVITY * np.cos(angle) + length_m * rate**2]
    return np.float32([acc]), np.float32([[rate, 0 * rate, 0 * rate]])


def shaken(seed=0):
    rng = np.random.default_rng(seed)
    return [own + rng.normal(0, 0.3, (8, 3, 100)).astype(np.float32) for own in pendulum()]


def test_rotation_agrees_with_scipy():
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(1, 3, 50)).astype(np.float32)
    angles = rng.normal(0, 0.3, (1, 3, 50)).astype(np.float32)
    theirs = Rotation.from_rotvec(angles[0].T).apply(vectors[0].T)
    np.testing.assert_allclose(motion.rotated(vectors, angles)[0].T, theirs, atol=0.02)


def test_the_integral_of_a_cosine_is_a_sine():
    rad_s = 2 * np.pi * 1.8
    found = np.cos(rad_s * TIME_S) @ FILTERS.integral
    np.testing.assert_allclose(found[20:80], np.sin(rad_s * TIME_S)[20:80] / rad_s, atol=0.1 / rad_s)


def test_the_rhythm_is_the_autocorrelation():
    signal = np.random.default_rng(0).normal(size=100).astype(np.float32)
    theirs = np.correlate(signal, signal, "full")[99:132] / (100 - np.arange(33))
    np.testing.assert_allclose((signal @ FILTERS.fourier) ** 2 @ FILTERS.lagged, theirs, atol=1e-4)


def test_a_swing_at_the_hinge_is_no_acceleration():
    linacc = motion.without_gravity(*pendulum(length_m=0), RATE_HZ)
    assert np.abs(linacc[:, :, 20:80]).max() < 0.15


def test_the_limb_is_as_long_as_the_pendulum():
    acc, gyro = pendulum(length_m=0.3)
    arm_m, _ = motion.limb(gyro, motion.without_gravity(acc, gyro, RATE_HZ), FILTERS)
    np.testing.assert_allclose(arm_m.ravel(), [0, 0, -0.3], atol=0.03)


@pytest.mark.parametrize("sensors", ["acc+gyro", "acc", "linacc"])
def test_nothing_changes_when_the_phone_is_turned(sensors):
    acc, gyro = shaken()

    def described(matrix):
        turned_gyro = matrix @ gyro if sensors == "acc+gyro" else None
        return motion.describe(matrix @ acc, turned_gyro, RATE_HZ, with_gravity=sensors != "linacc")

    matrix = Rotation.random(random_state=1).as_matrix().astype(np.float32)
    for upright, turned in zip(described(np.eye(3, dtype=np.float32)), described(matrix), strict=True):
        np.testing.assert_allclose(turned, upright, atol=2e-3)


@pytest.mark.parametrize("level", [0.0, 9.81])
def test_flat_windows_give_finite_numbers(level):
    flat = np.full((2, 3, 100), level, np.float32)
    assert all(np.isfinite(part).all() for part in motion.describe(flat, 0 * flat, RATE_HZ))


NAMES = np.array(["sitting", "still", "walking", "running", "biking", "other"])


def altered(activity, acc, gyro, seed=0):
    copies = [np.repeat(own, 300, axis=0) for own in (acc, gyro)]
    return everyday(
        *copies, np.tile(activity == NAMES, (300, 1)), NAMES, RATE_HZ, np.random.default_rng(seed)
    )


def test_altered_copies_are_seeded_and_keep_gravity():
    copy = altered("running", *pendulum())
    assert (copy.acc.shape, copy.acc.dtype) == ((300, 3, 100), np.float32)
    np.testing.assert_array_equal(copy.acc, altered("running", *pendulum()).acc)
    assert not np.allclose(copy.acc, altered("running", *pendulum(), seed=1).acc)
    assert np.median(np.linalg.norm(copy.acc.mean(axis=2), axis=1)) == pytest.approx(GRAVITY, abs=0.4)
    assert np.median(np.linalg.norm(copy.linacc.mean(axis=2), axis=1)) < 0.1 * GRAVITY


def test_only_a_bicycle_always_has_a_road_and_only_other_jumps():
    resting = pendulum(swing_rad=0)
    shaking = {
        activity: np.linalg.norm(altered(activity, *resting).acc, axis=1).std(axis=1)
        for activity in ("sitting", "still", "biking", "other")
    }
    assert shaking["sitting"].max() < 0.3
    assert np.percentile(shaking["still"], 40) < 0.1 < 0.5 < np.percentile(shaking["still"], 95) < 2.5
    assert np.percentile(shaking["biking"], 10) > 0.4
    assert np.mean(shaking["other"] > 3) == pytest.approx(0.4, abs=0.08)


def test_a_walk_gets_stops_and_their_seconds_are_still():
    copy = altered("walking", *pendulum())
    is_still = (copy.allowed == (NAMES == "still")).all(axis=2)
    is_walking = (copy.allowed == (NAMES == "walking")).all(axis=2)
    assert 0.2 < (is_still.any(axis=1) & is_walking.any(axis=1)).mean() < 0.5
    size = np.sqrt(copy.acc.reshape(300, 3, 5, 20).var(axis=3).sum(axis=1))
    assert np.median(size[is_still]) < np.median(size[is_walking]) / 3


def test_the_strength_around_each_second_is_that_of_the_raw_signal():
    seconds = np.arange(100) / RATE_HZ
    acc = np.zeros((1, 3, 100), np.float32)
    acc[0, 2] = GRAVITY + np.where(seconds < 2, 3, 0) * np.sin(2 * np.pi * 4 * seconds)
    near = motion.around_seconds(*motion.describe(acc, None, RATE_HZ), 5)
    # The vertical, in the second's own four quarters: a sine's mean square is half its amplitude's.
    vertical = (np.exp(3 * near[0, :, 3:7]) - 1) * (motion.ACC_FLOOR / 3) ** 2
    np.testing.assert_allclose(vertical[:2], 4.5, rtol=0.05)
    assert vertical[2:].max() < 0.02
