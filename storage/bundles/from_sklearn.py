"""Makes a fitted scikit-learn estimator portable. Only this file knows scikit-learn's attributes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from harcube.classifiers.portable import dense, distance
from harcube.classifiers.portable.trees import Boosting, Forest, TreeNodes, join_trees
from harcube.errors import InputError


def check_convertible(name: str) -> None:
    if name not in _MAKERS:
        raise InputError(f"A model file cannot hold scikit-learn's {name}. Use one of: {', '.join(_MAKERS)}.")


def to_portable(model: Any) -> Any:
    from sklearn.exceptions import NotFittedError
    from sklearn.utils.validation import check_is_fitted

    name = type(model).__name__
    check_convertible(name)
    try:
        check_is_fitted(model)
    except NotFittedError:
        raise InputError(f"{name} is not fitted: fit it before saving it.") from None
    _require(model, getattr(model, "n_outputs_", 1) == 1 or name == "MLPClassifier", "several targets")
    return _MAKERS[name](model)


def _require(model: Any, holds: bool, otherwise: str) -> None:
    if not holds:
        raise InputError(
            f"A model file cannot hold {type(model).__name__} with {otherwise}: train it without."
        )


def _head(model: Any) -> tuple[int, np.ndarray]:
    return int(model.n_features_in_), np.array(model.classes_.tolist())


def _dense(values: Any) -> np.ndarray:
    return values.toarray() if hasattr(values, "toarray") else np.asarray(values)


def _standard_scaler(model: Any) -> dense.StandardScaler:
    width = model.n_features_in_
    mean = model.mean_ if model.with_mean else np.zeros(width)
    return dense.StandardScaler(width, mean, model.scale_ if model.with_std else np.ones(width))


def _min_max_scaler(model: Any) -> dense.MinMaxScaler:
    clip = model.feature_range if model.clip else None
    return dense.MinMaxScaler(model.n_features_in_, model.scale_, model.min_, clip)


def _pca(model: Any) -> dense.Projection:
    spread = np.sqrt(model.explained_variance_)
    scale = np.maximum(spread, np.finfo(spread.dtype).eps) if model.whiten else 1
    return dense.Projection(model.n_features_in_, model.mean_, model.components_.T / scale)


def _linear(model: Any) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    weights = _dense(model.coef_).T
    return *_head(model), weights, np.zeros(weights.shape[1]) + model.intercept_


def _logistic(model: Any) -> dense.Logistic:
    one_against_rest = model.solver == "liblinear" or getattr(model, "multi_class", None) == "ovr"
    _require(model, len(model.classes_) == 2 or not one_against_rest, "one class against the rest")
    return dense.Logistic(*_linear(model))


def _lda(model: Any) -> dense.Logistic:
    if model.solver == "lsqr":
        return dense.Logistic(*_linear(model))
    width = model.n_features_in_
    mean = model.xbar_ if model.solver == "svd" else np.zeros(width)
    kept = model.n_components or min(len(model.classes_) - 1, width)
    return dense.Discriminant(*_linear(model), dense.Projection(width, mean, model.scalings_[:, :kept]))


def _naive_bayes(model: Any) -> dense.NaiveBayes:
    _require(model, (model.var_ > 0).all(), "features that never vary")
    return dense.NaiveBayes(*_head(model), model.class_prior_, model.theta_, model.var_)


def _perceptron(model: Any) -> dense.Perceptron:
    _require(model, model.n_outputs_ == 1 or model.out_activation_ == "softmax", "several targets")
    return dense.Perceptron(*_head(model), list(model.coefs_), list(model.intercepts_), model.activation)


def _pipeline(model: Any) -> dense.Pipeline:
    # The codec converts the steps as it meets them.
    steps = [(name, step) for name, step in model.steps if step is not None and step != "passthrough"]
    _require(model, bool(steps), "only empty steps")
    return dense.Pipeline(steps)


def _kernel(model: Any) -> distance.Kernel:
    _require(model, model.kernel in distance.KERNELS, "a kernel of your own")
    vectors = _dense(model.support_vectors_)
    return distance.Kernel(
        model.n_features_in_,
        vectors,
        model.kernel,
        float(model._gamma),
        float(model.coef0),
        int(model.degree),
    )


def _svc(model: Any) -> distance.SupportVectors:
    _require(model, not hasattr(model, "predict_proba"), "probability=True")
    sign = -1 if len(model.classes_) == 2 else 1  # scikit-learn turns LIBSVM's sign for two classes.
    return distance.SupportVectors(
        *_head(model),
        kernel=_kernel(model),
        vectors_per_class=model.n_support_,
        weights=sign * _dense(model.dual_coef_),
        bias=sign * model.intercept_,
        pairwise=model.decision_function_shape == "ovo",
        break_ties=bool(model.break_ties),
    )


def _one_class(model: Any) -> distance.OneClass:
    weights = _dense(model.dual_coef_)[0]
    return distance.OneClass(model.n_features_in_, _kernel(model), weights, float(model.offset_[0]))


def _neighbours(model: Any) -> distance.Neighbours:
    metric = model.effective_metric_
    metric = {"l2": "euclidean", "l1": "cityblock", "manhattan": "cityblock"}.get(metric, metric)
    _require(model, metric in distance.METRICS and not model.metric_params, f"the metric {metric!r}")
    _require(model, not callable(model.weights), "weights of your own")
    _require(model, not model.outputs_2d_, "several targets")
    _require(model, model.n_neighbors <= model.n_samples_fit_, "more neighbours than windows")
    return distance.Neighbours(
        *_head(model), _dense(model._fit_X), model._y, model.n_neighbors, metric, model.weights == "distance"
    )


def _nodes(tree: Any, outputs: np.ndarray) -> TreeNodes:
    left = tree.children_left
    return TreeNodes(left < 0, left, tree.children_right, tree.feature, tree.threshold, outputs)


def _forest(model: Any) -> Forest:
    trees = (_nodes(one.tree_, one.tree_.value[:, 0]) for one in getattr(model, "estimators_", [model]))
    return Forest(*_head(model), join_trees(model.n_features_in_, trees, single_precision=True))


def _gradient_boosting(model: Any) -> Boosting:
    _require(model, model.init in (None, "zero"), "an init of your own")
    steps = model.learning_rate * np.eye(model.estimators_.shape[1])
    trees = (
        _nodes(one.tree_, one.tree_.value[:, 0] * step)
        for stage in model.estimators_
        for one, step in zip(stage, steps, strict=True)
    )
    baseline = model._raw_predict_init(np.zeros((1, model.n_features_in_)))[0]
    joined = join_trees(model.n_features_in_, trees, single_precision=True)
    return Boosting(*_head(model), joined, baseline, 2.0 if model.loss == "exponential" else 1.0)


def _histogram_boosting(model: Any) -> Boosting:
    _require(model, model.is_categorical_ is None, "categorical features")
    _require(model, len(model.classes_) > 1, "a single class")
    trees = (
        TreeNodes(
            one.nodes["is_leaf"].astype(bool),
            one.nodes["left"],
            one.nodes["right"],
            one.nodes["feature_idx"],
            one.nodes["num_threshold"],
            np.outer(one.nodes["value"], column),
        )
        for stage in model._predictors
        for one, column in zip(stage, np.eye(len(stage)), strict=True)
    )
    joined = join_trees(model.n_features_in_, trees, single_precision=False)
    return Boosting(*_head(model), joined, model._baseline_prediction[0], 1.0)


_MAKERS: dict[str, Callable[[Any], Any]] = {
    "DecisionTreeClassifier": _forest,
    "ExtraTreesClassifier": _forest,
    "GaussianNB": _naive_bayes,
    "GradientBoostingClassifier": _gradient_boosting,
    "HistGradientBoostingClassifier": _histogram_boosting,
    "KNeighborsClassifier": _neighbours,
    "LinearDiscriminantAnalysis": _lda,
    "LinearSVC": lambda model: dense.LinearMargins(*_linear(model)),
    "LogisticRegression": _logistic,
    "MLPClassifier": _perceptron,
    "MinMaxScaler": _min_max_scaler,
    "OneClassSVM": _one_class,
    "PCA": _pca,
    "Pipeline": _pipeline,
    "RandomForestClassifier": _forest,
    "SVC": _svc,
    "StandardScaler": _standard_scaler,
}
