"""Each fitted step as ONNX operators. `onnx_export` checks the whole against the model before it is kept."""

from collections.abc import Callable
from typing import Any

import numpy as np
from onnx import ModelProto

from harcube.classifiers import robust
from harcube.classifiers.c50 import C50Classifier
from harcube.classifiers.fast.svm import FastSVC
from harcube.classifiers.fast.trees import FastForestClassifier, FastTreeClassifier
from harcube.classifiers.perceptron import PerceptronClassifier
from harcube.classifiers.portable import dense
from harcube.classifiers.portable.distance import Kernel, SupportVectors
from harcube.classifiers.portable.trees import Boosting, Forest, Trees, single_trees
from harcube.classifiers.pruned_tree import PrunedTreeClassifier
from harcube.errors import UnavailableError
from harcube.export.onnx_graph import Graph
from harcube.pipeline.chain import RecipeModel
from harcube.selection.reduction import Reduction

_ACTIVATIONS = {"identity": "Identity", "logistic": "Sigmoid", "tanh": "Tanh", "relu": "Relu"}


def to_onnx(chain: RecipeModel, n_features: int, labels: list[str]) -> ModelProto:
    """Scaling, selector and classifier."""
    graph = Graph()
    table = add_scaling_and_selector(graph, "features", chain, n_features)
    return graph.finished({"features": (n_features,)}, labels, *add_classifier(graph, table, chain))


def add_classifier(graph: Graph, table: str, chain: RecipeModel) -> tuple[str, str]:
    """The probabilities, and the scores of which the highest chooses the label."""
    classifier = chain.classifier_
    if type(classifier) not in (*_PROBABILITIES, SupportVectors, FastSVC):
        raise UnavailableError(
            f"The classifier {chain.recipe.classifier.kind} has no ONNX form. Train another, such as robust, "
            "rf, svm or logistic."
        )
    is_boosted = isinstance(classifier, Boosting) and not classifier.trees.single_precision
    table = graph.cast(
        table, np.float64 if is_boosted or isinstance(classifier, C50Classifier) else np.float32
    )
    if isinstance(classifier, SupportVectors | FastSVC):
        return _support_vectors(graph, table, classifier)
    probabilities = _PROBABILITIES[type(classifier)](graph, table, classifier)
    return probabilities, probabilities


def add_scaling_and_selector(graph: Graph, table: str, chain: RecipeModel, n_features: int) -> str:
    """In float64, as in training, so that a tree meets the same values."""
    scaler = chain.scaler_
    selector = chain.selector_
    if scaler is None and selector is None:
        return table
    table = graph.cast(table, np.float64)
    if scaler is not None:
        table = graph.standardised(
            table, *(graph.constant(v, float) for v in (scaler.offset_, scaler.spread_))
        )
    if hasattr(selector, "get_support"):
        table = graph.columns(table, np.flatnonzero(selector.get_support()))
    elif isinstance(selector, Reduction):  # Its float32 output is too coarse to read its weights from.
        centred = graph.add("Sub", table, graph.constant(selector.mean_, float))
        table = graph.add("MatMul", centred, graph.constant(selector.components_.T, float))
    elif selector is not None:  # A projection.
        bias = selector.transform(np.zeros((1, n_features)))
        weights = selector.transform(np.eye(n_features)) - bias
        table = graph.affine(table, graph.constant(weights, float), graph.constant(bias, float))
    return table


def _squashed(graph: Graph, scores: str, n_classes: int, first: float = 0.0) -> str:
    """Two classes share one score, of which the first class gets the multiple `first`."""
    return graph.softmax(graph.add("Mul", scores, [first, 1.0]) if n_classes == 2 else scores)


def _linear(graph: Graph, table: str, model: dense.LinearMargins) -> str:
    first = 0.0 if hasattr(model, "predict_proba") else -1.0
    return _squashed(graph, graph.affine(table, model.weights, model.bias), len(model.classes_), first)


def _naive_bayes(graph: Graph, table: str, model: dense.NaiveBayes) -> str:
    squares = []
    for mean, variance in zip(model.means, model.variances, strict=True):
        deviations = graph.standardised(table, mean, np.sqrt(2 * variance))
        squares.append(graph.row_sums(graph.add("Mul", deviations, deviations)))
    base = np.log(np.maximum(model.priors, 1e-300)) - np.log(model.variances).sum(axis=1) / 2
    return graph.softmax(graph.add("Sub", base - base.max(), graph.add("Concat", *squares, axis=1)))


def _layers(graph: Graph, table: str, layers: list[np.ndarray], activation: str = "relu") -> str:
    """From weights and biases in turn."""
    for index in range(0, len(layers), 2):
        table = graph.add(_ACTIVATIONS[activation], table) if index else table
        table = graph.affine(table, layers[index], layers[index + 1])
    return table


def _multilayer_perceptron(graph: Graph, table: str, model: dense.Perceptron) -> str:
    layers = [values for layer in zip(model.weights, model.biases, strict=True) for values in layer]
    return _squashed(graph, _layers(graph, table, layers, model.activation), len(model.classes_))


def _perceptron(graph: Graph, table: str, model: PerceptronClassifier) -> str:
    layers = [model.hidden_weights_, model.hidden_bias_, model.output_weights_, model.output_bias_]
    return graph.softmax(
        _layers(graph, graph.standardised(table, model.mean_, model.scale_), layers, "logistic")
    )


def _mean_leaf(graph: Graph, table: str, trees: Trees) -> str:
    return graph.add("Div", graph.summed_leaves(table, trees), len(trees.roots))


def _boosting(graph: Graph, table: str, model: Boosting) -> str:
    scores = graph.add("Add", graph.summed_leaves(table, model.trees), model.baseline)
    return _squashed(graph, graph.add("Mul", scores, model.log_odds_per_score), len(model.classes_))


def _fast_trees(graph: Graph, table: str, model: Any) -> str:
    is_leaf = model.feature_ < 0
    nodes = np.arange(len(model.feature_))
    children = np.where(is_leaf, nodes, [model.child_, model.child_ + 1]).T
    feature = np.where(is_leaf, 0, model.feature_)
    threshold = np.where(is_leaf, 0, model.threshold_)
    nodes_of = (children, feature, threshold, np.where(is_leaf, model.child_, 0), model.shares_)
    return _mean_leaf(graph, table, Trees(model.n_features_in_, model.roots_, *nodes_of, True))


def _single_trees(graph: Graph, table: str, model: C50Classifier | PrunedTreeClassifier) -> str:
    return graph.add("Mean", *(graph.summed_leaves(table, tree) for tree in single_trees(model)))


def _robust(graph: Graph, table: str, model: robust.RobustClassifier) -> str:
    n_classes = len(model.classes_)
    logits = []
    for expert in model.experts_:
        own = graph.standardised(graph.columns(table, expert["columns"]), expert["mean"], expert["scale"])
        own = graph.add("Clip", own, -robust._CLIP_DEVIATIONS, robust._CLIP_DEVIATIONS)
        members = []
        for member in expert["members"]:
            chances = [
                graph.softmax(_layers(graph, own, member[k])) for k in ("layers", "linear") if k in member
            ]
            if forest := member.get("forest"):
                votes = _mean_leaf(graph, own, forest.trees)
                chances.append(graph.add("MatMul", votes, np.eye(n_classes)[forest.classes_]))
            members.append(graph.add("Log", graph.add("Sum", *chances, 1e-12)))
        logits.append(graph.add("Div", graph.add("Mean", *members), expert["temperature"]))
    if model.gate_column_ < 0:
        return graph.softmax(logits[0])
    is_moving = graph.add("Greater", graph.columns(table, [model.gate_column_]), model.gate_threshold_)
    return graph.softmax(graph.add("Where", is_moving, logits[1], logits[0]))


def _similarities(graph: Graph, table: str, kernel: Kernel) -> str:
    if kernel.name == "linear":
        return graph.add("MatMul", table, kernel.vectors.T)
    if kernel.name != "rbf":
        products = graph.affine(table, kernel.gamma * kernel.vectors.T, kernel.coef0)
        return (
            graph.add("Pow", products, kernel.degree)
            if kernel.name == "poly"
            else graph.add("Tanh", products)
        )
    centre = kernel.vectors.mean(axis=0)
    table = graph.add("Sub", table, centre)
    vectors = kernel.vectors - centre
    squares = graph.affine(table, -2 * vectors.T, (vectors**2).sum(axis=1))
    squares = graph.add("Add", squares, graph.row_sums(graph.add("Mul", table, table)))
    return graph.add("Exp", graph.add("Mul", squares, -kernel.gamma))


def _support_vectors(graph: Graph, table: str, model: SupportVectors | FastSVC) -> tuple[str, str]:
    """The probabilities, and the votes that choose the label."""
    if isinstance(model, FastSVC):
        head = (model.support_vectors_.shape[1], model.classes_)
        kernel = Kernel(head[0], model.support_vectors_, "rbf", model.gamma_, 0.0, 0)
        model = SupportVectors(
            *head, kernel, model.n_support_, model.dual_coef_, model.intercept_, False, False
        )
    n_classes = len(model.classes_)
    first, second = np.triu_indices(n_classes, 1)
    owner = np.repeat(np.arange(n_classes), model.vectors_per_class)[:, None]
    weights = model.weights[second - 1].T * (owner == first) + model.weights[first].T * (owner == second)
    margins = graph.affine(_similarities(graph, table, model.kernel), weights, model.bias)
    sides = np.eye(n_classes)[first] - np.eye(n_classes)[second]
    wins = graph.cast(graph.add("Greater", margins, 0.0), np.float32)
    votes = graph.affine(wins, sides, np.bincount(second))
    summed = graph.add("MatMul", margins, sides)
    if n_classes == 2:
        return graph.softmax(summed), votes
    fraction = graph.add(
        "Div", summed, graph.add("Mul", graph.add("Add", graph.add("Abs", summed), 1.0), 3.0)
    )
    scores = graph.add("Add", votes, fraction)
    return graph.softmax(scores), scores if model.break_ties else votes


_PROBABILITIES: dict[type, Callable[[Graph, str, Any], str]] = {
    Boosting: _boosting,
    C50Classifier: _single_trees,
    dense.Discriminant: _linear,
    dense.LinearMargins: _linear,
    dense.Logistic: _linear,
    dense.NaiveBayes: _naive_bayes,
    dense.Perceptron: _multilayer_perceptron,
    FastForestClassifier: _fast_trees,
    FastTreeClassifier: _fast_trees,
    Forest: lambda graph, table, model: _mean_leaf(graph, table, model.trees),
    PerceptronClassifier: _perceptron,
    PrunedTreeClassifier: _single_trees,
    robust.RobustClassifier: _robust,
}
