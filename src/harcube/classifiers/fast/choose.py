"""Swap a scikit-learn estimator for its compiled version."""

from typing import Any

from harcube.classifiers.fast.boosting import FastBoostingClassifier  # keyed with its part
from harcube.classifiers.fast.svm import FastSVC  # keyed with its part
from harcube.classifiers.fast.trees import FastForestClassifier, FastTreeClassifier  # keyed with its part
from harcube.errors import InputError

_COMPILED: dict[str, Any] = {
    "DecisionTreeClassifier": FastTreeClassifier,
    "HistGradientBoostingClassifier": FastBoostingClassifier,
    "RandomForestClassifier": FastForestClassifier,
    "SVC": FastSVC,
}
_NO_EFFECT_ON_RESULT = {"n_jobs", "verbose", "random_state", "shrinking"}


def accelerate(estimator: Any) -> Any:
    """An unfitted compiled version of `estimator` if one supports all its parameters, else `estimator`.

    A compiled one has `backend == "harcube"`. It takes no sample weights and no missing values.
    """
    kind = type(estimator)
    if not kind.__module__.startswith("sklearn.") or kind.__name__ not in _COMPILED:
        return estimator
    compiled = _COMPILED[kind.__name__]()
    defaults = kind().get_params()
    supported = compiled.get_params()
    for name, value in estimator.get_params().items():
        is_default = type(value) is type(defaults[name]) and value == defaults[name]
        if name in supported:
            compiled.set_params(**{name: value})
        elif not is_default and name not in _NO_EFFECT_ON_RESULT:
            return estimator
    try:
        compiled._check_parameters()
    except InputError:
        return estimator
    return compiled
