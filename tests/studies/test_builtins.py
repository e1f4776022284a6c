import math
import shutil

import pytest

import harcube
from harcube.studies.builtins import builtin_names
from harcube.studies.study import load_study

# Small enough for a test. The levels, and so the code that runs, are the study's own.
SMALL = {"data.first_seconds": 8, "data.subjects": ["01", "02", "03"]}
ONE_OF_EBNERS = {"recipe.folds": 2, "factors.position": "pocket", "factors.window_s": 3.0}
LESS = {
    "classifier-tuning": {"recipe.protocol": "random_split", "recipe.position": "pocket"},
    "dependency-tests": {"factors.overlap": 0.5, "factors.classifier": "dt"},
    "selection-rates": {"data.subjects": ["01", "02"], "factors.protocol": ["loso", "person_blocked"]},
    "parameter-space": {"recipe.folds": 2, "factors.position": "pocket"},
    "walking-cnn": {"factors.recipe": ["vertical", "norm_oversampled"], "recipe.folds": 2},
    "walking-selection": {"recipe.folds": 2, "factors.classifier": "svm"},
    "placement": {"recipe.folds": 2, "factors.target": "both"},
    "transform-sweep": ONE_OF_EBNERS | {"factors.dimensions": 5},
    "virtual-sensors": {"recipe.folds": 2, "factors.position": "pocket"},
    "codebook-sweep": {
        "recipe.folds": 2,
        "factors.position": "pocket",
        "factors.words": 16,
        "factors.sigma": 0.5,
    },
    "cepstrum-sweep": ONE_OF_EBNERS | {"factors.growth": 2.0},
    "autoregression-sweep": ONE_OF_EBNERS,
    "statistical-sweep": ONE_OF_EBNERS | {"factors.dimensions": 7},
}


@pytest.mark.parametrize("name", builtin_names("study"))
def test_every_built_in_study_runs_on_simulated(name, tmp_path_factory):
    workspace = tmp_path_factory.getbasetemp() / "built-in-workspace"
    overrides = SMALL | LESS.get(name, {})
    cube = harcube.run(
        name, "simulated", workspace=workspace, overrides=overrides, inline=True, progress=False
    )
    assert cube.attrs["cells"]["failed"] == 0, set(cube.reason.values.flat)
    assert cube.attrs["description"] and cube.attrs["simulated"]
    assert (cube.f1_macro.notnull() == (cube.status == "ok")).all() and (cube.status == "ok").mean() > 0.3


@pytest.fixture(scope="module")
def little_dsads(real_data, tmp_path_factory):
    """The first ten seconds of each activity of three people."""
    folder = tmp_path_factory.mktemp("real") / "dsads"
    for path in (real_data / "dsads").glob("data/a*/p[123]/s0[12].txt"):
        copy = folder / path.relative_to(real_data / "dsads")
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)
    return folder


@pytest.mark.xdist_group("real built-in studies")
@pytest.mark.parametrize("name", builtin_names("study"))
def test_every_built_in_study_runs_on_real_recordings(name, little_dsads):
    """A few cells of each: the test above runs them all, and this one meets real values."""
    overrides = {"data.positions": ["torso", "right_leg"], "recipe.folds": 2}
    cells = math.prod(len(levels) for levels in load_study(name).factors.values())
    cube = harcube.run(
        name,
        little_dsads,
        workspace=little_dsads.parent / "workspace",
        overrides=overrides | {"feature_ranking": False},
        fraction=min(1 / cells, 0.1),
        inline=True,
        progress=False,
    )
    assert cube.attrs["cells"]["failed"] == 0, set(cube.reason.values.flat)
    assert cube.accuracy.max() > 1 / cube.sizes["true"]
