"""Virtual sensors: channels computed from the real ones (Ebner et al. 2020, Table 1)."""

from collections.abc import Collection, Iterator

import numpy as np

from harcube.errors import unknown_name
from harcube.features.windows import Windows
from harcube.numerics.window_layout import ACCELEROMETERS, INCLINATIONS, sensor_axes

VIRTUAL_SENSORS = ("magnitude", "inclination", "std", "rms")
MOVING_WINDOW_S = 0.3


def virtual_sensors(choice: bool | str) -> list[str]:
    """From True or "all", False or "none", or names joined by "+"."""
    if isinstance(choice, bool | np.bool_):
        choice = "all" if choice else "none"
    if choice in ("all", "none"):
        return list(VIRTUAL_SENSORS) if choice == "all" else []
    kinds = [kind.strip() for kind in str(choice).split("+")]
    for kind in kinds:
        if kind not in VIRTUAL_SENSORS:
            raise unknown_name("virtual sensor", kind, ("all", "none", *VIRTUAL_SENSORS))
    return kinds


def magnitude(windows: Windows, sensor: str) -> np.ndarray | None:
    """Windows × samples, or None where the sensor's channels do not make up a vector."""
    if f"{sensor}_magnitude" in windows.channels:
        return windows.channel(f"{sensor}_magnitude").astype(np.float64)
    for axes in (("x", "y", "z"), ("vertical", "horizontal")):
        names = [f"{sensor}_{axis}" for axis in axes]
        if set(names) <= set(windows.channels):
            return np.sqrt(sum(windows.channel(name).astype(np.float64) ** 2 for name in names))
    return None


def inclinations(windows: Windows, sensor: str) -> dict[str, np.ndarray]:
    """The top-down and left-right angles in radians (Eq. 5): channels of their own, or from three axes."""
    if sensor != "acc":
        return {}
    if set(INCLINATIONS) <= set(windows.channels):
        return {name: windows.channel(name).astype(np.float64) for name in INCLINATIONS}
    xyz = windows.xyz(sensor)
    if xyz is None:
        return {}
    # Adding zero turns −0.0 into 0.0, which atan2 would tell apart.
    x, y, z = np.moveaxis(xyz.astype(np.float64) + 0.0, 1, 0)
    return dict(zip(INCLINATIONS, (np.arctan2(y, z), np.arctan2(x, z)), strict=True))


def _moving_mean(values: np.ndarray, width: int) -> np.ndarray:
    sums = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return (sums[:, width:] - sums[:, :-width]) / width


def real_and_virtual(windows: Windows, kinds: Collection[str]) -> Iterator[tuple[str, np.ndarray]]:
    """One channel at a time, as its name and windows × samples.

    Moving statistics read the window alone, so their channels are 0.3 s shorter than it.
    """
    width = min(max(2, round(MOVING_WINDOW_S * windows.rate_hz)), windows.values.shape[2])
    for sensor, axes in sensor_axes(windows.channels).items():
        for name in axes:
            values = windows.channel(name).astype(np.float64)
            yield name, values
            if "std" in kinds:
                centred = values - values[:, :1]
                variance = _moving_mean(centred**2, width) - _moving_mean(centred, width) ** 2
                yield f"{name}_std", np.sqrt(np.maximum(variance, 0))
            if "rms" in kinds:
                yield f"{name}_rms", np.sqrt(_moving_mean(values**2, width))
        if "magnitude" in kinds and sensor in ACCELEROMETERS and f"{sensor}_magnitude" not in axes:
            norm = magnitude(windows, sensor)
            if norm is not None:
                yield f"{sensor}_magnitude", norm
        if "inclination" in kinds:
            yield from inclinations(windows, sensor).items()
