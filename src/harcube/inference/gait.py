"""The rhythm of gait in short frames of acceleration: how many steps pass from each sample to the next.

The body bounces once a step, and every limb repeats itself once a stride of two steps. A frame's cadence is
the frequency at which both hold best. Steps are then the turns of the signal's phase around that frequency,
so a ringing heel strike or a weak left step changes nothing.
"""

import numpy as np

FRAME_S = 6.0
"""Three strides of a slow walk."""
_CADENCES_HZ = np.geomspace(0.85, 4.0, 80)
_RHYTHM_FROM_HZ = 0.35
_WALK_HZ = 1.75
_RUN_HZ = 2.7
_WALK_TO_RUN = (3.0, 8.0)
"""m/s², root mean square: the usual cadence rises from a walk's to a run's over this range."""
_SPREAD_OCTAVES = 0.45
_REGULARITY_WEIGHT = 5.0
_LEAST_REGULARITY = 0.1
_LEAST_BOUNCE = 0.2
"""m/s². Breathing, and a hand at rest, stay below it."""
_FADED = 0.3
"""Of the frame's largest bounce. Below it the filter only rings: the walk has ended, or not begun."""
_BANDWIDTH = 0.2
"""Of the cadence. It shuts out the stride's harmonics on either side, at 0.5 and 1.5 times the cadence."""


class Rhythm:
    """Follows gait through the middle `hop` samples of frames of `size` samples."""

    def __init__(self, rate_hz: float) -> None:
        self.hop = hop = round(rate_hz)
        self.margin = round((FRAME_S * rate_hz - hop) / 2)
        self.size = hop + 1 + 2 * self.margin
        self._length = 1 << (2 * self.size - 1).bit_length()
        self._taper = np.hanning(self.size + 2)[1:-1].astype(np.float32)
        self._hz = np.fft.rfftfreq(self._length, 1 / rate_hz)
        self._bins = _CADENCES_HZ / self._hz[1]
        self._strides = 2 * rate_hz / _CADENCES_HZ
        overlap = np.correlate(self._taper, self._taper, "full")[self.size - 1 :]
        self._overlap = np.sqrt(_at(overlap[None] / overlap[0], self._strides))

    def advance(self, frames: np.ndarray) -> np.ndarray:
        if np.isnan(frames[:, 0, [0, -1]]).any():
            frames = np.where(np.isnan(frames), np.nanmean(frames, axis=2, keepdims=True), frames)
        frames = frames - (frames * self._taper).sum(axis=2, keepdims=True) / self._taper.sum()
        spectra = np.fft.rfft(frames * self._taper, self._length)
        power = (spectra.real**2 + spectra.imag**2) * (self._hz > _RHYTHM_FROM_HZ)
        bounce = slice(3, None) if frames.shape[1] == 4 else slice(None)
        cadence_hz, regularity = self._cadence(power, power[:, bounce].sum(axis=1))
        band = np.exp(-0.5 * ((self._hz / cadence_hz[:, None] - 1) / _BANDWIDTH) ** 2)
        waves = np.fft.ifft(2 * spectra[:, bounce] * band[:, None], self._length)[..., : self.size]
        turns = (waves[..., 1:] * waves[..., :-1].conj()).sum(axis=1)
        height = np.sqrt(np.abs(turns))
        least = np.maximum(_FADED * height.max(axis=1), _LEAST_BOUNCE)
        middle = slice(self.margin, self.margin + self.hop)
        is_gait = (height[:, middle] > least[:, None]) & (regularity > _LEAST_REGULARITY)[:, None]
        return is_gait * np.angle(turns[:, middle]).clip(0) / (2 * np.pi)

    def _cadence(self, power: np.ndarray, bounce: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total = power.sum(axis=1) + 1e-9
        correlation = np.fft.irfft(total)
        regularity = _at(correlation, self._strides) / correlation[:, :1] / self._overlap
        vigour = np.sqrt(2 * bounce.sum(axis=1) / self._length / (self._taper**2).sum())
        usual_hz = np.interp(vigour, _WALK_TO_RUN, (_WALK_HZ, _RUN_HZ))
        octaves = np.log2(_CADENCES_HZ / usual_hz[:, None])
        score = (
            np.log(_at(bounce, self._bins) + 1e-9)
            + _REGULARITY_WEIGHT * regularity
            - 0.5 * (octaves / _SPREAD_OCTAVES) ** 2
        )
        best = score.argmax(axis=1)
        return _CADENCES_HZ[best], regularity[np.arange(len(best)), best]


def _at(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each row, interpolated at fractional columns."""
    below = np.minimum(places.astype(int), rows.shape[1] - 2)
    share = np.minimum(places - below, 1).astype(np.float32)
    return rows[:, below] * (1 - share) + rows[:, below + 1] * share
