import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.ensemble import StackingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import harcube
from harcube.errors import InputError
from harcube.pipeline.ensembles import Stacking, WeightedAverage, _Ensemble
from harcube.recipes.parts import CLASSIFIERS
from tests.contracts import ClassifierContract, toy_table

MEMBERS = [("bayes", GaussianNB()), ("tree", DecisionTreeClassifier(random_state=0))]
FOLDS = StratifiedKFold(4, shuffle=True, random_state=0)
both = pytest.mark.parametrize("kind", [WeightedAverage, Stacking])


class TestWeightedAverage(ClassifierContract):
    def make(self):
        return WeightedAverage([*MEMBERS, ("svm", SVC())], 3)


class TestStacking(ClassifierContract):
    def make(self):
        return Stacking([*MEMBERS, ("svm", SVC())], 3)


def noisy(classes):
    table, labels = toy_table()
    return table + np.random.default_rng(1).normal(0, 3, table.shape), labels % classes


def test_weights_follow_equations_29_to_31():
    X, y = noisy(2)
    held_out = [
        cross_val_predict(member, X, y, cv=FOLDS, method="predict_proba")[:, 1] for _, member in MEMBERS
    ]
    sizes = np.abs(LogisticRegression().fit(np.transpose(held_out), y).coef_[0])
    model = WeightedAverage(MEMBERS, 4).fit(X, y)
    np.testing.assert_allclose(model.weights_, sizes / sizes.sum())
    opinions = [member.predict_proba(X) for member in model.members_]
    np.testing.assert_allclose(model.predict_proba(X), np.average(opinions, axis=0, weights=sizes))


@pytest.mark.parametrize("classes", [2, 3])
def test_stacking_equals_scikit_learn(classes):
    X, y = noisy(classes)
    expected = StackingClassifier(MEMBERS, LogisticRegression(), cv=FOLDS).fit(X, y).predict_proba(X)
    found = Stacking(MEMBERS, 4, top=LogisticRegression()).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("top", [name for name, kind in CLASSIFIERS.items() if kind.takes == "table"])
def test_any_built_in_classifier_can_be_the_top(top):
    model = Stacking(MEMBERS, 2, top=top).fit(*toy_table())
    assert type(model.top_).__name__ == CLASSIFIERS[top].target.rpartition(".")[2]
    assert model.score(*toy_table(seed=1)) > 0.85


@pytest.mark.parametrize("top", ["smv", "cnn_a", "stacking", 3, None])
def test_a_top_that_takes_no_table_is_refused(top):
    with pytest.raises(InputError, match="top classifier"):
        Stacking(MEMBERS, top=top).fit(*toy_table())


def test_a_study_polls_the_members_once_for_all_its_ensembles(tmp_path, monkeypatch):
    study = {
        "data": {"first_seconds": 10, "subjects": [1, 2, 3, 4], "positions": ["wrist"]},
        "recipe": {"members": "a+b", "protocol": "group_kfold", "folds": 2},
        "recipes": {"a": {"classifier": "gnb"}, "b": {"classifier": "knn", "features": "fs1"}},
    }
    calls, fit_members = [], _Ensemble._fit_members
    monkeypatch.setattr(_Ensemble, "_fit_members", lambda *args: calls.append(1) or fit_members(*args))

    def confusion(workspace, *classifiers):
        table = study | {"factors": {"classifier": list(classifiers)}}
        cube = harcube.run(table, workspace=tmp_path / workspace, inline=True, progress=False)
        assert (cube.status == "ok").all()
        return cube.confusion.sel(classifier="stacking")

    together = confusion("together", "weighted_average", "stacking")
    assert len(calls) == 2
    np.testing.assert_array_equal(together, confusion("alone", "stacking"))


def test_a_member_that_only_memorises_gets_little_weight():
    assert WeightedAverage(MEMBERS).fit(*noisy(3)).weights_[1] < 0.25


class Rows:
    def __init__(self, people):
        self.people = people

    def __len__(self):
        return len(self.people)

    def __getitem__(self, rows):
        return Rows(self.people[rows])

    def __array__(self, *args, **kwargs):
        raise AssertionError("X was converted")


class OnlyForStrangers(BaseEstimator):
    def fit(self, X, y, groups):
        np.testing.assert_array_equal(groups, X.people)
        self.known_ = set(groups)
        return self

    def predict(self, X):
        assert not self.known_ & set(X.people)
        return X.people % 2


@both
def test_x_is_left_alone_and_inner_folds_split_by_group(kind):
    people = np.arange(60) % 6
    model = kind([("only", OnlyForStrangers())]).fit(Rows(people), people % 2, groups=people)
    assert model.predict(Rows(np.array([10, 11]))).tolist() == [0, 1]


@both
@pytest.mark.parametrize("classes", [2, 3])
def test_a_class_that_only_one_group_has(kind, classes):
    X, y = toy_table()
    y %= classes
    groups = np.where(y == 0, 9, np.arange(len(y)) % 4)
    assert kind([*MEMBERS, ("svm", SVC())]).fit(X, y, groups).predict_proba(X).shape == (180, classes)


@both
def test_bad_parameters(kind):
    with pytest.raises(InputError, match="members"):
        kind([GaussianNB()]).fit(*toy_table())
    with pytest.raises(InputError, match="folds"):
        kind(MEMBERS, 1).fit(*toy_table())
