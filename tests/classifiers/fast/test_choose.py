import pytest
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from harcube.classifiers.fast.boosting import FastBoostingClassifier
from harcube.classifiers.fast.choose import accelerate
from harcube.classifiers.fast.svm import FastSVC
from harcube.classifiers.fast.trees import FastForestClassifier, FastTreeClassifier


@pytest.mark.parametrize(
    ("estimator", "kind"),
    [
        (RandomForestClassifier(10, max_depth=3, n_jobs=2, random_state=4), FastForestClassifier),
        (DecisionTreeClassifier(criterion="entropy", min_samples_leaf=2), FastTreeClassifier),
        (SVC(C=10, gamma="auto", random_state=1), FastSVC),
        (HistGradientBoostingClassifier(max_iter=5, random_state=1), FastBoostingClassifier),
    ],
)
def test_a_twin_carries_the_parameters(estimator, kind):
    twin = accelerate(estimator)
    assert type(twin) is kind
    assert twin.backend == "harcube"
    assert twin.get_params().items() <= estimator.get_params().items()


class OwnForest(RandomForestClassifier):
    pass


@pytest.mark.parametrize(
    "estimator",
    [
        GaussianNB(),
        ExtraTreesClassifier(),
        OwnForest(),
        RandomForestClassifier(class_weight="balanced"),
        RandomForestClassifier(max_depth=-1),
        DecisionTreeClassifier(ccp_alpha=0.1),
        SVC(kernel="linear"),
        SVC(probability=True),
        HistGradientBoostingClassifier(early_stopping=True),
        HistGradientBoostingClassifier(max_leaf_nodes=None),
        SVC(tol=1e-9),
    ],
)
def test_what_no_twin_supports_is_left_alone(estimator):
    assert accelerate(estimator) is estimator
