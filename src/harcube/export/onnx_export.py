"""A model's classifier as ONNX, with the definitions of the features that it takes."""

import inspect
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from harcube.errors import HarcubeError, UnavailableError
from harcube.features.extract import as_windows
from harcube.fingerprint import installed_version
from harcube.pipeline.decisions import judge
from harcube.pipeline.trained import Trained
from harcube.readers.datasets.simulated import simulate
from harcube.recipes.parts import load
from harcube.recipes.recipe import Part, Recipe
from harcube.signals.recording import SENSOR_UNITS
from harcube.signals.stream import segment_windows

_DEFINITIONS_FORMAT = 1
_TOLERANCE = 1e-3
# Rounding can tip a window over a tree's threshold or a machine's margin.
_AGREEING_SHARE = 0.995
_TRIAL_SUBJECTS = 2
_TRIAL_WINDOWS = 10


@dataclass(frozen=True)
class Export:
    content: bytes
    definitions: dict[str, Any]


def export(trained: Trained) -> Export:
    """Refuses unless ONNX Runtime gives the model's own labels and probabilities."""
    recipe = trained.recipe
    chain = trained.chain
    if recipe.members or recipe.takes_windows:
        kind = (None if recipe.members else recipe.representation) or recipe.classifier
        raise UnavailableError(
            f"A model with {kind.kind} has no ONNX form. Train one classifier on a fixed feature set, such "
            "as robust or fs3."
        )
    if not (find_spec("onnx") and find_spec("onnxruntime")):
        raise UnavailableError('Exporting needs an extra: pip install "harcube[onnx]"')
    from onnxruntime import InferenceSession

    from harcube.export.onnx_steps import to_onnx

    labels = [trained.classes[code] for code in chain.classes_]
    (names,) = trained.input_names
    content = to_onnx(chain, len(names), labels).SerializeToString()
    windows = _trial_windows(recipe)
    rows = trained.rows({recipe.signal: windows})
    table = rows.inputs(recipe).values
    own = judge(chain, rows, with_probabilities=True)
    session = InferenceSession(content, providers=["CPUExecutionProvider"])
    label, probabilities = session.run(["label", "probabilities"], {"features": table})
    differences = np.abs(probabilities - own.probabilities).max(axis=1)
    is_same = label == np.array(trained.classes)[own.codes]
    if (share := np.mean(is_same & (differences <= _TOLERANCE))) < _AGREEING_SHARE:
        raise HarcubeError(
            f"The ONNX form agrees with the model on only {share:.1%} of the trial windows, so nothing is "
            "written. Train with scaling, or with another classifier."
        )
    samples = as_windows(recipe.signal, windows)
    shown = int(np.argmax(is_same))
    definitions = {
        "format_version": _DEFINITIONS_FORMAT,
        "harcube": installed_version("harcube"),
        "labels": labels,
        "features": list(names),
        "feature_sets": [_described(part) for part in recipe.features],
        "signal": recipe.signal.model_dump()
        | {"channels": list(samples.channels), "window_samples": recipe.signal.size}
        | {
            "step_samples": recipe.signal.step,
            "cutoff_hz": None if recipe.signal.filter == "none" else recipe.signal.low_pass_hz,
        }
        | {"units": {sensor: SENSOR_UNITS.get(sensor, "rad") for sensor in recipe.sensors}},
        "left_out": ["rejection"] * bool(recipe.rejection) + ["smoothing"] * (recipe.smoothing != "none"),
        "parity": {
            "windows": len(table),
            "same_label": int(is_same.sum()),
            "largest_difference": float(differences.max()),
        },
        "example": {
            "window": dict(zip(samples.channels, samples.values[shown].tolist(), strict=True)),
            "features": table[shown].tolist(),
            "probabilities": probabilities[shown].tolist(),
            "label": label[shown],
        },
    }
    return Export(content, definitions)


def _trial_windows(recipe: Recipe) -> dict[str, np.ndarray]:
    """Simulated, since a model does not keep its training data."""
    spec = recipe.signal
    seconds = max(1, (spec.size + _TRIAL_WINDOWS * spec.step) / spec.rate_hz)
    batches = [
        windows
        for part in simulate(_TRIAL_SUBJECTS, seconds)
        for recording in part.read()
        for windows in segment_windows(recording, recording.segments[0], spec, recipe.sensors)
    ]
    return {sensor: np.concatenate([windows[sensor] for windows in batches]) for sensor in recipe.sensors}


def _described(part: Part) -> dict[str, Any]:
    function = load(part.entry.target)
    texts = (inspect.getdoc(inspect.getmodule(function)), inspect.getdoc(function))
    return {
        "name": part.kind,
        "function": part.entry.target,
        "options": {**part.entry.options, **part.options},
        "description": " ".join(" ".join(filter(None, texts)).split()),
    }
