import pytest

from harcube.flows.staging import staged
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import Workspace
from harcube.studies.batches import Group, group_cells, pack, pack_in_order
from harcube.studies.costs import Costs, feature_seconds
from harcube.studies.plan import make_plan
from harcube.studies.study import load_study


@pytest.fixture(scope="module")
def plan_of(tmp_path_factory):
    with staged(Workspace(tmp_path_factory.mktemp("workspace"))) as staging:
        catalogues = staging.add_all(["simulated"], ReadOptions())
    return lambda **factors: make_plan(load_study({"name": "s", "factors": factors}, None), catalogues)


def test_long_groups_go_first_and_the_last_batches_are_short():
    groups = [Group([], seconds) for seconds in [0.1] * 600 + [30.0, 5.0, 50.0]]
    batches = pack(groups, workers=2)
    assert sorted(id(group) for batch in batches for group in batch) == sorted(map(id, groups))
    seconds = [sum(group.seconds for group in batch) for batch in batches]
    assert seconds[:2] == [50, 30]
    assert max(seconds[-4:]) < 1
    assert len(batches) < 50


@pytest.mark.parametrize(("cell_s", "sizes"), [(5.0, [1, 1, 1, 3]), (0.6, [1, 2, 3]), (0.1, [3, 3])])
def test_cells_are_grouped_if_they_share_a_costly_step_or_are_quick(plan_of, monkeypatch, cell_s, sizes):
    monkeypatch.setattr(Costs, "seconds", lambda _, cells: cell_s * len(cells))
    plan = plan_of(selector=["none", "cfs"], classifier=["gnb", "dt", "rf"])
    groups = group_cells(plan, plan.cells)
    assert sorted(len(group.cells) for group in groups) == sizes
    assert all(len({planned.levels["selector"] for planned in group.cells}) == 1 for group in groups)


def test_a_run_that_may_stop_keeps_its_order(plan_of):
    plan = plan_of(sensors=["acc", "gyro"], classifier=["gnb", "rf"])
    cells = plan.cells[::-1]
    packed = [cell for batch in pack_in_order(plan, cells) for group in batch for cell in group.cells]
    assert [cell.key for cell in packed] == [cell.key for cell in cells]


def test_estimates_follow_the_classifier_and_its_back_end(plan_of):
    plan = plan_of(classifier=["gnb", "rf"], backend=["auto", "sklearn"])
    gnb, _, compiled, plain = (group_cells(plan, [cell])[0].seconds for cell in plan.cells)
    assert gnb < compiled < plain / 5


def test_features_that_cells_share_count_once(plan_of):
    plan = plan_of(sensors=["acc", "gyro", "acc+gyro"], classifier=["gnb", "rf"])
    assert feature_seconds(plan, plan.cells) == pytest.approx(2 * feature_seconds(plan, plan.cells[:1]))
    assert feature_seconds(plan, plan.cells) > 0


def estimates(plan):
    return [group_cells(plan, [cell])[0].seconds for cell in plan.cells]


def test_a_network_s_estimate_follows_its_one_channel_its_epochs_and_its_balanced_windows(plan_of):
    cnn = {"classifier": ["cnn_a"]}
    assert len(set(estimates(plan_of(**cnn, sensors=["acc", "acc+gyro"])))) == 1
    short, long = estimates(plan_of(**cnn, **{"classifier.epochs": [16, 64]}))
    assert long == pytest.approx(4 * short, rel=0.02)
    # Three of the seven activities count as walking.
    every, cut, repeated = estimates(
        plan_of(**cnn, merge=["walking"], balance=["none", "classes", "oversample"])
    )
    assert (cut / every, repeated / every) == pytest.approx((6 / 7, 8 / 7), rel=0.02)


def test_estimates_follow_what_each_fold_trains_on(plan_of):
    protocols = ["loso", "position_specific", "person_other_positions"]
    pooled, by_position, by_person = estimates(plan_of(classifier=["perceptron"], protocol=protocols))
    # Six people at three positions: 6 × 15 units of data, 18 × 5 and 18 × 2.
    assert (by_position / pooled, by_person / pooled) == pytest.approx((1, 0.4), rel=0.05)
