"""The server and the workers that a run starts for itself, and what happens when they or the driver die."""

import os
import random
import shutil
import signal
import sys

import pytest
import xarray as xr

import harcube
from tests.processes import ROOT, SHARING_SERVICES, Program, dead_port, wait_for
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


def _profile(folder, **settings):
    """The variables that select a profile whose results go to a storage block that no server has."""
    settings |= {"PREFECT_RESULTS_PERSIST_BY_DEFAULT": "true", "PREFECT_FLOWS_DEFAULT_RETRIES": "2"}
    settings |= {"PREFECT_DEFAULT_RESULT_STORAGE_BLOCK": "local-file-system/results"}
    lines = ['active = "other"', "[profiles.other]", "[profiles.lab]"]
    lines += [f'{name} = "{value}"' for name, value in settings.items()]
    (folder / "profiles.toml").write_text("\n".join(lines))
    return {"PREFECT_PROFILES_PATH": folder / "profiles.toml", "PREFECT_PROFILE": "lab"}


@pytest.fixture
def dead_proxy():
    with dead_port() as port:
        yield f"http://127.0.0.1:{port}"


def test_the_demo_runs_from_the_wheel_on_loopback_and_leaves_nothing(start, tmp_path, dead_proxy):
    env = {"HTTP_PROXY": dead_proxy} | _profile(tmp_path)
    run = start("harcube", "run", *_SMALL_DEMO, "--workers", 2, env=env)
    hosts, members, commands = set(), set(), set()

    def has_ended():
        hosts.update(run.listening_on())
        members.update(run.family())
        commands.update(run.command_lines())
        return run.process.poll() is not None

    wait_for(has_ended)
    assert run.ended().json["cells"]["computed"] == 6
    assert (tmp_path / "harcube-workspace/reports/demo.html").stat().st_size > 10_000
    assert hosts == {"127.0.0.1"}
    assert len(members) >= 4 and not run.family()
    assert any("child cluster" in line for line in commands) == (sys.platform != "linux")  # Or it is a fork.
    assert not list(run.temporary.iterdir())
    assert "Running on 2 workers, with a private Prefect server." in run.err
    assert not any(noise in run.err for noise in ("prefect", "distributed", "Warning", "Traceback"))


def test_the_demo_runs_from_a_git_url(start, git_python):
    run = start("harcube", "run", *_SMALL_DEMO, "--inline", python=git_python).ended()
    assert run.json["cells"]["computed"] == 6


def test_a_profiles_server_is_named_and_shows_the_graph(start, prefect_server, tmp_path, reference):
    study = (*write_study(tmp_path, variants('class = "watched.Flaky"')), "--set", "name=seen")
    env = _profile(tmp_path, **prefect_server.env, PREFECT_API_KEY="secret")
    run = start("harcube", "run", *study, "--workers", 1, "--json", env=env).ended()
    assert f"{prefect_server.env['PREFECT_API_URL']} (from the Prefect profile 'lab' in {tmp_path}" in run.err
    assert "with your credentials" in run.err and "secret" not in run.err
    assert_same_scores(harcube.open_cube(run.json["cube"]), reference)

    scoring = "evaluate: pocket, batch 1 (6 cells)"
    expected = {"publish: seen": {scoring}, scoring: set()}
    for subject in ("s1", "s2", "s3"):
        read = f"ingest: recordings, {subject}-pocket.csv"
        cut = f"preprocess: subject {subject}, pocket"
        extracted = f"extract features: subject {subject}, pocket"
        expected |= {read: set(), cut: {read}, extracted: {cut}}
        expected[scoring].add(extracted)
    tasks = prefect_server.task_runs("seen", count=len(expected))
    assert {name: task["inputs"] for name, task in tasks.items()} == expected
    assert {name for name, task in tasks.items() if task["run_count"] > 1} == {scoring}


def test_a_commands_run_shows_its_parameters_and_prefect_can_run_it_again(start, prefect_server, tmp_path):
    flags = ("--set", "name=again", "--set", "recipe.window_s=3", "--fraction", 0.5, "--units", "acc=g")
    run = start("harcube", "run", *write_study(tmp_path), *flags, "--json", env=prefect_server.env).ended()
    (flow_run,) = prefect_server.post("flow_runs/filter", flow_runs={"name": {"any_": ["again"]}})
    assert flow_run["parameters"] == {
        "study": str(tmp_path / "small.toml"),
        "data": [str(tmp_path / "recordings")],
        "workspace": str(tmp_path / "harcube-workspace"),
        "overrides": {"name": "again", "recipe.window_s": 3},
        "budget": None,
        "fraction": 0.5,
        "options": {"units": "acc=g"},
    }
    first = harcube.open_cube(run.json["cube"])
    shutil.rmtree(tmp_path / "harcube-workspace")
    retry = ("prefect", "flow-run", "retry", flow_run["id"], "--entrypoint", "harcube.flows.study_flow")
    with Program(run.process.args[0], tmp_path / "elsewhere", retry, prefect_server.env) as again:
        again.ended()
    second = harcube.open_cube("again", workspace=tmp_path / "harcube-workspace")
    assert (first.status == "ok").sum() == 3
    xr.testing.assert_equal(first[["confusion", "status"]], second[["confusion", "status"]])
    assert first.attrs["data"] == second.attrs["data"]


def test_the_flows_are_subflows_of_a_users_own(start, prefect_server, tmp_path):
    write_study(tmp_path)
    script = ROOT / "examples/own_flow.py"
    run = start(script.stem, "recordings", env=prefect_server.env | {"PYTHONPATH": script.parent}).ended()
    assert "model.harcube tells apart" in run.err and not run.family()
    assert harcube.load_model(tmp_path / "model.harcube").card["score"]["f1_macro"] > 0.5
    subflows = prefect_server.post("flow_runs/filter", flow_runs={"name": {"like_": "own-flow"}})
    assert [(one["state_type"], bool(one["parent_task_run_id"])) for one in subflows] == [
        ("COMPLETED", True)
    ] * 2


def test_ctrl_c_ends_everything_with_one_line(start, held, tmp_path):
    is_held = _hold(tmp_path, 1)
    run = start(*held, "--workers", 1)
    wait_for(is_held, run)
    assert len(run.family()) == 3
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
        assert len(run.family()) == 3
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
