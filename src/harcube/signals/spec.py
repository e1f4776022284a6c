"""The slice of a recipe that turns recordings into windows."""

from collections.abc import Collection
from typing import Literal

from pydantic import BaseModel, ConfigDict

Frame = Literal[
    "device", "linear", "earth", "earth_no_heading", "device_and_earth", "vertical_horizontal", "two_channel"
]
Filter = Literal["none", "gaussian", "butterworth", "walking"]

SENSORS = ("acc", "gyro", "linacc", "mag", "orientation")
CHANNELS = ("xyz", "vertical", "horizontal", "magnitude", "pitch", "roll")
EARTH_FRAMES = ("earth", "earth_no_heading", "two_channel")
_TRACKED_FRAMES = (*EARTH_FRAMES, "device_and_earth")
_FRAME_CHANNELS: dict[str, tuple[str, ...]] = {
    "vertical_horizontal": ("vertical", "horizontal", "magnitude"),
    "two_channel": ("vertical", "horizontal"),
}
_ACCELEROMETERS = ("acc", "linacc")
_ACC_ONLY_AXES: dict[str, tuple[str, ...]] = {
    "acc": ("vertical", "horizontal", "inclination_td", "inclination_lr"),
    "linacc": ("vertical", "horizontal"),
}


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class SignalSpec(Frozen):
    rate_hz: float
    frame: Frame = "device"
    filter: Filter = "none"
    cutoff_hz: float | None = None
    channels: tuple[str, ...] = ()
    """Left empty, the frame's own."""
    window_s: float = 2.0
    overlap: float = 0.5
    # Studies switch the next two on. A model file that lacks them was trained with both off.
    norm_first: bool = False
    """The `walking` filter centres acc's magnitude, in place of taking it from the centred axes."""
    acc_only: bool = False
    """`two_channel` is that of Ebner et al.: it reduces acceleration alone, and keeps gravity and tilt."""

    @property
    def size(self) -> int:
        """Samples in a window."""
        return round(self.window_s * self.rate_hz)

    @property
    def step(self) -> int:
        """Samples from one window's start to the next."""
        return max(1, round(self.size * (1 - self.overlap)))

    @property
    def low_pass_hz(self) -> float:
        return self.cutoff_hz or (5.0 if self.filter == "gaussian" else 3.0)

    def frame_of(self, sensor: str) -> Frame:
        """The frame that the sensor's vectors are turned into, before its channels are taken from them."""
        if not self.acc_only:
            return self.frame
        return "device_and_earth" if sensor in _ACCELEROMETERS else "device"

    def axes(self, sensor: str) -> tuple[str, ...]:
        """The channels of one sensor, without its name."""
        if sensor == "orientation":
            return ("roll", "pitch", "yaw")
        if self.acc_only:
            return _ACC_ONLY_AXES.get(sensor, ("x", "y", "z", "magnitude"))
        axes: list[str] = []
        own = _FRAME_CHANNELS.get(self.frame, ("xyz", "magnitude"))
        if (sensor, self.frame) == ("acc", "device_and_earth"):
            own += ("earth_x", "earth_y", "vertical")
        for channel in self.channels or own:
            if channel not in ("pitch", "roll") or sensor in _ACCELEROMETERS:
                axes += list("xyz") if channel == "xyz" else [channel]
        return tuple(axes)

    def centres_magnitude(self, sensor: str) -> bool:
        """Whether the sensor's magnitude goes through the filter as a signal of its own."""
        return self.norm_first and sensor == "acc" and "magnitude" in self.axes(sensor)

    def needs_attitude(self, sensor: str, available: Collection[str]) -> bool:
        if sensor == "orientation" or self.frame_of(sensor) in _TRACKED_FRAMES:
            return True
        return (sensor, self.frame) == ("acc", "linear") or (sensor == "linacc" and sensor not in available)

    def needs_window_gravity(self, sensor: str) -> bool:
        return self.frame not in _TRACKED_FRAMES and bool({"vertical", "horizontal"} & set(self.axes(sensor)))

    def required(self, sensor: str, available: Collection[str]) -> set[str]:
        """The recorded sensors without which `sensor` cannot be made."""
        derived = sensor == "orientation" or (sensor == "linacc" and sensor not in available)
        needs_acc = self.needs_attitude(sensor, available) or self.needs_window_gravity(sensor)
        return (set() if derived else {sensor}) | ({"acc"} if needs_acc else set())

    def read(self, sensor: str, available: Collection[str]) -> set[str]:
        """The recorded sensors that `sensor` is made from, with those that only improve it."""
        helpful = {"gyro"} if self.needs_attitude(sensor, available) else set()
        if sensor == "orientation" or self.frame == "earth":
            helpful.add("mag")
        return self.required(sensor, available) | (helpful & set(available))

    def notes(self, sensor: str, available: Collection[str]) -> list[str]:
        """What is estimated for lack of a sensor."""
        notes = []
        if sensor == "linacc" and sensor not in available:
            notes.append("linacc is derived from acc with the orientation filter where the data lacks it.")
        if self.needs_attitude(sensor, available) and "gyro" not in available:
            notes.append("Without a gyroscope, gravity is estimated by low-pass filtering the accelerometer.")
        if (sensor == "orientation" or self.frame == "earth") and "mag" not in available:
            notes.append(
                "Without a magnetometer, yaw and the earth frame's x and y depend on how the phone sat."
            )
        if self.frame == "earth_no_heading" and "x" in self.axes(sensor):
            notes.append(
                "In earth_no_heading, x and y turn with the phone's heading. z and magnitude do not."
            )
        if sensor == "acc" and self.frame_of(sensor) in EARTH_FRAMES:
            notes.append("The frames earth, earth_no_heading and two_channel take gravity out of acc.")
        if self.acc_only:
            notes.append(
                "With transform, codebook and statistical, two_channel reduces only the acceleration, as in "
                'Ebner et al. To be orientation-free, set channels = "vertical+horizontal".'
            )
        return notes
