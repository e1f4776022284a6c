import tracemalloc

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import (
    ExtraTreesClassifier,
    GradientBoostingClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
)
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC, LinearSVC, OneClassSVM
from sklearn.tree import DecisionTreeClassifier

from harcube.errors import InputError
from tests.bundles.files import assert_same_outputs, through_files

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

MODELS = [
    GaussianNB(),
    SVC(),
    SVC(kernel="linear", decision_function_shape="ovo"),
    SVC(kernel="poly", coef0=1.0, break_ties=True),
    SVC(kernel="sigmoid", gamma=0.05),
    LinearSVC(),
    LinearSVC(fit_intercept=False),
    OneClassSVM(nu=0.2),
    DecisionTreeClassifier(random_state=0),
    DecisionTreeClassifier(min_samples_split=999),
    RandomForestClassifier(20, min_samples_leaf=3, class_weight="balanced", random_state=0),
    ExtraTreesClassifier(6, random_state=0),
    GradientBoostingClassifier(n_estimators=5, random_state=0),
    HistGradientBoostingClassifier(max_iter=5),
    KNeighborsClassifier(4),
    KNeighborsClassifier(weights="distance"),
    KNeighborsClassifier(p=1, weights="distance"),
    KNeighborsClassifier(metric="cosine"),
    MLPClassifier((7, 5), max_iter=5, random_state=0),
    MLPClassifier((7,), activation="logistic", max_iter=5, random_state=0),
    LogisticRegression(),
    LinearDiscriminantAnalysis(),
    LinearDiscriminantAnalysis(solver="eigen", shrinkage=0.1, n_components=1),
    LinearDiscriminantAnalysis(solver="lsqr"),
    PCA(3),
    PCA(3, whiten=True),
    StandardScaler(),
    StandardScaler(with_mean=False),
    MinMaxScaler(),
    MinMaxScaler((-1, 1), clip=True),
    make_pipeline(MinMaxScaler(), "passthrough", make_pipeline(PCA(4), SVC())),
]


def overlapping(n, n_classes=4, seed=0):
    """Classes that overlap, so that many windows are close calls."""
    labels = np.arange(n) % n_classes
    table = np.random.default_rng(seed).normal(1, 1, (n, 6))
    table[np.arange(n), labels] += 1.5
    return table, np.array(["walking", "sitting", "lying", "biking"])[labels]


@pytest.mark.parametrize(("n_classes", "dtype"), [(2, np.float64), (4, np.float64), (4, np.float32)])
@pytest.mark.parametrize("template", MODELS, ids=lambda model: type(model).__name__)
def test_a_portable_estimator_gives_what_scikit_learn_gives(template, n_classes, dtype):
    table, labels = overlapping(160, n_classes)
    model = clone(template).fit(table.astype(dtype), labels)
    new = overlapping(300, n_classes, seed=1)[0].astype(dtype)
    assert_same_outputs(through_files(model), model, new, 1e-7 if dtype == np.float64 else 1e-4)


def test_exponential_boosting():
    model = GradientBoostingClassifier(n_estimators=5, loss="exponential").fit(*overlapping(100, 2))
    assert_same_outputs(through_files(model), model, overlapping(50, 2, seed=1)[0])


def test_a_stored_window_takes_all_the_weight():
    table, labels = overlapping(50)
    portable = through_files(KNeighborsClassifier(weights="distance").fit(table, labels))
    assert (portable.predict_proba(table).max(axis=1) == 1).all()


def test_a_value_on_a_threshold_goes_the_same_way():
    tree = DecisionTreeClassifier().fit([[0.0], [1.0]], [0, 1])
    assert_same_outputs(through_files(tree), tree, np.array([[0.5], [0.5 + 1e-9], [0.5 + 1e-6]]))


@pytest.mark.parametrize(
    "template", [SVC(), KNeighborsClassifier(), RandomForestClassifier(20)], ids=["svm", "knn", "forest"]
)
def test_a_large_batch_takes_little_memory(template):
    model = clone(template).fit(*overlapping(1000))
    portable, new = through_files(model), overlapping(12_000, seed=1)[0]
    tracemalloc.start()
    labels = portable.predict(new)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6
    np.testing.assert_array_equal(labels[::40], model.predict(new[::40]))


def test_a_portable_estimator_takes_no_windows_and_refuses_wrong_ones():
    portable = through_files(SVC().fit(*overlapping(40)))
    assert portable.predict(np.empty((0, 6))).shape == (0,)
    with pytest.raises(InputError, match="6 features"):
        portable.predict(np.zeros((1, 5)))
    with pytest.raises(InputError, match="NaN"):
        portable.predict(np.full((1, 6), np.nan))
