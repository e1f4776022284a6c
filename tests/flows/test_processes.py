"""The server and the workers that a run starts for itself, and what happens when they or the driver die."""

import os
import random
import signal

import pytest

import harcube
from harcube.errors import HarcubeError
from harcube.flows.runtime.processes import Processes
from tests.processes import SHARING_SERVICES, dead_port, wait_for
from tests.small_study import FOLDS, SMOOTHINGS, assert_same_scores, cache_files, variants, write_study

pytestmark = SHARING_SERVICES
_SMALL_DEMO = ("demo", "--set", "recipe.classifier=gnb", "--set", "data.first_seconds=8", "--json")
_SMALL_DEMO += ("--set", "data.subjects=1,2", "--set", "recipe.position=pocket")


@pytest.fixture
def held(tmp_path):
    """The arguments of a run whose fits wait beyond the number in the file `limit`."""
    (tmp_path / "fits").touch()
    return ("harcube", "run", *write_study(tmp_path, variants('class = "watched.Held"')), "--json")


def _fits(folder):
    return [line.split() for line in (folder / "fits").read_text().splitlines()]


def _hold(folder, after):
    (folder / "limit").write_text(str(after))
    return lambda: len(_fits(folder)) > after


@pytest.fixture
def dead_proxy():
    with dead_port() as port:
        yield f"http://127.0.0.1:{port}"


def test_the_demo_runs_from_the_wheel_on_loopback_and_leaves_nothing(start, tmp_path, dead_proxy):
    run = start("harcube", "run", *_SMALL_DEMO, "--workers", 2, env={"HTTP_PROXY": dead_proxy})
    hosts, members = set(), set()

    def has_ended():
        hosts.update(run.listening_on())
        members.update(run.family())
        return run.process.poll() is not None

    wait_for(has_ended)
    assert run.ended().json["cells"]["computed"] == 6
    assert (tmp_path / "harcube-workspace/reports/demo.html").stat().st_size > 10_000
    assert hosts == {"127.0.0.1"}
    assert len(members) >= 3 and not run.family()
    assert not list(run.temporary.iterdir())
    assert not any(noise in run.err for noise in ("prefect", "distributed", "Warning", "Traceback"))


def test_the_demo_runs_from_a_git_url(start, git_python):
    run = start("harcube", "run", *_SMALL_DEMO, "--inline", python=git_python).ended()
    assert run.json["cells"]["computed"] == 6


def test_one_worker_retries_gives_the_same_scores_and_shows_in_a_users_api(
    start, prefect_server, tmp_path, reference
):
    study = (*write_study(tmp_path, variants('class = "watched.Flaky"')), "--set", "name=seen")
    run = start("harcube", "run", *study, "--workers", 1, "--json", env=prefect_server.env).ended()
    assert_same_scores(harcube.open_cube(run.json["cube"]), reference)
    (flow_run,) = prefect_server.post("flow_runs/filter", flow_runs={"name": {"any_": ["seen"]}})
    assert flow_run["state_type"] == "COMPLETED"

    def completed():
        tasks = prefect_server.post("task_runs/filter", flow_runs={"id": {"any_": [flow_run["id"]]}})
        return {task["name"]: task["run_count"] for task in tasks if task["state_type"] == "COMPLETED"}

    kinds = ("preprocess", "extract features")
    expected = {f"{kind}: subject s{number}, pocket": 1 for kind in kinds for number in (1, 2, 3)}
    expected |= {"evaluate: pocket, batch 1 (6 cells)": 2, "publish: seen": 1}
    assert wait_for(lambda: len(completed()) >= len(expected) and completed()) == expected


def test_a_users_api_that_is_down_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with dead_port() as port, Processes() as processes:
        monkeypatch.setattr(
            "harcube.flows.runtime.processes.configured_api", lambda: f"http://127.0.0.1:{port}/api"
        )
        processes.start(0)
        from harcube.flows.runtime.server import prefect_api

        with (
            pytest.raises(HarcubeError, match=f"API at http://127.0.0.1:{port}/api does not answer"),
            prefect_api(processes),
        ):
            pass


def test_ctrl_c_ends_everything_with_one_line(start, held, tmp_path):
    is_held = _hold(tmp_path, 1)
    run = start(*held, "--workers", 1)
    wait_for(is_held, run)
    assert len(run.family()) == 2
    before = run.err
    os.killpg(run.process.pid, signal.SIGINT)
    (line,) = run.ended(130).err.removeprefix(before).splitlines()
    assert "Interrupted" in line
    assert not run.family() and not list(run.temporary.iterdir())


def test_a_run_outlives_a_killed_worker(start, held, tmp_path, reference):
    is_held = _hold(tmp_path, 2 * FOLDS + 1)
    run = start(*held, "--workers", 2)
    wait_for(is_held, run)
    (victim,) = (member for member in run.family() if member.pid == int(_fits(tmp_path)[-1][0]))
    victim.kill()
    (tmp_path / "limit").unlink()
    assert_same_scores(harcube.open_cube(run.ended().json["cube"]), reference)
    assert not run.family()


def test_a_cell_that_kills_its_workers_fails_alone(start, tmp_path, reference):
    classifiers = {"c0": 'kind = "gnb"', "fatal": 'class = "watched.Fatal"'}
    run = start("harcube", "run", *write_study(tmp_path, classifiers), "--workers", 1, "--json").ended(1)
    cube = harcube.open_cube(run.json["cube"])
    assert cube.status.values.tolist() == ["ok", "failed"]
    assert "killed its workers" in cube.reason.values[1]
    assert cube.f1_macro.values[0] == reference.f1_macro.values[0]


def test_a_killed_driver_leaves_no_process_and_the_next_run_resumes(start, held, tmp_path, reference):
    workspace, rng = tmp_path / "harcube-workspace", random.Random(7)
    entries, finished = rng.randint(1, 4), {}
    for moment in ("features", "a cell", "a later cell"):
        is_held = _hold(
            tmp_path, len(_fits(tmp_path)) + (moment != "features") * rng.randint(FOLDS, 2 * FOLDS)
        )
        run = start(*held, "--workers", 1)
        wait_for(is_held if moment != "features" else lambda: len(cache_files(workspace)) >= entries, run)
        assert len(run.family()) == 2
        run.process.kill()
        wait_for(lambda run=run: not run.family())
        assert not list(run.temporary.iterdir())
        assert finished.items() < cache_files(workspace).items()
        finished = cache_files(workspace)
    (tmp_path / "limit").unlink()
    done, earlier = len(cache_files(workspace, "cells")), len(_fits(tmp_path))
    run = start(*held, "--inline").ended()
    assert run.json["cells"]["reused"] == done >= 2
    assert len(_fits(tmp_path)) - earlier == FOLDS * (len(SMOOTHINGS) - done) > 0
    assert finished.items() < cache_files(workspace).items()
    assert_same_scores(harcube.open_cube(run.json["cube"]), reference)
