import re
from html.parser import HTMLParser

import pytest
import xarray as xr

from harcube.report.page import render
from tests.cubes import awkward_cubes, make_cube, rich_cube

AWKWARD = awkward_cubes()


class Page(HTMLParser):
    """The text of each section, and every tag. Fails on a tag that is closed out of turn."""

    def __init__(self, cube):
        super().__init__()
        self.tags, self.open, self.sections, self.section = [], [], {}, "head"
        self.feed(render(cube))
        assert not self.open

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag not in ("meta", "link", "input"):
            self.open.append(tag)
        if tag == "section":
            self.section = dict(attributes)["id"]

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        if data.split() and self.open[-1] not in ("style", "script") and "small" not in self.open:
            self.sections[self.section] = self.sections.get(self.section, "") + " ".join(data.split()) + " "


def test_the_page_opens_with_the_answer():
    answer = Page(make_cube()).sections["answer"]
    assert answer.startswith("The best choice is sensors = acc+gyro, features = fs3, classifier = rf")
    assert "Cheapest within 0.01 of it 0.880" in answer
    assert "Matters most sensors" in answer


def test_a_section_shows_only_where_it_applies():
    always = {"head", "answer", "cells", "errors", "subjects", "provenance"}
    compared = {"effects", "interactions", "anova", "cost", "ranks", "activities", "terms"}
    special = {"conditions", "transfer", "positions", "rejection", "features", "shapes", "learned", "gaps"}
    assert set(Page(AWKWARD["no factors"]).sections) == always
    assert set(Page(make_cube()).sections) == always | compared
    assert set(Page(rich_cube()).sections) == always | compared | special


def test_the_figures_hold_the_cubes_numbers():
    sections = Page(rich_cube()).sections
    assert "walking 80 20 0 0 upstairs 0 80 20 0" in sections["errors"]
    assert "pocket 0.72 0.42 walking 0.42 0.72" in sections["transfer"]
    assert "A new position costs 0.300" in sections["answer"]
    assert "5.0% 75.0%" in sections["rejection"]
    assert "acc_y.mean 50% 50%" in sections["features"]
    assert "failed It raised. selector = cfs; classifier = gnb" in sections["gaps"]


def test_a_pair_of_factors_is_drawn_the_right_way_round():
    cube = make_cube({"features": ["fs1", "fs3"], "sensors": ["acc", "gyro", "acc+gyro"]})
    assert "fs1 fs3 acc 0.80 0.82 gyro 0.60 0.62 acc+gyro 0.86 0.88" in Page(cube).sections["interactions"]


def test_levels_are_ranked_within_each_level_of_the_other_factor():
    scores = {"acc": (0.70, 0.90), "gyro": (0.60, 0.60), "mag": (0.80, 0.901), "linacc": None}
    cube = make_cube(
        {"features": ["fs1", "fs3"], "sensors": list(scores)},
        accuracy=lambda cell: (scores[cell["sensors"]] or (0, 0))[cell["features"] == "fs3"],
        status=lambda cell: "ok" if scores[cell["sensors"]] else "skipped",
    )
    text = Page(cube).sections["ranks"]
    assert "sensors fs1 fs3 sum rank mag 1 1 2 1 acc 2 1 3 2 gyro 3 3 6 3 features" in text
    assert "features acc gyro mag sum rank fs3 1 1 1 3 1 fs1 2 1 2 5 2" in text


def test_each_activity_has_its_f1_at_each_level():
    cube = make_cube({"sensors": ["acc", "gyro"]}, labels=("sitting", "walking"), subjects=1)
    cube.confusion[:, 0] = [[[8, 2], [0, 10]], [[5, 5], [5, 25]]]
    # 16/18 and 20/22, then 10/20 and 50/60.
    assert "sitting walking acc 0.89 0.91 gyro 0.50 0.83" in Page(cube).sections["activities"]


def test_selection_rates_stand_side_by_side_for_each_protocol_with_their_mean():
    cube = make_cube({"protocol": ["loso", "person_blocked"]})
    rates = xr.DataArray(
        [[1.0, 0.1], [0.5, 0.0]], coords={"protocol": cube.protocol, "feature": ["a.x", "a.y"]}
    )
    text = Page(cube.assign(selection_rate=rates)).sections["features"]
    assert "loso person_blocked mean a.x 100% 50% 75% a.y 10% 0% 5%" in text


def test_short_names_are_explained():
    sections = Page(make_cube()).sections
    assert "fs3 mean, median, standard deviation, range, min and max" in sections["answer"]
    assert "classifier gnb Gaussian naive Bayes" in sections["terms"]


def test_labels_stay_text():
    label = '<i class="x">sit & stand</i>'
    page = Page(rich_cube(label))
    assert not any(tag == "i" for tag, _ in page.tags)
    assert all(label in page.sections[name] for name in ("head", "cells", "errors", "shapes", "provenance"))


def test_the_page_needs_no_network():
    html = render(rich_cube())
    assert not re.search(r"https?:|\bsrc=|url\(|@import", html)
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'href="([^"]*)"', html))


def test_limits_stand_beside_the_answer():
    page = Page(make_cube(settings=lambda cell: {"protocol": "kfold"}, simulated=True))
    assert "simulated" in page.sections["head"]
    assert all(word in page.sections["answer"] for word in ("simulated", "flatter"))
    assert "pending" in Page(AWKWARD["partial"]).sections["answer"]


@pytest.mark.filterwarnings("ignore:.*(specification|Consolidated metadata)")
def test_a_cube_from_zarr_gives_the_same_page(tmp_path):
    cube = rich_cube()
    cube.to_zarr(tmp_path / "cube.zarr", consolidated=False)
    assert render(xr.open_zarr(tmp_path / "cube.zarr", consolidated=False)) == render(cube)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_any_cube_has_a_page(name):
    page = Page(AWKWARD[name])
    written = [
        *page.sections.values(),
        *(value for _, own in page.tags for key, value in own.items() if key != "href"),
    ]
    assert not re.search(r"\b(nan|inf|None)\b", " ".join(map(str, written)))
    assert ("gaps" in page.sections) == bool((AWKWARD[name].status != "ok").any())
