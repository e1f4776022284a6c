import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import OneClassSVM

from harcube.classifiers.rejection import Rejector
from harcube.errors import InputError, UnavailableError
from harcube.selection.reduction import Reduction
from tests.contracts import EstimatorContract, toy_table


class TestRejector(EstimatorContract):
    method = "decision_function"

    def make(self):
        return Rejector()


def people(count, windows, seed):
    """Each person's windows lie close together, so a person seen in training is easy to accept."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(count), windows)
    return rng.normal(size=(count, 8))[groups] + rng.normal(0, 0.2, (len(groups), 8)), groups


def test_scores_are_those_of_a_one_class_svm():
    table, new = toy_table()[0], toy_table(seed=1)[0]
    rejector, machine = Rejector(gamma=0.1).fit(table), OneClassSVM(gamma=0.1, nu=0.1, tol=1e-6).fit(table)
    density = np.exp(rejector.threshold_ - rejector.decision_function(new))
    np.testing.assert_allclose(density, machine.score_samples(new) / machine.dual_coef_.sum(), atol=2e-4)


@pytest.mark.parametrize("rate", [0.02, 0.2])
def test_meets_the_false_rejection_rate_without_outliers(rate):
    pipeline = make_pipeline(MinMaxScaler(), Rejector(false_rejection=rate)).fit(*toy_table(2400))
    new = toy_table(3000, seed=1)[0]
    assert pipeline.predict(new).mean() == pytest.approx(rate, rel=0.35)
    assert pipeline.predict(new + 6).all()


def test_groups_make_the_rate_hold_for_new_people():
    (table, groups), (new, _) = people(300, 5, 0), people(1000, 1, 1)
    by_person = Rejector(false_rejection=0.1, gamma=0.5).fit(table, groups=groups)
    assert by_person.predict(new).mean() == pytest.approx(0.1, abs=0.04)
    assert Rejector(false_rejection=0.1, gamma=0.5).fit(table).predict(new).mean() > 0.3


def test_refit_makes_the_rate_hold_on_features_learned_from_the_labels():
    rng, labels = np.random.default_rng(0), np.arange(600) % 3
    raw, new = rng.normal(size=(2, 600, 200)) + 5 * np.eye(3, 200)[labels]
    lda = Reduction().fit(raw, labels)

    def rejected(**options):
        return Rejector().fit(lda.transform(raw), labels, **options).predict(lda.transform(new)).mean()

    assert rejected() > 0.15
    assert rejected(refit=lambda mask: Reduction().fit(raw[mask], labels[mask]).transform(raw)) < 0.08
    with pytest.raises(InputError, match="600 windows"):
        rejected(refit=lambda mask: raw[mask])


def test_outliers_tune_gamma():
    def rings(radii, seed):
        rng = np.random.default_rng(seed)
        angle, radius = rng.uniform(0, 2 * np.pi, 900), rng.choice(radii, 900) + rng.normal(0, 0.01, 900)
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])

    known, between = rings([1.0, 1.16], 0), rings([1.08], 1)
    tuned, plain = Rejector().fit(known, outliers=rings([1.08], 2)), Rejector().fit(known)
    assert tuned.predict(between).mean() > max(0.9, plain.predict(between).mean())
    assert tuned.predict(rings([1.0, 1.16], 3)).mean() < 0.1


def test_far_rows_keep_a_finite_order():
    scores = Rejector().fit(toy_table()[0]).decision_function(np.outer([1e2, 1e4, 1e6], np.ones(8)))
    assert 0 < scores[0] < scores[1] < scores[2] < np.inf


def test_identical_rows_and_a_single_subject():
    rejector = Rejector().fit(np.full((20, 2), 0.1), groups=["a"] * 20)
    assert rejector.predict([[0.1, 0.1], [1, 1]]).tolist() == [False, True]


def test_the_model_does_not_grow_with_the_data():
    assert len(Rejector().fit(toy_table(60_000)[0]).vectors_) <= 1500


@pytest.mark.parametrize("settings", [{"false_rejection": 5}, {"false_rejection": 0}, {"gamma": "scale"}])
def test_refuses_bad_settings(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Rejector(**settings).fit(toy_table()[0])


def test_refuses_bad_data():
    table, _ = toy_table()
    with pytest.raises(UnavailableError, match="10 training windows"):
        Rejector().fit(table[:3])
    with pytest.raises(InputError, match="groups"):
        Rejector().fit(table, groups=[1, 2])
    with pytest.raises(InputError, match="3 features"):
        Rejector().fit(table, outliers=table[:, :3])
