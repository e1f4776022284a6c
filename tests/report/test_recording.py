from dataclasses import replace
from datetime import UTC, datetime
from io import BytesIO

import numpy as np
import pytest
from matplotlib.image import imread

from harcube.inference.movement import Trace
from harcube.inference.timeline import Interval, Timeline
from harcube.report.colours import activity_colours
from harcube.report.recording import render
from harcube.report.timeline import draw
from tests.browser import PHONE_WIDTH, overflows
from tests.inference.motions import labelled

MARKUP = '</script></title><img src=x onerror="window.ran=1">' + "w" * 80
SPRING = {"start": datetime(2024, 3, 30, 22, tzinfo=UTC), "zone": "Europe/Berlin"}


@pytest.fixture(scope="module")
def night():
    """From 23:00 to 05:00 in five hours, since the clocks go forward."""
    parts = [("walking", 600), (MARKUP, 300), ("gap", 16200), ("table", 600), ("walking", 300)]
    return labelled(*parts, name=MARKUP, subject=MARKUP, **SPRING)


@pytest.fixture
def show(open_page, tmp_path):
    def shown(timeline, **options):
        (path := tmp_path / "report.html").write_text(render(timeline, MARKUP, MARKUP), encoding="utf-8")
        page = open_page(path, **options)
        page.locator("#labeller").wait_for()
        return page

    return shown


def ticks(page):
    return page.locator(".axis span").all_inner_texts()


@pytest.mark.parametrize("width", [1280, PHONE_WIDTH])
def test_the_page_fits_and_names_stay_text(show, night, width):
    page = show(night, width=width)
    assert not overflows(page)
    assert page.inner_text("h1") == MARKUP and not page.locator("img").count()
    assert page.inner_text(".lead .big") == f"{night.steps:,}"
    assert page.locator(".day b").all_inner_texts()[1].endswith("Sun 2024-03-31 (23 h)")
    assert "Sun 31 Mar" in ticks(page) and "02:00" not in ticks(page)


def test_bars_and_hours_are_where_they_belong_and_zoom_together(show, night):
    page = show(night, timezone_id="Asia/Tokyo")
    page.locator(".chart").scroll_into_view_if_needed()
    track = page.locator(".signal svg").bounding_box()

    def share(locator):
        return (locator.bounding_box()["x"] - track["x"]) / track["width"]

    untouched = page.locator('.chart svg[aria-label="phone untouched"] path')
    assert share(untouched) == pytest.approx(17100 / 18000, abs=0.005)
    assert share(page.locator(".axis span", has_text="03:00")) == pytest.approx(3 / 5, abs=0.005)
    page.mouse.move(track["x"] + 0.9 * track["width"], track["y"] + 9)
    page.mouse.down()
    page.mouse.move(track["x"] + track["width"] + 9, track["y"] + 9)
    page.mouse.up()
    page.get_by_text("Zoom to it", exact=True).click()
    assert share(untouched) == pytest.approx(7 / 12, abs=0.02)
    assert share(page.locator(".axis span", has_text="04:45")) == pytest.approx(7 / 12, abs=0.02)
    page.get_by_label("Show all").click()
    assert share(untouched) == pytest.approx(0.95, abs=0.005)


def test_a_short_recording_without_a_calendar_shows_elapsed_time(show):
    page = show(labelled(("still", 20), ("walking", 40)))
    assert page.locator("nav a").all_inner_texts() == ["Totals", "Timeline", "Bouts"]
    assert ticks(page)[:2] == ["0:00", "0:10"]


def test_a_restless_week_lists_every_bout_in_a_small_page():
    rng = np.random.default_rng(0)
    week_s = 7 * 86400
    activities = rng.choice(["still", "walking", "other", "running"], week_s // 60).tolist()
    (recording,) = labelled(("walking", 9), **SPRING).recordings
    stretch = replace(
        recording.stretches[0],
        end_s=week_s,
        bouts=[Interval("r", 60 * n, 60 * n + 60, name, 0.9) for n, name in enumerate(activities)],
        steps_s=np.arange(0, week_s, 5.0),
        trace=Trace(7.5, rng.uniform(0, 30, int(week_s / 7.5))),
    )
    timeline = Timeline(on_foot=["walking"])
    timeline.add(replace(recording, stretches=[stretch]), [])
    page = render(timeline, "week", "phone")
    assert page.count("data-bout=") == week_s // 60 and len(page) < 3_000_000


def test_the_plot_draws_the_signal_in_its_activitys_colour(night):
    timeline = labelled(("still", 30), ("walking", 30))
    pixels = imread(BytesIO(draw(timeline)))[..., :3]
    colour = activity_colours(["walking"])["walking"]
    teal = np.frombuffer(bytes.fromhex(colour[1:]), np.uint8) / 255
    rows, columns = np.nonzero(np.abs(pixels - teal).max(axis=2) < 0.1)
    is_signal = rows > len(pixels) / 2
    assert columns[is_signal].min() == pytest.approx(columns[~is_signal].min(), abs=20)
    assert b"Sun 31 Mar" in draw(night, "svg")
