from datetime import timedelta

import pytest

from harcube.report.cohort import render
from tests.browser import PHONE_WIDTH, overflows
from tests.daily.cohorts import MONDAY, cube_of, given

DAY = (("gap", 8 * 3600), ("walking", 3000, 100), ("still", 11 * 3600))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    files = [
        given(*DAY, name=f"{person}/{day}.csv", start=MONDAY + timedelta(days=day), **faults)
        for person, days, faults in (("ann", 14, {}), ("<b>bo", 1, {"wrong_scale": (0, 40_000)}))
        for day in range(days)
    ]
    files.append(given(*[("walking", 10, 120), ("gap", 10)] * 6, name="cy/0.csv"))
    path = tmp_path_factory.mktemp("cohort") / "report.html"
    path.write_text(render(cube_of(*files, errors={"dee/0.csv": "It is empty."})), encoding="utf-8")
    return path


def test_the_page_says_who_needs_attention_and_why(report, open_page):
    page = open_page(report)
    assert page.locator(".big").all_inner_texts() == ["3", "15 of 16", "5,000"]
    assert page.locator("#attention td").all_inner_texts() == [
        *("<b>bo", "the accelerometer's scale is wrong on 2025-05-05"),
        *("cy", "0 of 1 days are valid"),
        *("dee/0.csv", "It is empty."),
    ]
    assert [page.locator(f".calendar .{kind}").count() for kind in ("valid", "invalid", "fault")] == [
        15,
        1,
        1,
    ]
    assert page.locator(".calendar .invalid").get_attribute("title").startswith("2025-05-05: 240 steps")
    assert "10 s in every 20" in page.inner_text("#days")
    heights = [bar.bounding_box()["height"] for bar in page.locator(".rhythm i").all()]
    assert [hour for hour, height in enumerate(heights) if height > 1] == [8]


def test_the_page_fits_a_phone(report, open_page):
    assert not overflows(open_page(report, width=PHONE_WIDTH))


def test_a_cohort_without_a_valid_day_has_a_page():
    assert "0 of 1" in render(cube_of(given(("still", 60))))
