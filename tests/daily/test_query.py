from datetime import timedelta
from pathlib import Path

import pytest

from harcube.storage.cubes import publish
from harcube.storage.workspace import DEFAULT_WORKSPACE, Workspace
from tests.daily.cohorts import MONDAY, cube_of, given


@pytest.fixture
def query(cli):
    """Ann walks 1,000 and 2,000 steps on two valid days, and Bo 600 on a valid day and 100 on a short one."""
    days = [("ann", 0, 10, 3600), ("ann", 1, 20, 3600), ("bo", 1, 6, 3600), ("bo", 2, 1, 60), ("cy", 0, 1, 5)]
    files = [
        given(
            ("walking", 60 * minutes, 100),
            ("still", rest_s),
            name=f"{who}/{day}.csv",
            start=MONDAY + timedelta(days=day),
        )
        for who, day, minutes, rest_s in days
    ]
    cube = cube_of(*files, valid_hours=1).assign_attrs(created="2025-06-01T00:00:00")
    publish(Workspace(DEFAULT_WORKSPACE), cube, "identity", [])

    def picked(*arguments, columns):
        rows = cli("query", "trial", *arguments, "--json").json["rows"]
        return [tuple(row[name] for name in columns.split()) for row in rows]

    return picked


def test_a_cohort_is_sliced_and_averaged_over_valid_days(cli, query):
    assert query("--where", "valid=false", columns="subject date steps") == [
        ("bo", "2025-05-07", 100),
        ("cy", "2025-05-05", 100),
    ]
    assert query("--by", "subject", columns="subject days steps") == [("ann", 2, 1500), ("bo", 1, 600)]
    assert query("--by", "weekday", "--metric", "steps", "--top", "1", columns="weekday steps") == [
        ("Tue", 1300)
    ]
    assert query("--by", "activity", columns="activity minutes") == [
        ("still", 60),
        ("walking", 12),
        ("running", 0),
    ]
    assert query("--by", "hour", "--where", "hour=0,5", columns="hour days hourly_steps") == [
        (0, 3, 1200),
        (5, 3, None),
    ]
    assert query("--by", "valid", "--where", "date=2025-05-05", columns="valid steps") == [
        (True, 1000),
        (False, 100),
    ]
    assert "No valid day" in cli("query", "trial", "--by", "day", "--where", "subject=cy").out
    assert "2025-05-07" in cli("query", "trial").out
    assert "'ann'" in cli("query", "trial", "--where", "subject=an", code=2).err
    assert "'steps'" in cli("query", "trial", "--metric", "step", code=2).err
    assert "3 of 5" in Path(cli("report", "trial", "--json").json["report"]).read_text(encoding="utf-8")
