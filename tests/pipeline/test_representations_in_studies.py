"""Learned representations and rejection, as the engine runs them."""

import re
from functools import cache, wraps
from pathlib import Path

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import harcube
from harcube.classifiers.rejection import Rejector
from harcube.errors import InputError
from harcube.evaluation.evaluate import evaluate
from harcube.evaluation.index import index_windows
from harcube.evaluation.tally import Tally
from harcube.features import codebook_kernels
from harcube.features.analytical import AnalyticalTransform
from harcube.features.codebook import Codebook
from harcube.features.extract import as_windows, extract
from harcube.pipeline.chain import RecipeModel
from harcube.recipes.recipe import Part
from harcube.selection.reduction import Reduction
from harcube.signals.recording import Recording
from harcube.signals.stream import segment_windows
from harcube.studies.resolve import cell_settings, resolve
from harcube.studies.study import load_study
from tests.contracts import toy_windows
from tests.tables import write_subjects

MANUAL = (Path(__file__).parents[2] / "docs" / "representations.md").read_text(encoding="utf-8")
RATE_HZ = 20.0
SECONDS = {"standing": 16, "shaking": 8, "walking": 24, "tapping": 8, "running": 16}
PACE_HZ = {"standing": 0, "shaking": 7, "walking": 1, "tapping": 5, "running": 3}
SMALL_CODEBOOK = {"features": "codebook", "words": 6, "subsequence": 8}
REJECTING = {"rejection": "ocsvm", "unknown": "shaking", "activity": "standing+walking+running"}
STUDY = load_study(
    {
        "selectors": {"own_lda": {"class": "sklearn.discriminant_analysis.LinearDiscriminantAnalysis"}},
        "recipes": {"means": {"features": "fs1"}, "spectra": {"features": "fs5"}},
    }
)


def recording(subject, position, scale):
    """Every activity in turn without a gap: a sine that is the stronger the faster it is."""
    rng = np.random.default_rng([subject, scale])
    labels = np.repeat(np.arange(len(SECONDS)), [int(scale * s * RATE_HZ) for s in SECONDS.values()])
    pace_hz = np.array(list(PACE_HZ.values()))[labels, None]
    phase = 2 * np.pi * np.cumsum(pace_hz * rng.normal(1, 0.1, pace_hz.shape), axis=0) / RATE_HZ
    acc = pace_hz * np.sin(phase + np.arange(3)) + rng.normal([0, 0, 9.81], 0.3, (len(labels), 3))
    sensors = {"acc": acc, "gyro": rng.normal(0, 0.3, acc.shape)}
    who = {"subject": str(subject), "position": position}
    return Recording("walk", *who.values(), RATE_HZ, sensors, labels, tuple(SECONDS), attributes=who)


RECORDINGS = [recording(subject, *place) for subject in range(3) for place in (("pocket", 2), ("hand", 1))]


@cache
def inputs_of(spec, sensors, part_json):
    batches = [w for r in RECORDINGS for w in segment_windows(r, r.segments[0], spec, sensors)]
    windows = as_windows(spec, {name: np.concatenate([batch[name] for batch in batches]) for name in sensors})
    return extract(part_json and Part.model_validate_json(part_json), windows)


class InMemory:
    def inputs(self, recipe, *, copy=0, pooled=False):
        part = None if recipe.takes_windows else recipe.features[0].model_dump_json()
        return inputs_of(recipe.signal, recipe.sensors, part)


def cell_of(**settings):
    return resolve(STUDY, {"classifier": "gnb", **settings}, RATE_HZ)


def index_of(**settings):
    return index_windows(RECORDINGS, cell_of(**settings).recipe.signal)


def outcome_of(status="ok", **settings):
    (outcome,) = evaluate([cell_of(**settings)], index_of(**settings), lambda rotation: InMemory())
    assert outcome.status == status, outcome.reason
    return outcome


@pytest.fixture
def calls(monkeypatch):
    """Starts a list of a function's calls, each as its arguments, keywords and result."""

    def watch(owner, name):
        seen, original = [], getattr(owner, name)

        @wraps(original)
        def watched(*arguments, **keywords):
            seen.append((arguments, keywords, original(*arguments, **keywords)))
            return seen[-1][2]

        monkeypatch.setattr(owner, name, watched)
        return seen

    return watch


@pytest.mark.parametrize(
    ("virtual", "channels"),
    [("none", 3), (False, 3), ("magnitude", 4), (["std", "inclination"], 8), ("all", 12), (True, 12)],
)
def test_virtual_sensors_are_levels(virtual, channels):
    outcome = outcome_of(features="transform", dimensions=2, virtual=virtual, protocol="random_split")
    assert outcome.measures["n_inputs"] == 2 * len(outcome.details["components"]) == 2 * channels


def test_a_misspelt_virtual_sensor_is_refused_before_any_work():
    with pytest.raises(InputError, match="Did you mean 'magnitude'"):
        cell_of(features="transform", virtual="std+magnitdue")


@pytest.mark.parametrize("key", ["subset", "features.subset"])
def test_subsets_of_the_statistical_set(calls, key):
    fits = calls(RecipeModel, "fit")
    outcome_of(features="statistical", order=2, protocol="random_split", **{key: "autoregressive"})
    assert fits[0][2].feature_names_ == tuple(f"acc_{a}.autoregression.{n}" for a in "xyz" for n in (1, 2))


def test_a_subset_that_the_sensors_cannot_give_is_skipped():
    outcome = outcome_of("skipped", features="statistical", subset="autoregressive", sensors="gyro")
    assert "nothing for gyro" in outcome.reason


@pytest.mark.parametrize("overlap", [0.5, 0.75])
def test_a_fold_assigns_each_training_subsequence_once(calls, overlap):
    assignments = calls(codebook_kernels, "soft_histograms")
    outcome_of(**SMALL_CODEBOOK, strategy="appended", overlap=overlap)
    (windows, *_), _, assigned = assignments[0]
    subsequences = np.lib.stride_tricks.sliding_window_view(windows[:, 0], 8, axis=1)[:, ::2].reshape(-1, 8)
    assert assigned == len(np.unique(subsequences, axis=0)) < 0.7 * len(subsequences)


def test_training_is_balanced_over_classes_and_positions_and_scored_on_each(calls):
    fits, index = calls(RecipeModel, "fit"), index_of()
    outcome = outcome_of(features="transform", balance="classes_and_positions")
    for (_, training, y, _), _, _ in fits:
        in_hand = index.attribute("position")[training.rows] == "hand"
        # The rarest pair is 8 s in the hand, from two people: 7 windows each.
        assert np.bincount(2 * y + in_hand).tolist() == [14] * 10
    tested = {position: np.sum(matrix, axis=1).tolist() for position, matrix in outcome.by_position.items()}
    assert tested == {
        position: [3 * (scale * SECONDS[activity] - 1) for activity in outcome.labels]
        for position, scale in (("pocket", 2), ("hand", 1))
    }


def test_windows_may_reach_a_third_into_the_next_activity():
    # Windows are 0.5 s apart, so one on each side of each of the 24 borders is three quarters pure.
    strict, lenient = (outcome_of(features="fs1", overlap=0.75, purity=p) for p in (1.0, 0.66))
    added = dict(zip(strict.labels, (lenient.confusion - strict.confusion).sum(axis=1).tolist(), strict=True))
    assert added == {"standing": 6, "shaking": 12, "walking": 12, "tapping": 12, "running": 6}


@pytest.mark.parametrize(
    "settings",
    [
        {"features": "fs3"},
        {"features": "fs3", "selector": "gain_ratio", "n_features": 4},
        {"features": "transform"},
        {"features": "transform", "reduction": "lda"},
        {**SMALL_CODEBOOK, "words": 16, "sigma": 2.0, "scaling": "none"},
        {"features": "statistical"},
        {"features": "fs3", "classifier": "weighted_average", "members": "means+spectra"},
        {"features": "fs3", "smoothing": "majority"},
    ],
    ids=lambda settings: "-".join(map(str, settings.values())),
)
def test_any_recipe_rejects_without_examples_of_outliers(settings):
    outcome = outcome_of(**REJECTING, **settings)
    rejected = outcome.confusion[:, -1] / outcome.confusion.sum(axis=1)
    assert outcome.labels == ["standing", "walking", "running", "unknown"]
    assert rejected[:-1].mean() < 0.1
    assert rejected[-1] > 0.8


@pytest.mark.parametrize("protocol", ["loso", "random_split"])
def test_unknown_activities_never_train_and_outliers_are_never_tested(calls, protocol):
    settings = {**REJECTING, "outliers": "tapping", "purity": 0.66, "overlap": 0.75, "protocol": protocol}
    fits, index = calls(RecipeModel, "fit"), index_of(**settings)
    tests = calls(Tally, "add")
    outcome_of(features="fs1", **settings)
    share, subject = dict(zip(index.activities, index.shares.T, strict=True)), index.attribute("subject")
    for ((_, training, *_), keywords, _), ((_, fold, *_), _, _) in zip(fits, tests, strict=True):
        outliers = keywords["outliers"].rows
        assert not share["shaking"][training.rows].any()
        assert not share["tapping"][training.rows].any()
        assert not share["shaking"][outliers].any()
        assert share["tapping"][outliers].min() > 0.66
        assert not share["tapping"][fold.test].any()
        assert share["shaking"][fold.test].any()
        assert protocol != "loso" or not np.isin(subject[outliers], subject[fold.test]).any()


@pytest.mark.parametrize(
    ("settings", "relearns"),
    [
        ({"features": "statistical"}, True),
        ({"features": "statistical", "outliers": "tapping"}, True),
        ({"features": "transform", "reduction": "lda"}, True),
        ({"features": "fs3", "selector": "own_lda"}, True),
        ({"features": "statistical", "reduction": "pca"}, False),
        ({"features": "fs3", "selector": "gain_ratio"}, False),
    ],
)
def test_the_threshold_comes_from_people_that_a_projection_by_labels_has_not_seen(calls, settings, relearns):
    fits, projections = calls(Rejector, "fit"), calls(LinearDiscriminantAnalysis, "fit")
    outcome_of(**REJECTING, **settings, protocol="random_split")
    (((_, _, y), keywords, _),) = fits
    groups = keywords["groups"]
    sizes = {len(arguments[1]) for arguments, _, _ in projections}
    assert sizes == ({len(y), *(len(y) - np.bincount(groups))} if relearns else set())


@pytest.fixture
def data(tmp_path):
    return write_subjects(tmp_path / "data", seconds=6, activities={"standing": 0.1, "walking": 1.0})


def test_the_built_in_study_fits_each_representation_once_a_fold_and_draws_it(calls, data, tmp_path):
    fits = [calls(kind, "fit") for kind in (AnalyticalTransform, Codebook, Reduction)]
    overrides = {"factors.protocol": "loso"}
    cube = harcube.run(
        "representations", data, workspace=tmp_path / "work", overrides=overrides, inline=True, progress=False
    )
    assert cube.attrs["cells"]["computed"] == 6
    assert [len(own) for own in fits] == [3, 3, 3]
    page = Path(cube.attrs["report"]).read_text(encoding="utf-8")
    assert all(
        text in page
        for text in ("Learned components", ">gyro_x<", "Codeword use of acc", "Codewords of gyro")
    )


@pytest.mark.parametrize("length", [32, 48, 64, 96])
def test_a_window_of_the_codebook_sweep_holds_32_subsequences_and_moves_by_8(length):
    study = load_study("codebook-sweep")
    signal = resolve(study, cell_settings(study, {"recipe": f"length_{length}"}), 50.0).recipe.signal
    assert (signal.size, signal.step) == ((32 - 1) * 2 + length, 8 * 2)


def test_the_pipelines_of_the_manual_work_alone():
    axes = [0, 1, 2, 4, 5, 6]
    (X, y), (new, labels) = toy_windows(), toy_windows(seed=1)
    got = {"X": X[:, axes], "y": y}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], got)
    assert all(model.score(new[:, axes], labels) > 0.9 for model in got["models"])
    assert got["is_unknown"].mean() < 0.1
    assert got["guard"].predict(5 * new[:, axes]).all()
