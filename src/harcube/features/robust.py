"""Features that do not depend on how the phone is turned. docs/robust.md explains the choices."""

from functools import cache

import numpy as np

from harcube.features import body_frame as frame
from harcube.features.posture import offset_features, posture_features
from harcube.features.waveform import FLOOR, Operators, Waveforms, operators_for
from harcube.features.windows import Features, Windows

# Few enough to stay in the processor's cache.
_BLOCK_WINDOWS = 256
# The spread of acc's magnitude, in m/s², above fidgeting and below slow walking.
_MOVING_SPREAD = 0.6
# In (rad/s²)²: a phone that turns less than this gives no evidence of a limb.
_LIMB_RIDGE = 3.0
# The phone's acceleration, and what is left of it without the swing of the limb.
_BODIES = ("acc", "acc_trunk")


def robust_features(windows: Windows) -> Features:
    """The robust features of `acc`'s three axes in the device frame, and of any `gyro`'s."""
    motion = frame.device_motion(windows)
    operators = operators_for(motion.shape[-1], windows.rate_hz)
    blocks = []
    for start in range(0, max(len(motion), 1), _BLOCK_WINDOWS):
        block = frame.without_dropouts(motion[start : start + _BLOCK_WINDOWS].astype(float))
        features = _describe(block.reshape(len(block), block.shape[1] // 3, 3, block.shape[2]), operators)
        blocks.append(np.array(list(features.values()), np.float32))
    return dict(zip(features, np.concatenate(blocks, axis=1), strict=True))


def _describe(sensors: np.ndarray, operators: Operators) -> Features:
    """The features of a block: windows × 1 × 3 × samples of acc, or × 2 with gyro."""
    acc = sensors[:, 0]
    gyro = sensors[:, 1] if sensors.shape[1] == 2 else None
    signals = {"acc_magnitude": frame.length(acc)}
    features = {"acc_magnitude.moving": (signals["acc_magnitude"].std(axis=1) > _MOVING_SPREAD).astype(float)}
    acc_extent, *gyro_extent = _extents(sensors, operators)
    features |= offset_features(acc, gyro) | acc_extent
    if gyro is None:
        steady = bodies = sensors
    else:
        rotations = frame.attitudes(gyro, operators.rate_hz)
        steady = frame.turned(rotations, sensors)
        arm, swing = _limb(steady[:, 0], gyro, rotations, operators)
        bodies = np.stack([steady[:, 0], steady[:, 0] - swing], axis=1)
        features["gyro_limb.length"] = np.linalg.norm(arm, axis=1)
        features["gyro_limb.upward"] = np.vecdot(arm, frame.unit(acc.mean(axis=2)))
        features |= gyro_extent[0]
    up = frame.unit(frame.tapered_mean(steady[:, 0]))
    level = frame.through(frame.across(bodies, up[:, None]), operators.quick)
    tilting = frame.centred(frame.across(steady[:, 1:], up[:, None]))
    axes = frame.principal_axes(np.concatenate([level, tilting], axis=1))[1]

    vectors = {}
    translation = _translation(bodies, level, axes[:, :2], up[:, None], operators)
    for body, prefix in enumerate(_BODIES[: bodies.shape[1]]):
        signals |= {f"{prefix}_{name}": values[:, body] for name, values in translation.items()}
        vectors[f"{prefix}_vertical"] = translation["vertical"][:, body, None]
        vectors[f"{prefix}_horizontal"] = level[:, body]
    if gyro is not None:
        signals |= _rotation(steady[:, 0], steady[:, 1], tilting[:, 0], axes[:, 2], up, operators)
        vectors["gyro_magnitude"] = steady[:, 1]
    features |= _waveforms(gyro is not None).measure(signals, vectors, operators)
    return features | posture_features(steady, up, operators)


def _extents(sensors: np.ndarray, operators: Operators) -> list[Features]:
    """For each sensor: how far the motion, and its slow part, keep to a line or a plane."""
    moving = frame.centred(sensors)
    variances = frame.principal_axes(np.stack([moving, frame.through(moving, operators.slow)], axis=2))[0]
    sizes = np.log(np.sqrt(variances) + FLOOR)
    sizes[..., 1:] -= sizes[..., :1]
    return [
        {
            f"{sensor}_space.size.{part}{rank}": sizes[:, s, p, r]
            for p, part in enumerate(("all", "slow"))
            for r, rank in enumerate(("", "_second", "_third"))
        }
        for s, sensor in enumerate(("acc", "gyro")[: sensors.shape[1]])
    ]


def _translation(
    acc: np.ndarray, level: np.ndarray, along: np.ndarray, up: np.ndarray, operators: Operators
) -> dict[str, np.ndarray]:
    """Signals of an acceleration along and across gravity. Its `level` part moves most `along` one axis."""
    vertical = frame.dot(acc, up)
    lift = frame.through(vertical, operators.integral)
    forward = frame.dot(level, along)
    return {
        "vertical": vertical,
        # A walker vaults over the standing leg, so brakes while rising: that tells front from back.
        "forward": -forward * frame.sign_of(forward * lift),
        "horizontal": frame.length(level),
        "jolt": frame.length(acc - frame.through(acc, operators.smooth)),
        "lift": lift,
        "sideways": frame.dot(level, np.cross(up, along)),
    }


def _rotation(
    acc: np.ndarray,
    gyro: np.ndarray,
    tilting: np.ndarray,
    hinge: np.ndarray,
    up: np.ndarray,
    operators: Operators,
) -> dict[str, np.ndarray]:
    """Signals of the swing about `hinge`, the main axis of the gyroscope's `tilting` part."""
    pitch = frame.dot(tilting, hinge)
    # A leg swings forwards faster than it moves back.
    sign = frame.sign_of(pitch * pitch * pitch)
    pitch = pitch * sign
    ahead = np.cross(up, hinge * sign)
    return {
        "gyro_pitch": pitch,
        "gyro_swing": pitch @ operators.integral,
        "gyro_magnitude": frame.length(gyro),
        "acc_ahead": frame.dot(acc, ahead) @ operators.quick,
        "gyro_roll": frame.dot(tilting, ahead),
        "gyro_yaw": frame.dot(gyro, up),
    }


@cache
def _waveforms(with_gyro: bool) -> Waveforms:
    """What is measured of each signal."""
    waves = Waveforms()
    _list_translation(waves, "acc", [] if with_gyro else ["acc_magnitude"])
    if with_gyro:
        _list_rotation(waves)
        _list_translation(waves, "acc_trunk", [])
    return waves


def _list_translation(waves: Waveforms, prefix: str, other_verticals: list[str]) -> None:
    vertical = f"{prefix}_vertical"
    verticals = [vertical, *other_verticals]
    companions = [f"{prefix}_{name}" for name in ("forward", "horizontal", "jolt")]
    for name in (*verticals, *companions, f"{prefix}_lift"):
        waves.add(name)
    waves.add(f"{prefix}_sideways", signed=False)
    for name in verticals:
        waves.peaks(name)
    for name in companions:
        waves.coupling(name, vertical)
    waves.rhythm(vertical)
    waves.rhythm(f"{prefix}_horizontal")
    waves.cadence(vertical)
    waves.cycle("step", f"{prefix}_lift", vertical, [*verticals, *companions])


def _list_rotation(waves: Waveforms) -> None:
    for name in ("gyro_pitch", "gyro_swing", "gyro_magnitude", "acc_ahead"):
        waves.add(name)
    # These two change sign from the left side of the body to the right.
    waves.add("gyro_roll", signed=False)
    waves.add("gyro_yaw", signed=False)
    waves.peaks("gyro_pitch")
    stepping = ["gyro_pitch", "gyro_magnitude", "acc_ahead"]
    for name in stepping:
        waves.coupling(name, "acc_vertical")
    waves.coupling("gyro_pitch", "acc_ahead")
    waves.rhythm("gyro_magnitude")
    waves.cycle("step", "acc_lift", "acc_vertical", stepping)
    waves.cycle(
        "stride", "gyro_swing", "acc_vertical", ["acc_vertical", "acc_jolt", "gyro_pitch", "acc_ahead"]
    )


def _limb(
    acc: np.ndarray, gyro: np.ndarray, rotations: np.ndarray, operators: Operators
) -> tuple[np.ndarray, np.ndarray]:
    """The rigid arm, in metres, whose turning best explains the acceleration, and the part it explains.

    What is left is closer to the motion of the hip or shoulder, and so depends less on the carrying position.
    """
    effects = frame.centred(frame.turned(rotations, frame.limb_accelerations(gyro, operators.rate_hz)))
    n_windows, _, n_samples = acc.shape
    causes = frame.through(effects, operators.gait_band).reshape(n_windows, 3, 3 * n_samples)
    observed = frame.through(acc, operators.gait_band).reshape(n_windows, 3 * n_samples, 1)
    normal = causes @ causes.transpose(0, 2, 1) + _LIMB_RIDGE * n_samples * np.eye(3)
    arm = np.linalg.solve(normal, causes @ observed)[:, :, 0]
    return arm, np.einsum("na,nait->nit", arm, effects)
