"""Sections 5.1 and 5.7 of Saeedi and El-Sheimy (2015)."""

import numpy as np
import pytest
from sklearn.metrics import confusion_matrix, precision_recall_fscore_support

import harcube
from harcube.evaluation.index import selected
from harcube.evaluation.metrics import f_measure
from harcube.recipes.recipe import Selection
from harcube.signals.recording import UNLABELLED, Recording
from tests.tables import write_subjects


def labelled_samples(bouts, **selection):
    labels = np.repeat(*zip(*bouts, strict=True))
    recording = Recording("r", "s", "p", 2.0, {"acc": np.ones((len(labels), 3))}, labels, ("a", "b"))
    return np.flatnonzero(selected([recording], Selection(**selection))[0].labels != UNLABELLED).tolist()


def test_each_bout_loses_both_ends_but_keeps_its_middle_half():
    found = labelled_samples([(0, 60), (1, 8), (0, 40)], trim_seconds=5)
    assert found == [*range(10, 50), *range(62, 66), *range(78, 98)]


def test_the_first_seconds_count_from_the_trimmed_start():
    assert labelled_samples([(0, 60)], trim_seconds=5, first_seconds=3) == [*range(10, 16)]


def test_a_study_trims_and_is_judged_by_the_f_measure(tmp_path):
    data = write_subjects(tmp_path / "data", ("s1", "s2"))
    study = {"metric": "f_measure", "recipe": {"classifier": "gnb"}}

    def run(seconds):
        overrides = {"data.trim_seconds": seconds}
        return harcube.run(study, data, workspace=tmp_path / "work", overrides=overrides, inline=True)

    # Two subjects and three activities of 12 s, in windows of 2 s that are 1 s apart.
    assert run(0).n_windows == 6 * 11
    assert (cube := run(2)).n_windows == 6 * 7
    assert cube.f_measure.item() == pytest.approx(f_measure(cube.confusion.sum("fold").values))
    with pytest.raises(harcube.InputError, match="trim_seconds"):
        run(-1)


def test_the_f_measure_of_a_worked_case():
    # Precision (3/3 + 4/5) / 2 = 0.9 and recall (3/4 + 4/4) / 2 = 0.875. Macro F1 is 0.873.
    assert f_measure(np.array([[3, 1], [0, 4]])) == pytest.approx(2 * 0.9 * 0.875 / 1.775)
    np.testing.assert_array_equal(f_measure(np.array([[[0, 2], [2, 0]], [[0, 0], [0, 0]]])), [0, np.nan])


@pytest.mark.parametrize("seed", range(5))
def test_the_f_measure_agrees_with_scikit_learns_means_where_classes_are_absent(seed):
    rng = np.random.default_rng(seed)
    true = rng.integers(0, 4, 40)
    predicted = rng.integers(1, 5, 40)
    precision, recall, *_ = precision_recall_fscore_support(true, predicted, average="macro", zero_division=0)
    found = f_measure(confusion_matrix(true, predicted, labels=range(6)))
    assert found == pytest.approx(2 * precision * recall / (precision + recall))
