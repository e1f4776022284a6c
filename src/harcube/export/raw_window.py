"""Which raw samples an ONNX graph needs for one window, given that it remembers nothing between windows."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harcube.errors import InputError, UnavailableError
from harcube.pipeline.trained import Trained
from harcube.signals.recording import GRAVITY
from harcube.signals.spec import SignalSpec
from harcube.signals.stream import WindowStream

_LONGEST_MARGIN_S = 60
HIGHEST_RATE_HZ = 1000
_SETTLED = 2e-6
"""The error that a filter's start may leave, for a signal of size 1. It is float32's rounding of gravity."""


@dataclass(frozen=True)
class RawWindow:
    """A window with the samples around it that the resampler and the filters read."""

    spec: SignalSpec
    sensors: tuple[str, ...]
    """The recipe's. They are made from `inputs`."""
    inputs: tuple[str, ...]
    multiple: int
    """Raw samples for each sample at the model's rate."""
    before: int = 0
    after: int = 0
    """Both in samples at the model's rate."""

    @property
    def rate_hz(self) -> float:
        return self.spec.rate_hz * self.multiple

    @property
    def samples(self) -> int:
        return (self.before + self.spec.size + self.after) * self.multiple

    def channels(self, samples: Mapping[str, Any], stream: Any = WindowStream) -> dict[str, Any]:
        """The window's channels × samples by sensor, from samples × 3 of each input."""
        step = self.before or self.spec.size + self.after
        spec = self.spec.model_copy(update={"overlap": 1 - step / self.spec.size})
        windows = stream(spec, self.sensors, self.rate_hz, self.inputs).push(samples, last=True)
        return {sensor: windows[sensor][1 if self.before else 0] for sensor in self.sensors}

    def cut(self, samples: np.ndarray) -> np.ndarray:
        """Windows × samples × 3 of a stretch without gaps. Its ends are held, as harcube holds them."""
        margins = (self.before * self.multiple, (self.after + 1) * self.multiple - 1)
        held = np.pad(samples, (margins, (0, 0)), mode="edge")
        windows = sliding_window_view(held, self.samples, axis=0)[:: self.spec.step * self.multiple]
        return np.ascontiguousarray(windows.transpose(0, 2, 1), np.float32)


def raw_window(trained: Trained, rate_hz: float | None) -> RawWindow:
    """With the shortest margins that give the channels of a whole recording."""
    spec = trained.recipe.signal
    sensors = trained.recipe.sensors
    inputs = WindowStream(spec, sensors, spec.rate_hz, trained.recorded).inputs
    if "gyro" in inputs and (turned := [s for s in sensors if spec.needs_attitude(s, trained.recorded)]):
        cause = f"the frame {spec.frame}" if spec.needs_attitude("acc", inputs) else f"the sensor {turned[0]}"
        raise UnavailableError(
            f"A model with {cause} has no ONNX form for raw windows: it follows the phone's attitude through "
            "the whole recording. Train with frame = device or vertical_horizontal and recorded sensors, or "
            "export without --windows."
        )
    window = RawWindow(spec, tuple(sensors), tuple(inputs), _multiple(spec, rate_hz))
    longest = round(_LONGEST_MARGIN_S * spec.rate_hz)
    window = replace(window, before=longest, after=longest)
    for side in ("after", "before"):
        window = _shortened(window, side, longest)
    return window


def _multiple(spec: SignalSpec, rate_hz: float | None) -> int:
    multiple = 1 if rate_hz is None else rate_hz / spec.rate_hz
    if not 1 <= multiple <= max(1, HIGHEST_RATE_HZ / spec.rate_hz) or abs(multiple - round(multiple)) > 1e-6:
        raise InputError(
            f"--rate-hz is {rate_hz:g}. Give a whole multiple of the model's {spec.rate_hz:g} Hz, up to "
            f"{HIGHEST_RATE_HZ}, such as {2 * spec.rate_hz:g}."
        )
    return round(multiple)


def _shortened(window: RawWindow, side: str, longest: int) -> RawWindow:
    """Bisects for the margin on one side, on a trial signal with motion at all frequencies."""
    rng = np.random.default_rng(0)
    trial = {}
    for sensor in window.inputs:
        posture = np.repeat(rng.normal(size=(window.samples // 50 + 1, 3)), 50, axis=0)[: window.samples]
        trial[sensor] = (posture + rng.normal(size=posture.shape)) / 2 + [0, 0, GRAVITY]
    expected = window.channels(trial)

    def is_enough(margin: int) -> bool:
        spare = (longest - margin) * window.multiple
        kept = slice(spare, None) if side == "before" else slice(window.samples - spare)
        shorter = replace(window, **{side: margin})  # type: ignore[arg-type]
        found = shorter.channels({sensor: values[kept] for sensor, values in trial.items()})
        return all(np.abs(found[sensor] - expected[sensor]).max() <= _SETTLED for sensor in found)

    margin = bisect_left(range(longest), True, key=is_enough)
    if margin > 0.9 * longest:
        raise UnavailableError(
            f"The filter remembers about {_LONGEST_MARGIN_S} s or more, which is too long for an ONNX form "
            "that takes raw windows. Train with a higher cutoff_hz, or export without --windows."
        )
    return replace(window, **{side: margin})  # type: ignore[arg-type]
