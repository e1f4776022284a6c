"""A whole model as one ONNX graph, from raw windows to probabilities."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from onnx import ModelProto, TensorProto, helper

from harcube.classifiers.bayes_net import BayesNetClassifier
from harcube.classifiers.portable.distance import Neighbours
from harcube.errors import UnavailableError
from harcube.export.onnx_graph import Graph
from harcube.export.onnx_steps import add_classifier, add_scaling_and_selector
from harcube.export.raw_window import RawWindow
from harcube.export.tracing.arrays import Traced, UntraceableError
from harcube.export.tracing.modules import Modules
from harcube.export.tracing.recorder import Recorder
from harcube.pipeline.trained import Trained


def to_onnx(
    trained: Trained, window: RawWindow, labels: list[str], metadata: Mapping[str, Any]
) -> ModelProto:
    graph = Graph()
    try:
        probabilities, ranking = _classified(graph, trained, window)
    except UntraceableError as error:
        raise UnavailableError(
            f"The model has no ONNX form for raw windows, since its features use {error}. Train with another "
            "feature set, such as fs3, or export without --windows."
        ) from error
    model = graph.finished(dict.fromkeys(window.inputs, (window.samples, 3)), labels, probabilities, ranking)
    helper.set_model_props(model, {key: json.dumps(value) for key, value in metadata.items()})
    return model


def with_features(content: bytes) -> bytes:
    """The same graph, with its features as a last output."""
    model = ModelProto.FromString(content)
    model.graph.output.append(helper.make_tensor_value_info("features", TensorProto.FLOAT, None))
    return model.SerializeToString()


def traced_inputs(graph: Graph, trained: Trained, window: RawWindow) -> tuple[Any, Modules]:
    """What the model's first fitted step takes, for one window: its features, or else its channels."""
    recorder = Recorder(graph)
    modules = Modules(recorder)
    samples = {
        sensor: Traced(recorder, recorder.number_output(graph.cast(sensor, float), (window.samples, 3)))
        for sensor in window.inputs
    }
    channels = window.channels(samples, modules.load("harcube.signals.stream.WindowStream"))
    as_windows = modules.load("harcube.features.extract.as_windows")
    windows = as_windows(window.spec, {sensor: values[None] for sensor, values in channels.items()})
    (names,) = trained.input_names
    if not trained.recipe.features:
        return windows.values[:, [windows.channels.index(name) for name in names]], modules
    features: dict[str, Any] = {}
    for part in trained.recipe.features:
        named = modules.load("harcube.features.extract.named_features")
        features = named(modules.load(part.entry.target), part, windows) | features
    return np.stack([features[name] for name in names], axis=1).astype(np.float32), modules


def _classified(graph: Graph, trained: Trained, window: RawWindow) -> tuple[str, str]:
    """The probabilities, and the scores of which the highest chooses the label."""
    chain = trained.chain
    classifier = chain.classifier_
    inputs, modules = traced_inputs(graph, trained, window)
    if not trained.recipe.features:
        copied = modules.load(f"{type(classifier).__module__}.{type(classifier).__name__}")
        traceable = copied.__new__(copied)
        vars(traceable).update(vars(classifier))
        probabilities = graph.softmax(graph.cast(traceable.scores(inputs)[0].name(), np.float32))
        return probabilities, probabilities
    table = graph.add("Identity", graph.cast(inputs[0].name(), np.float32), name="features")
    table = add_scaling_and_selector(graph, table, chain, inputs.size)
    if not isinstance(classifier, Neighbours | BayesNetClassifier):
        return add_classifier(graph, table, chain)
    row = inputs.output(graph.cast(table, float), (classifier.n_features_in_,))
    shares = (
        _neighbours(row, classifier) if isinstance(classifier, Neighbours) else _bayes_net(row, classifier)
    )
    probabilities = graph.cast(shares.name(), np.float32)
    return probabilities, probabilities


def _neighbours(row: Any, model: Neighbours) -> Any:
    if model.metric != "euclidean":
        raise UnavailableError(f"knn with the metric {model.metric} has no ONNX form. Train with euclidean.")
    centre = model.stored.mean(axis=0, dtype=float)
    stored = model.stored - centre
    row = row - centre
    squares = np.sum(row * row) + np.sum(stored * stored, axis=1) + row @ (-2 * stored.T)
    nearest = np.argsort(squares)[: model.n_neighbours]
    weights = 1 / np.sqrt(np.maximum(squares[nearest], 1e-24)) if model.by_distance else np.ones(len(nearest))
    votes = weights @ (row.like(model.labels)[nearest][:, None] == np.arange(len(model.classes_)))
    return votes / votes.sum()


def _bayes_net(row: Any, model: BayesNetClassifier) -> Any:
    bins = np.sum(row[:, None] > model.discretiser_.cuts_, axis=1)
    parents_bins = bins[model.parents_] * (model.parents_ >= 0)
    places = model.offsets_ + bins + parents_bins * model.discretiser_.n_bins_
    scores = model.log_prior_ + np.stack([row.like(own)[places].sum() for own in model.log_chances_.T])
    odds = np.exp(scores - scores.max())
    return odds / odds.sum()
