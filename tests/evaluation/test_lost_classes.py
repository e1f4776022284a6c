"""Every labelled class counts in a score, and no other."""

import re

import numpy as np
import pytest
from sklearn.metrics import f1_score

import harcube
from harcube.evaluation.metrics import scores
from tests.tables import write_subjects


@pytest.mark.parametrize("alone", [False, True], ids=["between others", "in a file too short"])
def test_a_class_without_a_window_stops_the_run_and_the_advice_keeps_it(tmp_path, alone):
    folder = write_subjects(tmp_path / "data")
    for path in list(folder.iterdir()):
        lines = path.read_text(encoding="utf-8").splitlines()
        turning = [line.replace("walking", "turning") for line in lines[400:438]]
        if alone:
            path.with_stem(f"{path.stem}-turn").write_text("\n".join([lines[0], *turning]), encoding="utf-8")
        path.write_text("\n".join([*lines[:400], *turning * (not alone), *lines[438:]]), encoding="utf-8")

    def run(**overrides):
        study = {"recipe": {"features": "fs1", "classifier": "gnb"}}
        where = {"workspace": tmp_path / "workspace", "inline": True, "progress": False}
        return harcube.run(study, folder, overrides=overrides, **where)

    with pytest.raises(harcube.InputError, match="No window of 2 s lies within turning") as refusal:
        run()
    window_s, activities = re.findall(r"=([\w,.]+\w|\d)", str(refusal.value))
    assert run(**{"recipe.window_s": float(window_s)}).confusion.sel(true="turning").sum() >= 3
    assert "turning" not in run(**{"data.activities": activities.split(",")}).true


@pytest.mark.parametrize("truly_unknown", [0, 4])
def test_unknown_is_a_class_only_where_some_window_is_unknown(truly_unknown):
    confusion = np.array([[40, 2, 3], [5, 30, 1], [0, 0, truly_unknown]])
    true, predicted = np.repeat(np.indices((3, 3)).reshape(2, -1), confusion.ravel(), axis=1)
    expected = f1_score(true, predicted, labels=np.unique(true), average="macro")
    found = scores(confusion, ["sitting", "walking", "unknown"])
    assert found["f1_macro"] == pytest.approx(expected)
    assert expected <= found["f_measure"] < expected + 0.03
