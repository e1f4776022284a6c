"""A model as an ONNX graph. Every step gets its form in one way: its own NumPy code is traced."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np
from onnx import ModelProto, TensorProto, helper

from harcube.classifiers.phone import middle_second
from harcube.errors import UnavailableError
from harcube.export.raw_window import RawWindow
from harcube.export.tracing.arrays import Traced, UntraceableError, traced_input
from harcube.export.tracing.modules import Modules
from harcube.export.tracing.recorder import GraphRecorder
from harcube.numerics.probabilities import softmax
from harcube.pipeline.trained import Trained


def to_onnx(trained: Trained, window: RawWindow | None, metadata: Mapping[str, Any]) -> bytes:
    """From raw windows or, without `window`, from features."""
    recorder = GraphRecorder()
    modules = Modules(recorder)
    if window is None:
        inputs = traced_input(recorder, "features", (len(trained.input_names[0]),), np.float32)[None]
    else:
        samples = {name: traced_input(recorder, name, (window.samples, 3)) for name in window.inputs}
        inputs = traced_inputs(modules, trained, traced_windows(modules, window, samples))
        if trained.recipe.features:  # Named, for `with_features`.
            table = recorder.add("Cast", inputs[0].name(), to=TensorProto.FLOAT, output="features")
            inputs = inputs.output(recorder.cast(table, float), inputs.shape[1:], np.float32)[None]
    probabilities, codes, by_second = classified(modules.traceable(trained.chain), inputs)
    labels = recorder.constant(trained.classes, object)
    recorder.add("Gather", labels, recorder.cast(codes[0].name(), np.int64), output="label")
    recorder.add("Cast", probabilities[0].name(), to=TensorProto.FLOAT, output="probabilities")
    outputs = [
        helper.make_tensor_value_info("label", TensorProto.STRING, ["windows"]),
        helper.make_tensor_value_info("probabilities", TensorProto.FLOAT, ["windows", probabilities.size]),
    ]
    if trained.middle_seconds:
        by_second = by_second[trained.middle_seconds]
        recorder.add("Cast", by_second.name(), to=TensorProto.FLOAT, output="by_second")
        outputs.append(
            helper.make_tensor_value_info("by_second", TensorProto.FLOAT, ["windows", *by_second.shape])
        )
    model = recorder.model(outputs)
    helper.set_model_props(model, {key: json.dumps(value) for key, value in metadata.items()})
    return model.SerializeToString()


def with_features(content: bytes) -> bytes:
    """The same graph, with its features as a last output."""
    model = ModelProto.FromString(content)
    model.graph.output.append(helper.make_tensor_value_info("features", TensorProto.FLOAT, None))
    return model.SerializeToString()


@contextmanager
def tracing(subject: str, advice: str) -> Iterator[None]:
    try:
        yield
    except UntraceableError as error:
        message = f"The model has no ONNX form, since its {subject} {error}. Train with {advice}."
        raise UnavailableError(message) from error


_FEATURES_FAULT = ("features use", "another feature set, such as fs3, or export without --windows")


@tracing(*_FEATURES_FAULT)
def traced_windows(modules: Modules, window: RawWindow, samples: Mapping[str, Any]) -> Any:
    """One window's channels, as `Windows`."""
    channels = window.channels(samples, modules.load("harcube.signals.stream.WindowStream"))
    as_windows = modules.load("harcube.features.extract.as_windows")
    return as_windows(window.spec, {sensor: values[None] for sensor, values in channels.items()})


@tracing(*_FEATURES_FAULT)
def traced_inputs(modules: Modules, trained: Trained, windows: Any) -> Any:
    """What the model's first fitted step takes, for one window: its features, or else its channels."""
    (names,) = trained.input_names
    if not trained.recipe.features:
        return windows.values[:, [windows.channels.index(name) for name in names]]
    features: dict[str, Any] = {}
    for part in trained.recipe.features:
        named = modules.load("harcube.features.extract.named_features")
        features = named(modules.load(part.entry.target), part, windows) | features
    return np.stack([features[name] for name in names], axis=1)


def as_rows(inputs: Traced) -> Any:
    """Stands in for the `Rows` that a chain takes."""
    return SimpleNamespace(inputs=lambda _: SimpleNamespace(values=inputs))


@tracing("classifier uses", "other options or another classifier, such as robust, rf or svm")
def classified(chain: Any, inputs: Traced) -> tuple[Any, Any, Any]:
    """The window's probabilities, its class, and the probabilities of its seconds if the model has them."""
    rows = as_rows(inputs)
    by_second = None if chain.recipe.features else softmax(chain.classifier_.scores(inputs)[0])
    probabilities = chain.predict_proba(rows) if by_second is None else middle_second(by_second[None])
    if hasattr(chain.classifier_, "predict_proba"):
        return probabilities, chain.classes_[probabilities.argmax(axis=1)], by_second
    return probabilities, chain.predict(rows), by_second
