"""Which of a window's channels belong to which sensor."""

from collections.abc import Sequence

from harcube.errors import InputError

ACCELEROMETERS = ("acc", "linacc")
INCLINATIONS = ("acc_inclination_td", "acc_inclination_lr")


def channel_names(channels: Sequence[str] | None, count: int) -> list[str]:
    """Without names, the channels count as the axes of one unnamed sensor."""
    names = [f"signal_{index}" for index in range(count)] if channels is None else list(map(str, channels))
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"The windows have {count} channels: give `channels` that many distinct names.")
    return names


def sensor_axes(channels: Sequence[str]) -> dict[str, list[str]]:
    """Each sensor's channels. Its magnitude and inclination are derived, and count only without others."""
    sensors: dict[str, list[str]] = {}
    for name in channels:
        sensors.setdefault(name.partition("_")[0], []).append(name)
    return {
        sensor: [name for name in names if name not in (f"{sensor}_magnitude", *INCLINATIONS)] or names
        for sensor, names in sensors.items()
    }
