"""Swap a scikit-learn estimator for its compiled twin."""

from typing import Any

from harcube.classifiers.fast.svm import FastSVC  # keyed with its part
from harcube.classifiers.fast.trees import FastForestClassifier, FastTreeClassifier  # keyed with its part
from harcube.errors import InputError

_TWINS: dict[str, Any] = {
    "DecisionTreeClassifier": FastTreeClassifier,
    "RandomForestClassifier": FastForestClassifier,
    "SVC": FastSVC,
}
_NO_EFFECT_ON_RESULT = {"n_jobs", "verbose", "random_state", "shrinking"}


def accelerate(estimator: Any) -> Any:
    """The unfitted twin of `estimator` if there is one that supports all its parameters, else `estimator`.

    A twin has `backend == "harcube"`. It takes no sample weights and no missing values.
    """
    kind = type(estimator)
    if not kind.__module__.startswith("sklearn.") or kind.__name__ not in _TWINS:
        return estimator
    twin = _TWINS[kind.__name__]()
    defaults = kind().get_params()
    supported = twin.get_params()
    for name, value in estimator.get_params().items():
        is_default = type(value) is type(defaults[name]) and value == defaults[name]
        if name in supported:
            twin.set_params(**{name: value})
        elif not is_default and name not in _NO_EFFECT_ON_RESULT:
            return estimator
    try:
        twin._check_parameters()
    except InputError:
        return estimator
    return twin
