"""Features that say nothing score chance, under every protocol and smoother."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from sklearn.naive_bayes import GaussianNB

from harcube.evaluation.evaluate import evaluate
from harcube.evaluation.index import index_windows, joined
from harcube.evaluation.labels import label_windows
from harcube.evaluation.metrics import accuracy
from harcube.evaluation.protocols import make_folds
from harcube.features.extract import Inputs
from harcube.pipeline.chain import RecipeModel
from harcube.pipeline.hmm import HiddenMarkovSmoother
from harcube.recipes.protocol_names import HOLD_OUT, PROTOCOLS
from harcube.signals.recording import Recording
from harcube.signals.spec import SignalSpec
from harcube.studies.factors import builtin_levels
from harcube.studies.resolve import resolve
from harcube.studies.study import load_study

ACTIVITIES = ("sitting", "walking", "running")
SMOOTHERS = builtin_levels()["smoothing"]


@pytest.fixture(scope="module")
def index():
    """Each recording has six bouts of ten windows, with a mixed window between them."""
    spec = SignalSpec(rate_hz=10)
    rng = np.random.default_rng(0)
    indices = []
    for person, place, phone in product("ab", ("bag", "pocket"), range(4)):
        attributes = {"subject": person, "position": place, "dataset": person, "device": f"phone_{phone}"}
        turn = phone % 2 if place == "bag" else 0
        attributes |= {"model": f"model_{phone // 2}", "orientation": f"turn_{turn}"}
        labels = np.repeat(np.tile(rng.permutation(3), 2), 110)
        sensors = {"acc": np.zeros((len(labels), 3))}
        recording = Recording(
            str(phone), person, place, 10, sensors, labels, ACTIVITIES, attributes=attributes
        )
        indices.append(index_windows([recording], spec))
    return joined(indices, spec)


class Table:
    """Noise, plus `signal` times the share of each activity in the window."""

    def __init__(self, index, signal=0.0):
        self.values = np.random.default_rng(1).normal(size=index.shares.shape) + signal * index.shares

    def inputs(self, recipe, *, copy=0, pooled=False):
        return Inputs(self.values, ("a.mean", "b.mean", "c.mean"))


def cell_of(**recipe):
    return resolve(load_study({}), {"classifier": "dt", "folds": 3} | recipe, 10)


def outcome_of(index, table, **recipe):
    (outcome,) = evaluate([cell_of(**recipe)], index, lambda _: table)
    assert outcome.status == "ok", outcome.reason
    return outcome


@pytest.mark.parametrize("smoothing", SMOOTHERS)
@pytest.mark.parametrize("protocol", [*PROTOCOLS, *HOLD_OUT])
def test_noise_scores_chance(index, protocol, smoothing):
    """A full-grown tree knows its training windows by heart, so any leak of them shows."""
    folds = 16 if protocol == "blocked" else 3  # Its cuts must fall inside the bouts for a leak to matter.
    outcome = outcome_of(index, Table(index), protocol=protocol, smoothing=smoothing, folds=folds)
    assert accuracy(outcome.confusion) == pytest.approx(1 / len(outcome.labels), abs=0.08)


@pytest.mark.parametrize("protocol", ["loso", "blocked", "kfold", "random_split"])
def test_smoothing_still_helps_a_weak_classifier(index, protocol):
    table = Table(index, signal=1.0)
    plain, smoothed = (
        accuracy(outcome_of(index, table, classifier="gnb", protocol=protocol, smoothing=name).confusion)
        for name in ("none", "hmm")
    )
    assert smoothed > plain + 0.03


def test_the_vote_is_over_each_window_s_own_held_out_prediction(index):
    """Against a plain loop. Under kfold, mixed windows overlap the training side and have no vote."""
    table = Table(index, signal=1.0)
    recipe = {"classifier": "gnb", "scaling": "none", "protocol": "kfold", "smoothing": "majority"}
    cell = cell_of(**recipe)
    labels = label_windows(index, cell.labelling)
    folds = make_folds(index, labels, cell.split, 0)
    held_out = {}
    for fold in folds:
        model = GaussianNB().fit(table.values[fold.train], labels.codes[fold.train])
        mixed = [row + 1 for row in fold.test if row + 2 in fold.test and labels.codes[row + 1] < 0]
        rows = [*fold.test, *mixed]
        held_out |= dict(zip(rows, model.predict(table.values[rows]), strict=True))
    expected = np.zeros((3, 3), int)
    for row in np.flatnonzero(labels.is_known):
        voters = [
            own for own in range(row, row - 6, -1) if own in held_out and index.run[own] == index.run[row]
        ]
        expected[labels.codes[row], Counter(map(held_out.get, voters)).most_common(1)[0][0]] += 1
    np.testing.assert_array_equal(outcome_of(index, table, **recipe).confusion, expected)


@pytest.mark.parametrize("protocol", ["blocked", "kfold", "random_split"])
def test_a_fold_neither_judges_its_training_windows_nor_learns_others(index, protocol, monkeypatch):
    judged = []
    learned = []
    predict_proba = RecipeModel.predict_proba
    fit = HiddenMarkovSmoother.fit
    monkeypatch.setattr(
        RecipeModel, "predict_proba", lambda m, X: judged.append(X.rows) or predict_proba(m, X)
    )
    monkeypatch.setattr(
        HiddenMarkovSmoother, "fit", lambda h, runs, n: learned.append(runs) or fit(h, runs, n)
    )
    outcome = outcome_of(index, Table(index), protocol=protocol, smoothing="hmm")
    cell = cell_of(protocol=protocol)
    labels = label_windows(index, cell.labelling)
    for fold, rows, runs in zip(make_folds(index, labels, cell.split, 0), judged, learned, strict=True):
        assert set(fold.test) <= set(rows)
        assert not set(fold.train) & set(rows)
        np.testing.assert_array_equal(np.concatenate(runs), labels.codes[fold.train])
    assert any("no held-out prediction" in note for note in outcome.notes) == (protocol == "random_split")
