"""`export --windows`: ONNX Runtime alone, given raw windows, labels as harcube does."""

import runpy
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest

import harcube
from harcube.export.onnx_export import compare_windows, export_windows
from harcube.export.raw_window import raw_window
from harcube.export.tracing import arrays, modules
from harcube.flows.training import train_model
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import Workspace
from tests.inference.motions import UP, gait, table
from tests.tables import write_subjects

EXAMPLE = Path(__file__).parents[2] / "examples" / "onnx_windows.py"


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    return write_subjects(tmp_path_factory.mktemp("onnx") / "recordings")


@pytest.fixture(scope="module")
def train(recordings):
    workspace = Workspace(recordings.parent / "workspace")

    def trained(settings, data=recordings, **options):
        bundle = train_model({"recipe": settings}, [data], workspace, ReadOptions(**options), score=False)
        (path := recordings.parent / "model.harcube").write_bytes(bundle.content)
        return path

    return trained


def run_example(model, file, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", str(model), str(file)])
    runpy.run_path(str(EXAMPLE))
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    return [(float(start_s), label, float(confidence)) for start_s, _, label, confidence in lines]


@pytest.mark.parametrize(
    "settings",
    [
        {"features": "fs3", "classifier": "rf", "sensors": "acc+gyro", "smoothing": "hmm"},
        {"features": "fs1+fs5", "classifier": "knn", "filter": "butterworth", "selector": "pca"},
        {"features": "extended", "classifier": "knn", "classifier.weights": "distance", "sensors": "gyro"},
        {"features": "fs4", "classifier": "bayes_net", "frame": "vertical_horizontal"},
    ],
    ids=lambda settings: f"{settings['features']}-{settings['classifier']}",
)
def test_the_example_gives_the_labels_of_predict(settings, train, tmp_path, cli, monkeypatch, capsys):
    model = train(settings)
    answer = cli("export", model, "--out", "m.onnx", "--windows", "--json").json
    assert answer["left_out"] == ["smoothing"] * ("smoothing" in settings)
    assert [path.name for path in Path().glob("m.*")] == ["m.onnx"]
    assert (
        answer["size_bytes"] == Path("m.onnx").stat().st_size
        and min(answer["load_ms"], answer["call_ms"]) > 0
    )
    onnx.checker.check_model("m.onnx", full_check=True)

    file = write_subjects(tmp_path / "new", ["s9"]) / "s9-pocket.csv"
    found = run_example("m.onnx", file, monkeypatch, capsys)
    expected = harcube.load_model(model).predict(file, smooth=False).windows
    assert [row[:2] for row in found] == [(window.start_s, window.activity) for window in expected]
    np.testing.assert_allclose([row[2] for row in found], [w.confidence for w in expected], atol=0.011)
    assert len({window.activity for window in expected}) == 3


@pytest.mark.parametrize("sensors", [None, "acc", "linacc+gyro"])
def test_the_built_in_model_is_exported_whole(sensors, cli):
    answer = cli("export", "phone", "--out", "m.onnx", "--json", *["--sensors", sensors] * bool(sensors)).json
    assert set(answer["units"]) == set((sensors or "acc+gyro").split("+"))
    assert answer["parity"]["same_label"] >= 0.995 * answer["parity"]["windows"] > 400
    assert (
        "acc+gyro, acc, linacc" in cli("export", "phone", "--out", "m.onnx", "--sensors", "mag", code=2).err
    )


def test_the_built_in_graph_gives_each_second_of_predict(cli):
    about = cli("export", "phone", "--out", "m.onnx", "--sensors", "acc", "--json").json
    acc = np.vstack([table(7.5), UP + gait(9, 110), table(6.5)]).astype(np.float32)
    starts = np.arange(0, len(acc) - about["window_samples"] + 1, about["step_samples"])
    windows = acc[starts[:, None] + np.arange(about["window_samples"])]
    (chances,) = onnxruntime.InferenceSession("m.onnx").run(["by_second"], {"acc": windows})
    seconds = (starts[:, None] // 20 + about["seconds"]).ravel()
    np.testing.assert_array_equal(seconds, np.arange(1, 22))
    stream = harcube.load_model("phone").stream(20, smooth=False)
    expected = (stream.push(acc=acc) + stream.finish())[1:22]
    assert [about["labels"][code] for code in chances.argmax(axis=2).ravel()] == [
        w.activity for w in expected
    ]
    np.testing.assert_allclose(chances.max(axis=2).ravel(), [w.confidence for w in expected], atol=1e-3)
    assert {"still", "walking"} == {window.activity for window in expected}


def test_the_robust_graph_has_few_operations(train):
    """A browser takes time to load it that grows as the square of their number."""
    trained = harcube.load_model(train({"recipe": "robust", "classifier.n_steps": 5, "augment": 0}))._trained
    assert len(onnx.load_from_string(export_windows(trained).content).graph.node) < 1300


def test_the_example_is_short():
    assert len(EXAMPLE.read_text().splitlines()) < 30


def test_a_faster_sensor_is_resampled_in_the_graph(train, cli):
    model = train({"features": "fs2", "classifier": "logistic"})
    printed = cli("export", model, "--out", "m.onnx", "--windows", "--rate-hz", "100").out
    assert "acc in m/s^2 at 100 Hz" in printed and "lie outside the labelled window" in printed
    for rate_hz in ("60", "10", "nan", "1e9"):
        refusal = cli("export", model, "--out", "m.onnx", "--windows", "--rate-hz", rate_hz, code=2).err
        assert "whole multiple of the model's 25 Hz" in refusal
    assert "Add --windows" in cli("export", model, "--out", "m.onnx", "--rate-hz", "50", code=2).err


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"frame": "earth_no_heading"}, "the frame earth_no_heading .* frame = device"),
        ({"sensors": "acc+orientation"}, "the sensor orientation"),
        ({"features": "raw"}, "raw has no ONNX form. Train one classifier on a fixed feature set"),
        ({"filter": "butterworth", "cutoff_hz": 0.05}, "higher cutoff_hz"),
        (
            {"classifier": "knn", "classifier.metric": "cosine"},
            "uses the function cdist. Train with other options",
        ),
    ],
)
def test_a_refusal_says_what_to_do(settings, words, train):
    model = harcube.load_model(train({"classifier": "gnb"} | settings))
    with pytest.raises(harcube.InputError, match=words):
        export_windows(model._trained)


def test_a_graph_that_is_incomplete_or_wrong_is_not_written(train, cli, monkeypatch):
    model = train({"features": "fs1", "classifier": "logistic"})
    assert arrays.RULES["sqrt"] is modules.elementwise._ufunc
    monkeypatch.setattr(arrays, "RULES", arrays.RULES | {"sqrt": lambda _, values: values})
    assert (
        "differently, so nothing is written"
        in cli("export", model, "--out", "m.onnx", "--windows", code=1).err
    )
    del arrays.RULES["sqrt"]
    assert "use the function sqrt" in cli("export", model, "--out", "m.onnx", "--windows", code=2).err
    assert not Path("m.onnx").exists()


def test_real_windows_get_the_same_labels(train, real_data):
    settings = {"features": "basic", "classifier": "rf", "rate_hz": 50}
    model = train(settings, real_data / "strangers" / "p05", pattern="{activity}_*.csv")
    trained = harcube.load_model(model)._trained
    walk = np.loadtxt(min((real_data / "oxford-steps").rglob("*.csv")), np.float32, delimiter=",")
    content = export_windows(trained, 100).content
    comparison = compare_windows(trained, raw_window(trained, 100), content, [{"acc": walk[:, 1:4]}])
    assert len(comparison.labels) > 100 and comparison.is_same.mean() >= 0.995
