"""A path's names come whole, or the path is refused."""

import pytest

from harcube.errors import InputError
from harcube.readers.labels.patterns import PathPattern
from tests.readers.exports.written import PLAIN, read_all, refusal, write


@pytest.mark.parametrize(
    ("pattern", "path", "expected"),
    [
        ("{activity}_*.zip", "push_up_1.zip", ["push_up"]),
        ("{activity}_*.zip", "sit_to_stand_take2.zip", ["sit_to_stand"]),
        ("{activity}_*.zip", "walk_monday.zip", ["walk"]),
        ("{activity}_*.zip", "walk_trial_1.zip", ["walk"]),
        ("{activity}_*.zip", "stairs_up_fast.zip", ["stairs_up"]),
        ("{activity}_*.zip", "push_up_2024-03-04_10-00-00.zip", ["push_up"]),
        ("{activity}-*.zip", "push-up-2024-03-04.zip", ["push-up"]),
        ("{activity}_*_*.zip", "walk_01_left.zip", ["walk"]),
        ("{activity}_*_1.zip", "walk_left_1.zip", ["walk"]),
        ("{activity}*.zip", "walk2.zip", ["walk"]),
        ("{activity}*.zip", "push_up_2.zip", ["push_up"]),
        ("{subject}-{activity}-*", "a-row-1_band_2020-03-09.csv", ["a", "row"]),
        ("{subject}_{activity}.csv", "p1_push_up.csv", ["p1", "push_up"]),
        ("{subject}_{activity}.csv", "sub_01_walk.csv", ["sub_01", "walk"]),
        ("{subject}_{activity}.csv", "anna_stairs_up.csv", ["anna", "stairs_up"]),
        ("{activity}_{subject}.csv", "push_up_p1.csv", ["push_up", "p1"]),
        ("{subject}_{activity}_{trial}.csv", "p1_push_up_3.csv", ["p1", "push_up", "3"]),
        ("{subject}/{subject}_{activity}.csv", "anna_lee/anna_lee_push_up.csv", ["anna_lee", "push_up"]),
        ("{subject}/**/*.csv", "p1/week/day/a.csv", ["p1"]),
    ],
)
def test_names_come_whole(pattern, path, expected):
    assert list(PathPattern(pattern).fields(f"/home/data/{path}", len("/home/data")).values()) == expected


@pytest.mark.parametrize(
    ("pattern", "path"),
    [
        ("{activity}_*.zip", "walking_left_pocket.zip"),
        ("{activity}_*.zip", "level_1_2.zip"),
        ("{activity}_*.zip", "walk_5kmh_1.zip"),
        ("{activity}*.zip", "push_up.zip"),
        ("{subject}_{activity}.csv", "anna_lee_walk.csv"),
        ("{activity}_{position}_*.csv", "walk_left_pocket_1.csv"),
    ],
)
def test_an_open_split_is_refused(pattern, path):
    with pytest.raises(InputError, match="could be"):
        PathPattern(pattern).fields(f"/data/{path}")


def test_the_classes_of_a_folder_stay_apart(tmp_path):
    write(tmp_path, {f"p1/{name}_1.csv": PLAIN for name in ("push_up", "push_press", "sit_up", "sit")})
    found = read_all(tmp_path, pattern="{subject}/{activity}_*.csv")
    assert sorted(one.activities[0] for one in found) == ["push_press", "push_up", "sit_up", "sitting"]
    write(tmp_path / "p1/push_up_wide.csv", PLAIN)
    assert "could be 'push' or 'push_up'" in refusal(tmp_path, pattern="{subject}/{activity}_*.csv")
