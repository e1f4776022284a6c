import csv
import io
import json

import pytest

from harcube.analysis.query import anova_rows, ordinal_rows, query, subset_rows
from harcube.analysis.spreadsheet import to_csv
from harcube.errors import InputError
from tests.cubes import awkward_cubes, make_cube, planted_accuracy

AWKWARD = awkward_cubes()


def test_cells_come_best_first_and_those_without_a_score_last():
    rows = query(make_cube(status=lambda cell: "skipped" if cell["sensors"] == "gyro" else "ok"))
    assert [rows[0][name] for name in ("sensors", "features", "classifier")] == ["acc+gyro", "fs3", "rf"]
    assert (rows[0]["f1_macro"], rows[0]["cost_us"]) == (pytest.approx(0.885), 208)
    assert (rows[-1]["status"], rows[-1]["f1_macro"], rows[-1]["reason"]) == ("skipped", None, "No mag here.")
    assert len(rows) == 18


def test_a_cost_ranks_the_lowest_first():
    assert [row["cost_us"] for row in query(make_cube(), metric="cost_us", top=3)] == [5, 5, 6]


def test_by_is_the_mean_over_the_other_factors():
    cube = make_cube(noise=0.02)
    rows = query(cube, by=["classifier", "sensors"], metric="accuracy")
    assert len(rows) == 9
    for row in rows:
        expected = cube.accuracy.sel(classifier=row["classifier"], sensors=row["sensors"]).mean()
        assert (row["accuracy"], row["cells"]) == (pytest.approx(float(expected)), 2)


def test_where_reads_levels_as_typed():
    cube = make_cube({"window_s": [1.0, 2.0, 2.56], "words": [8, 16], "sensors": ["acc", "acc+gyro"]})
    rows = query(cube, where={"window_s": ["2", "2.560"], "words": ["16.0"], "sensors": ["gyro+acc"]})
    assert [(row["window_s"], row["words"], row["sensors"]) for row in rows] == [
        (2.0, 16, "acc+gyro"),
        (2.56, 16, "acc+gyro"),
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": ["sensor"]}, "Did you mean 'sensors'"),
        ({"where": {"clasifier": ["rf"]}}, "Did you mean 'classifier'"),
        ({"where": {"classifier": ["svn"]}}, "Did you mean 'svm'"),
        ({"metric": "f1"}, "Unknown metric"),
        ({"top": 0}, "at least one row"),
    ],
)
def test_bad_options_name_the_mend(options, message):
    with pytest.raises(InputError, match=message):
        query(make_cube(), **options)


def test_rows_that_flatter_say_so():
    cube = make_cube({"protocol": ["kfold", "loso"], "classifier": ["gnb", "rf"]})
    for rows in (query(cube), query(cube, by=["protocol"])):
        assert all(row["flatters"] == (row["protocol"] == "kfold") for row in rows)
    assert all(row["flatters"] == (row["protocol"] == "kfold") for row in query(cube, by=["classifier"]))
    assert all(row["flatters"] for row in anova_rows(cube))
    assert not any(row["flatters"] for row in anova_rows(cube, where={"protocol": ["loso"]}))


def test_effects_of_a_partial_cube_come_from_its_balanced_part():
    factors = {"sensors": ["gyro", "acc"], "features": ["fs1", "fs3"], "classifier": ["gnb", "svm"]}
    cube = make_cube(factors, balanced_cells=[0, 3, 5, 6])
    rows = query(cube, by=["features"], where={"sensors": ["acc"]})
    assert {row["features"]: row["accuracy"] for row in rows} == pytest.approx({"fs1": 0.8, "fs3": 0.74})
    assert sum(row["df"] for row in anova_rows(cube)) == 3
    assert all(row["cells"] == 1 for row in query(cube, by=list(factors)))


def test_the_seed_is_a_replicate_and_not_a_term():
    cube = make_cube({"seed": [0, 1, 2], "sensors": ["acc", "gyro"]}, noise=0.01)
    assert [(row["term"], row["df"]) for row in anova_rows(cube)] == [("sensors", 1), ("residual", 4)]


def test_the_full_grid_ranks_its_factors_as_planted():
    factors = {
        "features": ["fs3", *"abcdef"],
        "classifier": ["gnb", "svm", "dt", "rf"],
        "sensors": ["gyro", "acc+gyro", *"abcdefghi"],
        "position": list("abcde"),
    }
    cube = make_cube(factors, accuracy=planted_accuracy, subjects=3, noise=0.03)
    assert [row["term"] for row in anova_rows(cube)[:2]] == ["sensors", "classifier"]
    assert [row["factor"] for row in ordinal_rows(cube)[:3]] == ["sensors", "classifier", "features"]
    assert len(subset_rows(cube)) == 15


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_rows_are_strict_json(name):
    cube = AWKWARD[name]
    tables = [function(cube) for function in (query, anova_rows, subset_rows, ordinal_rows)]
    tables.append(query(cube, by=cube.attrs["factors"][:1]))
    assert json.loads(json.dumps(tables, allow_nan=False)) == tables
    assert len(tables[0]) == cube.status.size


def test_labels_stay_text_in_csv():
    labels = ["=1+1", "+1", "-a", "@b", " =c", 'a,"b"', "a\rb", "acc+gyro"]
    text = to_csv([{"=name": label, "score": -0.5, "gap": None} for label in labels])
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    assert header == ["'=name", "score", "gap"]
    assert [row[0] for row in rows] == [f"'{label}" for label in labels[:5]] + labels[5:]
    assert rows[0][1:] == ["-0.5", ""]
