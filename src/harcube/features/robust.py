"""Features that do not depend on how the phone is turned. docs/robust.md explains the choices."""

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


def robust_features(windows: Windows) -> Features:
    """Takes the three axes of `acc` in the device frame, and those of `gyro` where there are any."""
    motion = frame.device_motion(windows)
    operators = operators_for(motion.shape[-1], windows.rate_hz)
    blocks = []
    for start in range(0, max(len(motion), 1), _BLOCK_WINDOWS):
        block = frame.without_dropouts(motion[start : start + _BLOCK_WINDOWS].astype(float))
        features = _describe(block[:, :3], block[:, 3:] if block.shape[1] == 6 else None, operators)
        blocks.append(np.array(list(features.values()), np.float32))
    return dict(zip(features, np.concatenate(blocks, axis=1), strict=True))


def _describe(acc: np.ndarray, gyro: np.ndarray | None, operators: Operators) -> Features:
    waves = Waveforms(operators)
    magnitude = frame.length(acc)
    features = {"acc_magnitude.moving": (magnitude.std(axis=1) > _MOVING_SPREAD).astype(float)}
    features |= offset_features(acc, gyro) | _extent("acc", acc, operators)
    if gyro is None:
        up = frame.unit(frame.tapered_mean(acc))
        _translation(waves, "acc", acc, up, {"acc_magnitude": magnitude})
        return features | waves.features | posture_features(acc, None, up, operators)

    rotations = frame.attitudes(gyro, operators.rate_hz)
    steady_acc = frame.turned(rotations, acc)
    steady_gyro = frame.turned(rotations, gyro)
    up = frame.unit(frame.tapered_mean(steady_acc))
    step_hz = _translation(waves, "acc", steady_acc, up, {})
    _rotation(waves, steady_acc, steady_gyro, up, step_hz)
    arm, swing = _limb(steady_acc, gyro, rotations, operators)
    _translation(waves, "acc_trunk", steady_acc - swing, up, {})
    features["gyro_limb.length"] = np.linalg.norm(arm, axis=1)
    features["gyro_limb.upward"] = np.vecdot(arm, frame.unit(acc.mean(axis=2)))
    features |= _extent("gyro", gyro, operators)
    return features | waves.features | posture_features(steady_acc, steady_gyro, up, operators)


def _extent(sensor: str, vectors: np.ndarray, operators: Operators) -> Features:
    """How far the motion, and its slow part, keep to a line or a plane."""
    features = {}
    moving = frame.centred(vectors)
    for part, values in (("all", moving), ("slow", moving @ operators.slow)):
        first, second, third = np.log(np.sqrt(frame.principal_axes(values)[0]) + FLOOR).T
        features[f"{sensor}_space.size.{part}"] = first
        features[f"{sensor}_space.size.{part}_second"] = second - first
        features[f"{sensor}_space.size.{part}_third"] = third - first
    return features


def _translation(
    waves: Waveforms, prefix: str, acc: np.ndarray, up: np.ndarray, other_verticals: dict[str, np.ndarray]
) -> np.ndarray:
    """Describes an acceleration along and across gravity, and returns its cadence."""
    operators = waves.operators
    vertical = frame.dot(acc, up)
    lift = vertical @ operators.integral
    level = frame.across(acc, up) @ operators.quick
    _, along = frame.principal_axes(level)
    forward = frame.dot(level, along)
    verticals = {f"{prefix}_vertical": vertical, **other_verticals}
    companions = {
        # A walker vaults over the standing leg, so brakes while rising: that tells front from back.
        f"{prefix}_forward": -forward * frame.sign_of(forward * lift),
        f"{prefix}_horizontal": frame.length(level),
        f"{prefix}_jolt": frame.length(acc - acc @ operators.smooth),
    }
    for name, signal in (verticals | companions | {f"{prefix}_lift": lift}).items():
        waves.add(name, signal)
    waves.add(f"{prefix}_sideways", frame.dot(level, np.cross(up, along)), signed=False)
    for name in verticals:
        waves.peaks(name)
    for name in companions:
        waves.coupling(name, f"{prefix}_vertical")
    waves.rhythm(f"{prefix}_vertical", vertical[:, None])
    waves.rhythm(f"{prefix}_horizontal", level)
    step_hz = waves.features[f"{prefix}_vertical.cadence"] = operators.step_hz(vertical)
    waves.cycle("step", f"{prefix}_lift", step_hz, [*verticals, *companions])
    return step_hz


def _rotation(
    waves: Waveforms, acc: np.ndarray, gyro: np.ndarray, up: np.ndarray, step_hz: np.ndarray
) -> None:
    """Describes the swing about the main horizontal axis, and its timing against the steps."""
    operators = waves.operators
    tilting = frame.centred(frame.across(gyro, up))
    _, hinge = frame.principal_axes(tilting)
    pitch = frame.dot(tilting, hinge)
    # A leg swings forwards faster than it moves back.
    sign = frame.sign_of(pitch * pitch * pitch)
    pitch = pitch * sign
    ahead = np.cross(up, hinge * sign)
    waves.add("gyro_pitch", pitch)
    waves.add("gyro_swing", pitch @ operators.integral)
    waves.add("gyro_magnitude", frame.length(gyro))
    waves.add("acc_ahead", frame.dot(acc, ahead) @ operators.quick)
    # These two change sign from the left side of the body to the right.
    waves.add("gyro_roll", frame.dot(tilting, ahead), signed=False)
    waves.add("gyro_yaw", frame.dot(gyro, up), signed=False)
    waves.peaks("gyro_pitch")
    stepping = ["gyro_pitch", "gyro_magnitude", "acc_ahead"]
    for name in stepping:
        waves.coupling(name, "acc_vertical")
    waves.coupling("gyro_pitch", "acc_ahead")
    waves.rhythm("gyro_magnitude", gyro)
    waves.cycle("step", "acc_lift", step_hz, stepping)
    waves.cycle("stride", "gyro_swing", step_hz / 2, ["acc_vertical", "acc_jolt", "gyro_pitch", "acc_ahead"])


def _limb(
    acc: np.ndarray, gyro: np.ndarray, rotations: np.ndarray, operators: Operators
) -> tuple[np.ndarray, np.ndarray]:
    """The rigid arm, in metres, whose turning best explains the acceleration, and the part it explains.

    What is left is closer to the motion of the hip or shoulder, and so depends less on the carrying position.
    """
    arms = frame.limb_accelerations(gyro, operators.rate_hz)
    effects = frame.centred(np.stack([frame.turned(rotations, arms[:, axis]) for axis in range(3)], axis=1))
    n_windows, _, n_samples = acc.shape
    gait_band = operators.quick @ operators.smooth
    causes = (effects @ gait_band).reshape(n_windows, 3, 3 * n_samples)
    observed = (acc @ gait_band).reshape(n_windows, 3 * n_samples, 1)
    normal = causes @ causes.transpose(0, 2, 1) + _LIMB_RIDGE * n_samples * np.eye(3)
    arm = np.linalg.solve(normal, causes @ observed)[:, :, 0]
    return arm, np.einsum("na,nait->nit", arm, effects)
