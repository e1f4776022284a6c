"""Training windows as another person, carrying another phone another way, might have produced them."""

import numpy as np

from harcube.features import body_frame as frame
from harcube.features.waveform import Operators, operators_for
from harcube.features.windows import Windows

_BLOCK_WINDOWS = 256
# Changes of gait fade in between these spreads of acc's magnitude, in m/s².
_GAIT_SPREADS = (0.3, 0.8)
# Gains are log-normal with these deviations.
_VIGOUR = 0.35
_HORIZONTAL_GAIN = 0.35
_TURNING_GAIN = 0.4
_SHARPNESS = 0.55
_BOUNCE = 0.45
_EQUALISER = 0.4
_EQUALISER_HZ = (0.5, 1.0, 2.0, 3.5, 6.0, 12.0)
_MAX_LOG_PACE = 0.25
_RESTING_LOG_PACE = 0.1
_MAX_UNEVENNESS = 0.3
_MAX_SWING_RAD = 0.3
_LEAN = 0.2
_ARM_M = 0.1
_CORNER_RAD_S = 1.0
_RESONANCE_HZ = (2.5, 11.0)
_DAMPING = (0.2, 0.7)


def robust_augment(windows: Windows, rng: np.random.Generator) -> Windows:
    """One altered copy of each window. Only the axes and magnitudes of `acc` and `gyro` change."""
    motion = frame.device_motion(windows).copy()
    operators = operators_for(motion.shape[-1], windows.rate_hz)
    for start in range(0, len(motion), _BLOCK_WINDOWS):
        block = motion[start : start + _BLOCK_WINDOWS]
        original = frame.without_dropouts(block.astype(float))
        acc = original[:, :3]
        gyro = original[:, 3:] if block.shape[1] == 6 else np.zeros_like(original)
        block[:] = _Variation(acc, gyro, operators, rng).motion()[:, : block.shape[1]]
    values = windows.values.copy()
    for sensor, xyz in zip(("acc", "gyro"), np.split(motion, motion.shape[1] // 3, axis=1), strict=False):
        axes = [windows.channels.index(f"{sensor}_{axis}") for axis in "xyz"]
        values[:, axes] = xyz
        if (name := f"{sensor}_magnitude") in windows.channels:
            # After the filter `walking` it is a centred norm, which the axes cannot give.
            lengths = frame.length(windows.values[:, axes])
            is_length = np.isclose(windows.channel(name), lengths, atol=1e-4).all(axis=1)
            values[is_length, windows.channels.index(name)] = frame.length(xyz[is_length])
    return Windows(values, windows.channels, windows.rate_hz)


class _Variation:
    """Takes gravity out, alters what is left, and puts gravity back as the altered rotation demands."""

    def __init__(
        self, acc: np.ndarray, gyro: np.ndarray, operators: Operators, rng: np.random.Generator
    ) -> None:
        self.operators = operators
        self.rng = rng
        self.each = (len(acc), 1, 1)
        self.gait = np.interp(frame.length(acc).std(axis=1), _GAIT_SPREADS, (0, 1)).reshape(self.each)
        steady = frame.turned(frame.attitudes(gyro, operators.rate_hz), acc)
        self.gravity = frame.tapered_mean(steady)[:, :, None]
        self.up = frame.unit(self.gravity[:, :, 0])
        self.linear = steady - self.gravity
        self.bias = (1 - self.gait) * gyro.mean(axis=2, keepdims=True)
        self.gyro = gyro - self.bias

    def motion(self) -> np.ndarray:
        # All changes at once would make a gait that nobody has.
        for change, share in (
            (self._change_bounce, 0.7),
            (self._change_spectrum, 1.0),
            (self._change_vigour, 0.5),
            (self._change_pace, 0.5),
            (self._change_attachment, 0.7),
            (self._change_steps, 0.3),
        ):
            linear = self.linear.copy()
            gyro = self.gyro.copy()
            change()
            unchanged = self.rng.random(len(linear)) >= share
            self.linear[unchanged] = linear[unchanged]
            self.gyro[unchanged] = gyro[unchanged]
        rate_hz = self.operators.rate_hz
        gyro = self.gyro + self.bias
        to_device = frame.attitudes(gyro, rate_hz).swapaxes(1, 2)
        acc = frame.turned(to_device, self.linear + self.gravity)
        # The phone sits elsewhere on the limb, mostly higher or lower.
        arm = (
            _ARM_M
            * self.gait[:, 0]
            * (self.up * self._normal()[:, 0] + 0.3 * self.rng.normal(size=self.up.shape))
        )
        acc += np.einsum("na,nait->nit", arm, frame.limb_accelerations(gyro, rate_hz))
        # People turn corners on the level too, not only on landings.
        time_s = self.operators.time_s
        corner = np.exp(-((time_s - self.rng.uniform(0, time_s[-1], self.each)) ** 2))
        yaw = _CORNER_RAD_S * self._sometimes() * self._normal() * corner
        return np.concatenate([acc, gyro + frame.turned(to_device, self.up[:, :, None] * yaw)], axis=1)

    def _normal(self) -> np.ndarray:
        return self.rng.normal(size=self.each)

    def _fraction(self) -> np.ndarray:
        return self.gait * self.rng.random(self.each)

    def _sometimes(self) -> np.ndarray:
        return self.gait * (self.rng.random(self.each) < 0.5)

    def _gain(self, deviation: float) -> np.ndarray:
        return np.exp(deviation * self.gait * self._normal())

    def _level_axis(self) -> np.ndarray:
        return frame.unit(np.cross(self.up, self.rng.normal(size=self.up.shape)))[:, :, None]

    def _sharp(self, values: np.ndarray) -> np.ndarray:
        return values - values @ self.operators.smooth

    def _hertz(self) -> np.ndarray:
        return np.fft.rfftfreq(2 * self.linear.shape[-1], 1 / self.operators.rate_hz)

    def _change_bounce(self) -> None:
        """Longer steps raise the smooth rise and fall at the cadence more than they raise the impacts."""
        operators = self.operators
        step_hz = operators.step_hz(frame.dot(self.linear, self.up)).reshape(self.each)
        change = 2 * (self._gain(_BOUNCE) - 1)
        carriers = [wave(2 * np.pi * step_hz * operators.time_s) for wave in (np.cos, np.sin)]
        self.linear += change * sum(
            (self.linear * carrier) @ operators.slow * carrier for carrier in carriers
        )

    def _change_spectrum(self) -> None:
        """Each place on the body passes on its own mixture of frequencies, along gravity and across it."""
        hertz = self._hertz()
        bands = np.array([np.interp(hertz, _EQUALISER_HZ, row) for row in np.eye(len(_EQUALISER_HZ))])

        def equalised(values: np.ndarray) -> np.ndarray:
            gains = _EQUALISER * self.gait * self.rng.normal(size=(len(values), 1, len(bands)))
            return _filtered(values, np.exp(gains @ bands))

        level = frame.across(self.linear, self.up)
        self.linear = equalised(self.linear - level) + equalised(level)
        self.gyro = equalised(self.gyro)

    def _change_vigour(self) -> None:
        self.linear += (self._gain(_HORIZONTAL_GAIN) - 1) * frame.across(self.linear, self.up)
        vigour = np.exp(_VIGOUR * self._normal())
        self.linear *= vigour
        self.gyro *= self._gain(_TURNING_GAIN) * vigour ** (1 - self.gait)

    def _change_pace(self) -> None:
        reach = _RESTING_LOG_PACE + self.gait * (_MAX_LOG_PACE - _RESTING_LOG_PACE)
        pace = np.exp(reach * self.rng.uniform(-1, 1, self.each))
        both = pace * _replayed(np.concatenate([self.linear, self.gyro], axis=1), pace[:, 0])
        self.linear = both[:, :3]
        self.gyro = both[:, 3:]

    def _change_attachment(self) -> None:
        """Softer or harder shoes, and a pocket that rings like a damped spring."""
        both = np.concatenate([self.linear, self.gyro], axis=1)
        both += (self._gain(_SHARPNESS) - 1) * self._sharp(both)
        ratio = self._sometimes() * self._hertz() / self.rng.uniform(*_RESONANCE_HZ, self.each)
        response = 1 / (1 - ratio**2 + 2j * self.rng.uniform(*_DAMPING, self.each) * ratio)
        both = _filtered(both, response)
        self.linear = both[:, :3]
        self.gyro = both[:, 3:]

    def _change_steps(self) -> None:
        """A phone feels its own side's steps more, rattles on impact, leans, and swings with a limb."""
        vertical = frame.dot(self.linear, self.up)[:, None]
        stride_rad_s = np.pi * self.operators.step_hz(vertical[:, 0]).reshape(self.each)

        def stride_wave() -> np.ndarray:
            return np.sin(stride_rad_s * self.operators.time_s + self.rng.uniform(0, 2 * np.pi, self.each))

        unevenness = _MAX_UNEVENNESS * self._fraction() * stride_wave()
        self.linear += unevenness * (self.linear / 2 + 2 * self._sharp(self.linear))
        impact = np.maximum(vertical, 0) * self._fraction() ** 2
        self.linear += impact * self._sharp(self.rng.normal(size=self.linear.shape))
        self.gyro += 0.15 * impact * self._sharp(self.rng.normal(size=self.gyro.shape))
        self.linear += _LEAN * self.gait * self._normal() * self._level_axis() * vertical
        swing_rad = _MAX_SWING_RAD * self._sometimes() * self._fraction()
        self.gyro += self._level_axis() * swing_rad * stride_rad_s * stride_wave()


def _filtered(values: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Applies a frequency response. The window is mirrored first, so that its ends meet."""
    mirrored = np.concatenate([values, values[:, :, ::-1]], axis=2)
    return np.fft.irfft(np.fft.rfft(mirrored) * response)[:, :, : values.shape[-1]]


def _replayed(values: np.ndarray, pace: np.ndarray) -> np.ndarray:
    """Lanczos resampling. A quicker pace runs past the window's end, where the last stride repeats."""
    n_windows, _, n_samples = values.shape
    lags = frame.repeat_lags(values, np.ones((n_windows, n_samples), bool))[:, None]
    positions = pace * np.arange(n_samples)
    total = np.zeros_like(values)
    weights = np.zeros_like(positions)
    for offset in range(-2, 4):
        source = positions.astype(int) + offset
        weight = np.sinc(positions - source) * np.sinc((positions - source) / 3)
        source = np.where(source < n_samples, source.clip(0), n_samples - lags + (source - n_samples) % lags)
        total += weight[:, None] * np.take_along_axis(values, source[:, None], axis=2)
        weights += weight
    return total / weights[:, None]
