"""From windows to what a recipe's first learned step takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from harcube.errors import HarcubeError
from harcube.features.windows import Features, Windows
from harcube.recipes.parts import load
from harcube.recipes.recipe import Part
from harcube.signals.spec import SignalSpec


@dataclass(frozen=True)
class Inputs:
    values: np.ndarray
    """Windows × features, or windows × channels × samples."""
    names: tuple[str, ...]
    """Of the features, or of the channels."""
    cost_us: float = 0.0
    """To compute one window's."""
    pooled: int = 0
    """Where the rows carry distances to a shared pool of candidate prototypes: its size."""


def side_by_side(inputs: Sequence[Inputs]) -> Inputs:
    """Feature sets that share a feature give it once."""
    if len(inputs) == 1:
        return inputs[0]
    names = [name for part in inputs for name in part.names]
    values = np.concatenate([part.values for part in inputs], axis=1)
    unique = tuple(dict.fromkeys(names))
    if len(unique) < len(names):
        values = values[:, [names.index(name) for name in unique]]
    return Inputs(values, unique, sum(part.cost_us for part in inputs))


def as_windows(spec: SignalSpec, by_sensor: Mapping[str, np.ndarray]) -> Windows:
    channels = tuple(f"{sensor}_{axis}" for sensor in by_sensor for axis in spec.axes(sensor))
    return Windows(np.concatenate(list(by_sensor.values()), axis=1), channels, spec.rate_hz)


def extract(part: Part | None, windows: Windows) -> Inputs:
    """A fixed feature set of the windows; for None, the windows themselves."""
    if part is None:
        return Inputs(windows.values, windows.channels)
    features = named_features(load(part.entry.target), part, windows)
    values = np.column_stack([np.empty((len(windows), 0), np.float32), *features.values()]).astype(np.float32)
    if values.shape != (len(windows), len(features)) or not np.isfinite(values).all():
        raise HarcubeError(f"The features {part.kind} must each give one finite number a window.")
    return Inputs(values, tuple(features))


def named_features(function: Callable[..., Features], part: Part, windows: Windows) -> Features:
    """What the part's `function` gives, with the part's options."""
    options = {**part.entry.options, **part.options}
    features: Features = {}
    for group in _by_sensor(windows) if part.entry.takes == "sensor" else [windows]:
        features |= function(group, **options)
    return features


def _by_sensor(windows: Windows) -> list[Windows]:
    columns: dict[str, list[int]] = {}
    for column, channel in enumerate(windows.channels):
        columns.setdefault(channel.partition("_")[0], []).append(column)
    if len(columns) == 1:
        return [windows]
    return [
        Windows(windows.values.take(own, axis=1), tuple(windows.channels[i] for i in own), windows.rate_hz)
        for own in columns.values()
    ]
