"""Public sources that differ in rate and in labels, and that number their subjects alike."""

import numpy as np
import pytest

import harcube
from harcube.errors import InputError

SWING_HZ = {"walking": 2, "running": 4, "trot": 4, "biking": 6}
SOURCES = {
    "home": (25, ("walking", "running")),
    "lab": (60, ("running", "biking", "walking")),
    "park": (40, ("walking", "trot")),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Activities differ only in their rhythm, so a source left at its own rate would be mislabelled."""
    folder, rng = tmp_path_factory.mktemp("sources"), np.random.default_rng(0)
    for name, (rate_hz, activities) in SOURCES.items():
        (folder / name).mkdir()
        for subject in ("s1", "s2"):
            labels = np.repeat(activities, 10 * rate_hz)
            time = np.arange(len(labels)) / rate_hz
            swing = 3 * np.sin(2 * np.pi * time * [SWING_HZ[label] for label in labels] + 0.4)
            acc = swing[:, None] + rng.normal(0, 0.02, (len(time), 3)) + [0, 0, 9.81]
            rows = zip(time, acc, labels, strict=True)
            lines = [f"{t:.6f},{x:.4f},{y:.4f},{z:.4f},{subject},{label}\n" for t, (x, y, z), label in rows]
            (folder / name / f"{subject}.csv").write_text(
                "time,acc_x,acc_y,acc_z,subject,label\n" + "".join(lines), encoding="utf-8"
            )

    def run(*names, **study):
        recipe = {"features": "extended", "classifier": "knn", "classifier.n_neighbors": 1, "scaling": "none"}
        study["recipe"] = recipe | study.get("recipe", {})
        study["data"] = {"public": {"sources": list(SOURCES)}} | study.get("data", {})
        data = [folder / name for name in names]
        return harcube.run(study, data, workspace=folder / "workspace", inline=True, progress=False)

    return run


@pytest.fixture(scope="module")
def cube(run):
    return run("home", "lab", factors={"protocol": ["loso", "leave_dataset_out"]})


def windows_by_fold(cell):
    return cell.confusion.sum(["true", "predicted"], skipna=False).dropna("fold").to_series().to_dict()


def test_subjects_of_the_same_name_stay_apart(cube):
    assert windows_by_fold(cube.sel(protocol="loso")) == dict.fromkeys(
        ["home/s1", "home/s2", "lab/s1", "lab/s2"], 18
    )
    assert not cube.flatters.any()


def test_each_dataset_is_held_out_at_the_lowest_rate(cube):
    cell = cube.sel(protocol="leave_dataset_out")
    assert windows_by_fold(cell) == {"home": 36, "lab": 36}
    assert cell.accuracy == 1
    assert any("brought to the lowest: 25 Hz" in note for note in cube.attrs["notes"])


def test_only_the_activities_of_every_source_count(cube):
    assert list(cube.true.values) == ["running", "walking"]
    assert "Left out, since not every source has them: biking." in cube.attrs["notes"]


def test_a_merge_joins_labels_that_sources_spell_differently(run):
    merge = {"running": ["running", "trot"]}
    cube = run("park", "home", data={"merge": merge}, recipe={"protocol": "leave_dataset_out"})
    assert list(cube.true.values) == ["running", "walking"]
    assert (cube.n_windows, cube.accuracy) == (72, 1)


def test_one_source_cannot_stand_on_both_sides(run):
    with pytest.raises(InputError, match="twice"):
        run("home", "home", recipe={"protocol": "leave_dataset_out"})


def test_a_listed_activity_that_one_source_lacks_is_noted(run):
    cube = run("home", "lab", data={"activities": ["walking", "biking"]})
    assert "home has no biking, which other sources have." in cube.attrs["notes"]
