"""Each feature in ONNX Runtime against the same feature in NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from onnx import TensorProto, helper
from onnxruntime import InferenceSession

from harcube.export.onnx_graph import traced_inputs, traced_windows
from harcube.export.raw_window import raw_window
from harcube.export.tracing.arrays import traced_input
from harcube.export.tracing.modules import Modules
from harcube.export.tracing.recorder import GraphRecorder
from harcube.features.extract import as_windows, extract
from harcube.readers.datasets.simulated import simulate
from harcube.recipes.parts import FEATURES
from harcube.recipes.recipe import Part, Recipe
from harcube.signals.spec import SignalSpec
from harcube.signals.stream import WindowStream

FIXED = [name for name, kind in FEATURES.items() if kind.takes != "windows" and not name.startswith("fs")]
SIGNALS = [
    ({"frame": "vertical_horizontal"}, "acc+gyro", 1),
    ({"channels": ("xyz", "pitch", "roll"), "window_s": 1.32}, "acc", 1),
    ({"filter": "gaussian"}, "gyro", 1),
    ({"filter": "butterworth"}, "acc", 1),
    ({"filter": "walking", "norm_first": True}, "acc+gyro", 1),
    *(({"frame": frame}, "acc", 1) for frame in ("linear", "earth_no_heading", "device_and_earth")),
    ({"frame": "two_channel", "acc_only": True}, "acc", 1),
    ({"frame": "earth"}, "acc+mag+orientation", 1),
    ({}, "acc+gyro", 4),
    ({"filter": "gaussian"}, "acc", 2),
]


@pytest.fixture(scope="module")
def samples():
    """A second of a phone that reads the same throughout, then several activities."""
    (part,) = simulate(1, 4)
    recordings = [recording for recording in part.read() if recording.position == "pocket"]
    joined = {name: np.vstack([r.sensors[name] for r in recordings]) for name in ("acc", "gyro", "mag")}
    for values in joined.values():
        values[310:314] = 0  # Lost packets.
    return {name: np.pad(values, ((100, 0), (0, 0)), "edge") for name, values in joined.items()}


def assert_same_features(samples, kind, signal, sensors, multiple):
    spec = SignalSpec(rate_hz=25, **signal)
    sensors = sensors.split("+")
    part = Part(role="features", kind=kind)
    recipe = Recipe(signal=spec, sensors=sensors, features=[part], classifier=part)
    stream = WindowStream(spec, sensors, 25 * multiple, sensors)
    expected = extract(part, as_windows(spec, stream.push(samples, last=True)))
    trained = SimpleNamespace(recipe=recipe, recorded=sensors, input_names=[expected.names])

    window = raw_window(trained, 25 * multiple)
    recorder = GraphRecorder()
    modules = Modules(recorder)
    inputs = {name: traced_input(recorder, name, (window.samples, 3)) for name in window.inputs}
    features = traced_inputs(modules, trained, traced_windows(modules, window, inputs))
    recorder.add("Identity", features[0].name(), output="features")
    output = helper.make_tensor_value_info("features", TensorProto.DOUBLE, ["windows", len(expected.names)])
    model = recorder.model([output])
    raw = {sensor: window.cut(samples[sensor]) for sensor in window.inputs}
    (found,) = InferenceSession(model.SerializeToString()).run(None, raw)

    assert np.isfinite(found).all()
    # On the flat start, an axis or a peak is rounding noise.
    moving = slice(100 // spec.step if kind == "robust" or multiple > 1 else 0, None)
    errors = np.abs(found - expected.values) / (expected.values.std(axis=0) + 1e-3)
    assert [
        n for n, error in zip(expected.names, errors[moving].max(axis=0), strict=True) if error > 1e-3
    ] == []


@pytest.mark.parametrize("kind", FIXED)
def test_a_feature_set_is_the_same(samples, kind):
    assert_same_features(samples, kind, {}, "acc+gyro", 1)


@pytest.mark.parametrize(("signal", "sensors", "multiple"), SIGNALS, ids=str)
def test_frames_filters_and_resampling_are_the_same(samples, signal, sensors, multiple):
    assert_same_features(samples, "fs2", signal, sensors, multiple)
