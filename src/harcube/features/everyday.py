"""Laboratory windows as they might look in everyday life: in a hand, on a road, in a bus, badly logged.

A window is split into posture, swing and linear acceleration. Each is altered, and they are put together
again, so that the accelerometer and the gyroscope still agree. What is added comes from random numbers and
mechanics, never from a recording. docs/phone-model.md lists the changes.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from harcube.features.motion_channels import cross, dot, filters_for, limb, mean, rotated, through, unit
from harcube.signals.recording import GRAVITY

CROP = 0.8
"""An altered window is this much shorter than its original, which leaves room for a quicker pace."""
_PACES = np.geomspace(0.6, 1 / CROP, 48)
_EQUALISER_HZ = (0.5, 1.0, 2.0, 3.5, 6.0, 10.0)
_NOISE_ROWS = 4096


@dataclass(frozen=True)
class Altered:
    """Each is windows × 3 × samples."""

    acc: np.ndarray
    gyro: np.ndarray
    linacc: np.ndarray


def everyday(
    acc: np.ndarray, gyro: np.ndarray, activities: np.ndarray, rate_hz: float, rng: np.random.Generator
) -> Altered:
    """One altered copy of each window. `activities` names their classes, since some changes suit only one."""
    scene = _Scene(acc, gyro, activities, rate_hz, rng)
    scene.change_body()
    scene.change_place()
    scene.follow_the_stride()
    scene.loosen()
    scene.hold_in_hand()
    scene.jump()
    scene.ride_a_bicycle()
    scene.ride_a_vehicle()
    scene.turn_corners()
    return scene.logged()


@cache
def _replays(n_samples: int) -> np.ndarray:
    """Paces × samples × fewer samples: Lanczos resampling, at a pace that wavers as a person's does."""
    rng = np.random.default_rng(0)
    kept = np.arange(round(CROP * n_samples))
    matrices = []
    for pace in _PACES:
        wavering = (
            0.06 * rng.random() * np.sin(2 * np.pi * (rng.uniform(0.5, 2) * kept / len(kept) + rng.random()))
        )
        times = np.cumsum(pace * (1 + wavering))
        times += rng.random() * max(n_samples - 1 - times[-1], 0) - times[0]
        offsets = np.arange(n_samples)[:, None] - np.minimum(times, n_samples - 1)
        weights = np.sinc(offsets) * np.sinc(offsets / 4) * (np.abs(offsets) < 4)
        matrices.append(weights / weights.sum(axis=0))
    return np.array(matrices, np.float32)


@cache
def _white_noise(n_samples: int) -> np.ndarray:
    """Drawing fresh noise for each window would cost more than all the rest."""
    return np.random.default_rng(0).standard_normal((_NOISE_ROWS, n_samples), np.float32)


class _Scene:
    """Windows in a frame that follows the body's posture, and not the swing of a limb."""

    def __init__(
        self,
        acc: np.ndarray,
        gyro: np.ndarray,
        activities: np.ndarray,
        rate_hz: float,
        rng: np.random.Generator,
    ) -> None:
        self.rng = rng
        self.rate_hz = rate_hz
        self.activities = activities
        self.each = (len(acc), 1, 1)
        self.walking = self._is("walking")
        self.biking = self._is("biking")
        # Indoors, people stroll: shorter, slower and far softer steps than down a laboratory's corridor.
        self.stroll = self.walking * self._chance(0.4) * self._uniform(0.3, 1.15)
        log_pace = (
            self._normal(0.09)
            * (
                1
                + self.biking
                + self._is("other")
                + 0.5 * self._is("upstairs")
                + 0.5 * self._is("downstairs")
            )
            - 0.22 * self.stroll
        )
        levels = np.searchsorted(_PACES, np.exp(log_pace.ravel())).clip(max=len(_PACES) - 1)
        both = np.concatenate([acc, gyro], axis=1)
        replays = _replays(both.shape[2])
        replayed = np.empty((*both.shape[:2], replays.shape[2]), np.float32)
        for level in np.unique(levels):
            replayed[levels == level] = through(both[levels == level], replays[level])
        pace = _PACES[levels].reshape(self.each).astype(np.float32)

        self.filters = filters_for(replayed.shape[2], rate_hz)
        self.time_s = np.arange(replayed.shape[2], dtype=np.float32) / rate_hz
        self.gyro = replayed[:, 3:] * pace
        steady = rotated(replayed[:, :3], through(self.gyro, self.filters.integral))
        self.posture = through(steady, self.filters.slow)
        self.linear = (steady - self.posture) * pace
        self.up = unit(mean(self.posture))

    def change_body(self) -> None:
        """Another person's vigour, and what their shoes and clothes pass on of each frequency."""
        vertical = self.up * self._upward(self.linear)
        level = self._equalised(self.linear - vertical, 0.3) * self._gain(0.25)
        # Short steps lose their bounce sooner than their heel strike and their sway.
        bounce = 1 / (1 + (self.filters.hertz / 2.8) ** 6)
        hard_heels = self.walking * self._chance(0.2) * self._uniform(0, 1)
        strike = np.exp(hard_heels - self._uniform(0.3, 1.5) * self.stroll)
        vertical = self._filtered(vertical, bounce * np.exp(-1.6 * self.stroll) + (1 - bounce) * strike)
        level *= np.exp(-self._uniform(0.5, 1.5) * self.stroll)
        brisk = self.walking * (self.stroll == 0) * self._chance(0.25) * self._uniform(0, 0.55)
        jog = self._is("running") * self._chance(0.25) * self._uniform(0, 0.7)
        vigour = self._gain(0.18) * np.exp(brisk - jog)
        # Effort comes and goes, the more so in a stroll.
        effort = np.exp((0.1 + 0.3 * self.stroll) * self._noise(0.2, 1, axes=1))
        self.linear = (self._equalised(vertical, 0.25) + level) * (vigour * effort)
        self.gyro = self._equalised(self.gyro, 0.2) * (self._gain(0.2) * np.exp(-0.5 * self.stroll) * effort)

    def change_place(self) -> None:
        """The phone sits higher or lower on its limb, and the limb leans another way."""
        swing = through(self.gyro, self.filters.integral)
        _, of_limb = limb(self.gyro, rotated(self.linear, -swing), self.filters)
        self.linear -= self._chance(0.5) * self._uniform(-0.3, 1) * rotated(of_limb, swing)
        arm_m = self._chance(0.6) * (self.up * self._normal(0.08) + self._normal(0.03, axes=3))
        self.linear += self._on_arm(self.gyro, arm_m)
        # A cyclist's thigh turns as much at the hip as at the knee, but travels far less.
        self.linear *= 1 - self.biking * self._chance(0.6) * self._uniform(0, 0.85)
        self.gyro *= 1 - self.biking * self._chance(0.4) * self._uniform(0, 0.6)
        lean = self._normal(0.08, axes=3) * (1 + 9 * self.biking * self._chance(0.4))
        self.linear = rotated(self.linear, np.broadcast_to(lean, self.linear.shape))

    def follow_the_stride(self) -> None:
        """A phone on one hip feels that side's steps more, and a phone in a free hand swings with the arm."""
        gait = np.isin(self.activities, ("walking", "running", "upstairs", "downstairs")).reshape(self.each)
        stride = self._step_phase() / 2 + np.pi * self._chance(0.5)
        uneven = gait * self._chance(0.35) * self._uniform(0, 0.6) * np.cos(stride + self._normal(0.5))
        sharp = self.linear - through(self.linear, self.filters.gait)
        self.linear += uneven * (self.linear + 1.5 * sharp)
        # A tight pocket knocks the phone at the same two moments of each stride, in any direction.
        size = np.sqrt(mean(dot(self.linear, self.linear))).clip(max=6)
        knock = gait * self._chance(0.15 + 0.25 * self.walking) * size
        for _ in range(2):
            pulse = np.exp(self._log_uniform(4, 25) * (np.cos(stride + self._uniform(0, 2 * np.pi)) - 1))
            self.linear += knock * self._normal(1.3, axes=3) * (pulse - mean(pulse))

        is_steady = mean(dot(self.gyro, self.gyro)) < 1.3**2
        rows = np.flatnonzero(gait * is_steady * self._chance(0.08 + 0.12 * self.walking))
        up = self.up[rows]
        hinge = unit(cross(up, self._normal(1, axes=3)[rows]))
        swing_rad = (self._uniform(0.1, 0.55) * np.sin(stride + self._normal(0.5)))[rows]
        gyro = hinge * np.gradient(swing_rad, axis=2) * self.rate_hz
        # A bent elbow holds the phone ahead of the shoulder.
        arm_m = self._uniform(0.35, 0.65)[rows] * unit(self._uniform(0, 1)[rows] * cross(up, hinge) - up)
        self.linear[rows] += rotated(self._on_arm(gyro, arm_m), hinge * swing_rad)
        self.gyro[rows] += gyro

    def loosen(self) -> None:
        """In a loose pocket or a bag, a phone rolls round the limb, and rattles at each impact."""
        rows = np.flatnonzero(self._chance(0.4))
        gyro = self.gyro[rows]
        up = self.up[rows]
        linear = self.linear[rows]
        rolling = self._normal(0.5, axes=3)[rows].transpose(0, 2, 1) @ gyro
        sharp = linear - through(linear, self.filters.gait)
        impact = self._uniform(0, 1)[rows] * (
            0.4 * np.maximum(up.transpose(0, 2, 1) @ linear, 0) + 0.5 * np.sqrt(dot(sharp, sharp))
        )
        impact = impact.clip(max=4)
        self.linear[rows] += impact * self._noise(6, 1, rows=rows) + self._uniform(0, 0.7)[rows] * sharp
        self.gyro[rows] += up * rolling + (0.2 + 0.3 * np.abs(up)) * impact * self._noise(5, 1, rows=rows)

    def hold_in_hand(self) -> None:
        """An arm softens the impacts, and the wrist wobbles and drifts. A thigh's swing is left alone."""
        swing_rad_s = np.sqrt(mean(dot(self.gyro, self.gyro)))
        rows = np.flatnonzero(self._chance(0.4 + 0.6 * self.stroll) * (swing_rad_s < 1.3) + self._chance(0.1))
        size = np.sqrt(mean(dot(self.linear, self.linear)))[rows].clip(0.15, 3)
        softer = 1 / np.sqrt(1 + (self.filters.hertz / self._log_uniform(3, 14)[rows]) ** 4)
        self.linear[rows] = self._filtered(self.linear[rows], softer)
        unsteady = self._uniform(0, 1)[rows] * (np.sqrt(size) + 1.5 * self.stroll[rows])
        self.linear[rows] += 0.22 * unsteady * self._noise(0.8, 1, rows=rows)
        self.gyro[rows] += 0.15 * unsteady * self._noise(1.5, 1, rows=rows)
        drift_rad = 0.07 * unsteady * self._noise(0.15, 1, rows=rows)
        self.gyro[rows] += np.gradient(drift_rad, axis=2) * self.rate_hz
        self.posture[rows] = rotated(self.posture[rows], -drift_rad)

    def jump(self) -> None:
        """Free fall, and a half sine on the ground that returns the momentum."""
        rows = np.flatnonzero(self._is("other") * self._chance(0.3))
        jumps_hz = self._uniform(1.1, 2.4)[rows]
        phase = jumps_hz * (self.time_s + 0.02 * self._noise(0.3, 1, axes=1, rows=rows))
        contact = self._uniform(0.35, 0.85)[rows]
        push = np.sin(np.pi * np.minimum((phase + self._uniform(0, 1)[rows]) % 1 / contact, 1))
        bounce = GRAVITY * (push / mean(push) - 1) * self._uniform(0.65, 1.3)[rows]
        bounce *= np.exp(0.12 * self._noise(0.3, 1, axes=1, rows=rows))
        bounce = self._filtered(
            bounce, 1 / np.sqrt(1 + (self.filters.hertz / self._uniform(2.5, 9)[rows]) ** 4)
        )
        direction = self.up[rows] + self._normal(0.2, axes=3)[rows]
        self.linear[rows] = direction * bounce + self._uniform(0.3, 2)[rows] * self._noise(3, 1, rows=rows)
        # An arm lags behind the body, and swings as it does.
        lagging = through(bounce, self.filters.integral)
        self.linear[rows] += cross(self.up[rows], self._normal(2.5, axes=3)[rows]) * lagging
        rocking = self._normal(0.05, axes=3)[rows] * bounce
        rocking += self._normal(0.8, axes=3)[rows] * lagging
        self.gyro[rows] = rocking + self._uniform(0.1, 0.6)[rows] * self._noise(2, 1, rows=rows)

    def ride_a_bicycle(self) -> None:
        """The datasets' bicycles stand indoors. A road shakes the rider, who also steers and balances."""
        is_faint = mean(dot(self.gyro, self.gyro)) < 0.7**2
        rows = np.flatnonzero(self.biking * (self._chance(0.7) + is_faint))
        roughness = np.where(is_faint, self._log_uniform(0.8, 3), self._log_uniform(0.3, 2.5))[rows]
        shaking = self._shaking(self._uniform(3.5, 9), self._uniform(0.7, 3), rows)
        self.linear[rows] += roughness * shaking
        self.gyro[rows] += roughness * self._uniform(0.05, 0.25)[rows] * self._noise(5, 1, rows=rows)
        self.gyro[rows] += self._uniform(0.03, 0.2)[rows] * self._noise(0.6, 1, rows=rows)
        self.posture[rows] += self._uniform(0, 0.4)[rows] * self._noise(0.15, 1, rows=rows)

    def ride_a_vehicle(self) -> None:
        """A sprung body bounces at 1 to 3 Hz, rattles, brakes and corners, but hardly tilts."""
        rows = np.flatnonzero(self._is("still") * self._chance(0.4))
        bounce = self._shaking(self._uniform(1, 3), self._uniform(1, 5), rows)
        rattle = self._shaking(self._uniform(4, 10), self._uniform(0.7, 3), rows)
        roughness = self._log_uniform(0.08, 0.9)[rows]
        share = self._uniform(0, 1)[rows]
        self.linear[rows] += roughness * (np.sqrt(share) * bounce + np.sqrt(1 - share) * rattle)
        self.gyro[rows] += roughness * self._uniform(0.01, 0.1)[rows] * self._noise(3, 1, rows=rows)
        braking = self._uniform(0, 1)[rows] * self._noise(0.12, 1, rows=rows)
        self.posture[rows] += cross(self.up[rows], braking)

    def turn_corners(self) -> None:
        """People turn on the level too, not only on landings."""
        resting = self._is("still") + (mean(dot(self.linear, self.linear)) < 0.25**2)
        moving = np.where(resting, 0.15, 1 - 0.7 * self.biking).astype(np.float32)
        corner = np.exp(-(((self.time_s - self._uniform(0, self.time_s[-1])) / self._uniform(0.5, 1.5)) ** 2))
        self.gyro += self.up * (moving * self._chance(0.3 + 0.5 * self.stroll) * self._normal(1.2) * corner)

    def logged(self) -> Altered:
        """As a phone on either side of the body would record it, faults included."""
        back = -through(self.gyro, self.filters.integral)
        acc = rotated(self.posture + self.linear, back)
        # A phone's estimate of gravity lags, so some of the swing stays in its linear acceleration.
        lagging = self._chance(0.4) * self._uniform(0, 1)
        linacc = (1 - lagging) * rotated(self.linear, back) + lagging * (acc - self.posture)
        linacc += self._uniform(0, 0.5) * (self.posture - mean(self.posture))
        limit = np.where(self._chance(0.1), 2 * GRAVITY, 8 * GRAVITY).astype(np.float32)
        # Negating the accelerations alone mirrors the movement, since rotations keep their sign in a mirror.
        mirror = 1 - 2 * self._chance(0.5)
        motion = np.concatenate([mirror * acc.clip(-limit, limit), self.gyro, mirror * linacc], axis=1)

        rows = np.flatnonzero(self._chance(0.15))
        slow_logger = 1 / (1 + (self.filters.hertz / self._uniform(5, 9)[rows]) ** 6)
        motion[rows] = self._filtered(motion[rows], slow_logger)
        rows = np.flatnonzero(self._chance(0.04))
        # A busy logger repeats its last value for a while.
        is_stalled = self._noise(0.8, 1, axes=1, rows=rows) > self._uniform(-0.8, 1)[rows]
        latest = np.maximum.accumulate(np.where(is_stalled, 0, np.arange(len(self.time_s))), axis=2)
        motion[rows] = np.take_along_axis(motion[rows], latest, axis=2)
        return Altered(*(np.ascontiguousarray(sensor) for sensor in np.split(motion, 3, axis=1)))

    def _on_arm(self, gyro: np.ndarray, arm_m: np.ndarray) -> np.ndarray:
        """What turning adds to the acceleration at the end of a rigid arm."""
        return cross(np.gradient(gyro, axis=2) * self.rate_hz, arm_m) + cross(gyro, cross(gyro, arm_m))

    def _step_phase(self) -> np.ndarray:
        """In radians, zero where the strongest vertical rhythm at a human cadence peaks."""
        rad_s = 2 * np.pi * np.linspace(1.1, 3.2, 43, dtype=np.float32)
        waves = np.hanning(len(self.time_s))[:, None] * np.exp(-1j * np.outer(self.time_s, rad_s))
        # Harmonics of a walk are as quick as a run.
        possible = (rad_s < 2 * np.pi * 2.35) | (self.activities == "running")[:, None]
        spectrum = self._upward(self.linear)[:, 0] @ waves.astype(np.complex64) * possible
        peak = np.abs(spectrum).argmax(axis=1)
        start = np.angle(spectrum[np.arange(len(peak)), peak])
        return (rad_s[peak, None] * self.time_s + start[:, None])[:, None]

    def _is(self, activity: str) -> np.ndarray:
        return (self.activities == activity).reshape(self.each).astype(np.float32)

    def _chance(self, share: float | np.ndarray) -> np.ndarray:
        return (self.rng.random(self.each) < share).astype(np.float32)

    def _uniform(self, low: float, high: float) -> np.ndarray:
        return self.rng.uniform(low, high, self.each).astype(np.float32)

    def _log_uniform(self, low: float, high: float) -> np.ndarray:
        return np.exp(self._uniform(np.log(low), np.log(high)))

    def _normal(self, deviation: float, axes: int = 1) -> np.ndarray:
        return deviation * self.rng.standard_normal((self.each[0], axes, 1), np.float32)

    def _gain(self, deviation: float) -> np.ndarray:
        return np.exp(self._normal(deviation))

    def _upward(self, vectors: np.ndarray) -> np.ndarray:
        return self.up.transpose(0, 2, 1) @ vectors

    def _filtered(self, values: np.ndarray, response: np.ndarray) -> np.ndarray:
        return through(through(values, self.filters.cosines) * response, self.filters.cosines.T)

    def _equalised(self, values: np.ndarray, deviation: float) -> np.ndarray:
        knots = np.eye(len(_EQUALISER_HZ))
        bands = np.array([np.interp(self.filters.hertz, _EQUALISER_HZ, row) for row in knots], np.float32)
        gains = self._normal(deviation, axes=len(bands))[:, :, 0] @ bands
        return self._filtered(values, np.exp(gains)[:, None])

    def _noise(
        self,
        hertz: float | np.ndarray,
        sharpness: float | np.ndarray,
        *,
        axes: int = 3,
        rows: np.ndarray | None = None,
    ) -> np.ndarray:
        """Of unit variance, through a resonance at `hertz` with that quality factor."""
        count = self.each[0] if rows is None else len(rows)
        ratio = self.filters.hertz / hertz
        power = 1 / ((1 - ratio**2) ** 2 + (ratio / sharpness) ** 2)
        power[..., 0] = 0
        white = _white_noise(len(self.time_s))[self.rng.integers(_NOISE_ROWS, size=(count, axes))]
        return through(white * np.sqrt(power / power.mean(axis=-1, keepdims=True)), self.filters.cosines.T)

    def _shaking(self, hertz: np.ndarray, sharpness: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Mostly vertical, and stronger at bumps."""
        noise = self._noise(hertz[rows], sharpness[rows], axes=4, rows=rows)
        direction = self.up[rows] + self._normal(0.2, axes=3)[rows]
        bumps = np.exp(self._uniform(0, 0.6)[rows] * self._noise(0.4, 1, axes=1, rows=rows) - 0.1)
        return (direction * noise[:, :1] + self._uniform(0.15, 0.7)[rows] * noise[:, 1:]) * bumps
