import numpy as np
import pytest
import xarray as xr

from harcube.analysis.losses import losses, transfer_matrix
from tests.cubes import make_cube


def lost(cube):
    return {loss.new: loss.familiar_score - loss.new_score for loss in losses(cube)}


def test_each_protocol_is_compared_with_its_like():
    scores = {"kfold": 0.95, "loso": 0.85, "leave_position_out": 0.65, "leave_dataset_out": 0.6}
    cube = make_cube({"protocol": list(scores)}, accuracy=lambda cell: scores[cell["protocol"]])
    assert lost(cube) == pytest.approx({"person": 0.1, "position": 0.3, "dataset": 0.25})
    assert [loss.is_optimistic for loss in losses(cube)] == [False, True, False]


def test_rotation_names_the_choice_that_holds():
    scores = {
        ("device", "none"): 0.9,
        ("device", "random"): 0.5,
        ("earth", "none"): 0.86,
        ("earth", "random"): 0.86,
    }
    cube = make_cube(
        {"frame": ["device", "earth"], "test_rotation": ["none", "random"]},
        accuracy=lambda cell: scores[tuple(cell.values())],
    )
    (loss,) = losses(cube)
    assert (loss.new, loss.best_choice) == ("orientation", {"frame": "earth"})
    assert "A new orientation costs 0.200" in loss.sentence("f1_macro")
    assert "It hits frame = device hardest: 0.900 to 0.500" in loss.sentence("f1_macro")


def test_only_choices_with_both_scores_are_compared():
    cube = make_cube(
        {"sensors": ["acc", "gyro"], "protocol": ["kfold", "loso"]},
        status=lambda cell: "failed" if list(cell.values()) == ["gyro", "kfold"] else "ok",
    )
    assert lost(cube) == pytest.approx({"person": 0.1})


def test_a_transfer_matrix_compares_its_diagonal_with_the_rest():
    cube = make_cube(
        {"test_on": ["b", "a"], "classifier": ["gnb", "rf"], "train_on": ["a", "b", "c"]},
        accuracy=lambda cell: 0.9 if cell["train_on"] == cell["test_on"] else 0.5,
        settings=lambda cell: {"transfer": "dataset"},
    )
    assert lost(cube) == pytest.approx({"dataset": 0.4})


def test_no_conditions_no_losses():
    assert losses(make_cube()) == []


def test_the_pooled_row_is_neither_side_and_positions_stand_in_for_test_on():
    cube = make_cube({"train_on": ["all", "a", "b"], "seed": [0, 1]}, positions=("b", "a"), labels=("x", "y"))
    hits = xr.DataArray([[80, 80], [40, 90], [70, 60]], dims=("train_on", "test_position"))
    right = xr.DataArray(np.eye(2), dims=("true", "predicted"))
    cube["position_confusion"] = 0 * cube.position_confusion + hits * right + (100 - hits) * (1 - right)
    np.testing.assert_allclose(transfer_matrix(cube).f1_macro.squeeze(), hits[:, ::-1] / 100)
    assert lost(cube) == pytest.approx({"position": 0.8 - 0.5})
