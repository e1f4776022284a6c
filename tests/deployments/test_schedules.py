"""Schedules that fire on a real server, from the installed wheel."""

import os
import re
import signal
from itertools import pairwise

import httpx
import pytest
import yaml

import harcube
from harcube.deployments.inbox import take_in
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import Workspace
from tests.flows.cohort_files import write_cohort
from tests.processes import ROOT, SHARING_SERVICES, compose_command, wait_for
from tests.small_study import cache_files, write_study
from tests.tables import write_subject

pytestmark = SHARING_SERVICES


@pytest.fixture
def lab(cli, tmp_path):
    """A workspace with the cube of an inbox of three subjects. Gives their features."""
    write_study(tmp_path)
    take_in(tmp_path / "recordings", Workspace(), "inbox", ReadOptions(), 0)
    cli("run", "small.toml", "--data", "inbox", "--inline")
    return cache_files(tmp_path / "harcube-workspace", "features")


def _drop_a_subject_and_await_its_cube(folder, old_features, program):
    def is_refreshed():
        assert "Failed" not in program.err
        return latest != Workspace().read("cubes/small/current.json")

    latest = Workspace().read("cubes/small/current.json")
    (write_subject(folder / "later", "s4") / "s4-pocket.csv").rename(folder / "recordings/s4.csv")
    wait_for(is_refreshed, program)
    assert harcube.open_cube("small").fold.values.tolist() == ["s1", "s2", "s3", "s4"]
    features = cache_files(folder / "harcube-workspace", "features")
    assert old_features.items() < features.items() and (len(old_features), len(features)) == (3, 4)


def _runs(server, deployments, *types):
    wanted = {"deployment_id": {"any_": [d["id"] for d in deployments]}, "state": {"type": {"any_": types}}}
    return server.post("flow_runs/filter", flow_runs=wanted, sort="START_TIME_ASC")


def test_serve_ingests_refreshes_and_retrains_on_a_users_server(start, cli, prefect_server, lab, tmp_path):
    (tmp_path / "recordings/<b>ad.csv").write_text("no recording")
    (tmp_path / "inbox").mkdir()  # A folder must not be taken for the ingested name.
    flags = ("--inbox", "recordings", "--study", "small.toml", "--recipe", "small:best", "--settle", 0)
    flags += ("--interval", 10, "--retrain-every", "0 3 1 1 *", "--inline", "--json")
    serve = start("harcube", "serve", *flags, env=prefect_server.env)
    wait_for(lambda: "1 set aside" in serve.err, serve)
    _drop_a_subject_and_await_its_cube(tmp_path, lab, serve)
    assert wait_for(lambda: re.search("retrain: (.*)", serve.err), serve)[1].startswith("Trained the first")
    assert "Another `harcube serve`" in cli("serve", "--inbox", "recordings", code=2).err
    serve.family()
    os.killpg(serve.process.pid, signal.SIGINT)
    assert serve.ended().err.splitlines()[-1].startswith("Stopped") and "Traceback" not in serve.err
    wait_for(lambda: not serve.family())
    assert harcube.load_model(tmp_path / "harcube-workspace/models/inbox/current.harcube").labels

    name = serve.json["deployments"]["ingest"].partition("/")[2]
    deployments = prefect_server.post("deployments/filter", deployments={"name": {"any_": [name]}})
    assert [deployment["paused"] for deployment in deployments] == [True] * 3
    assert not _runs(prefect_server, deployments, "RUNNING", "FAILED")
    for deployment in deployments:
        runs = _runs(prefect_server, [deployment], "COMPLETED")
        assert runs[0]["name"].split()[:2] in (
            ["ingest", "inbox"],
            ["refresh", "small"],
            ["retrain", "inbox"],
        )
        assert all(run["end_time"] <= later["start_time"] for run, later in pairwise(runs))
    assert any(run["auto_scheduled"] for run in _runs(prefect_server, deployments, "COMPLETED"))
    artifacts = prefect_server.post("artifacts/filter", artifacts={"key": {"any_": ["harcube-ingest-inbox"]}})
    assert any(r"Set aside \<b\>ad.csv" in artifact["data"] for artifact in artifacts)


def test_serve_needs_only_a_workspace_and_leaves_nothing_when_killed(start, tmp_path):
    serve = start("harcube", "serve", "--json")
    wait_for(lambda: "ingest: Nothing new." in serve.err, serve)
    assert serve.json["inbox"] == str(tmp_path / "harcube-workspace/inbox")
    assert serve.listening_on() == {"127.0.0.1"}
    settings = httpx.get(serve.json["api_url"].replace("/api", "/ui-settings"), trust_env=False, timeout=120)
    assert settings.json()["api_url"] == "/api"
    wait_for(lambda: any("spawn_main" in line for line in serve.command_lines()), serve)
    serve.process.kill()
    wait_for(lambda: not serve.family())
    assert not list(serve.temporary.iterdir())


def test_serve_keeps_a_cohort_up_to_date(start, prefect_server, tmp_path):
    write_cohort(tmp_path / "trial")
    flags = [f"--{job}-every=never" for job in ("ingest", "refresh", "retrain")]
    serve = start("harcube", "serve", "--cohort", "trial", "--workers", 1, *flags, env=prefect_server.env)
    assert wait_for(lambda: re.search("cohort: (.*)", serve.err), serve)[1].startswith("Files: 4 computed")
    os.killpg(serve.process.pid, signal.SIGINT)
    serve.ended()
    assert harcube.open_cube("trial", workspace=tmp_path / "harcube-workspace").sizes["subject"] == 2


def test_a_work_pool_runs_the_same_flows_on_a_cluster(start, prefect_server, cluster, lab, tmp_path):
    project = yaml.safe_load((ROOT / "prefect.yaml").read_text())
    ingest, refresh, *_ = project["deployments"]
    ingest["schedules"] = refresh["schedules"] = [{"interval": 10}]
    ingest["parameters"]["settle_s"], refresh["parameters"]["study"] = 0, str(tmp_path / "small.toml")
    (tmp_path / "prefect.yaml").write_text(yaml.safe_dump(project))
    env = prefect_server.env | {"HARCUBE_WORKSPACE": tmp_path / "harcube-workspace"}
    env |= {"HARCUBE_INBOX": tmp_path / "recordings", "HARCUBE_SCHEDULER": cluster}
    start(*compose_command("work-pool"), env=env).ended()
    start(*compose_command("deploy", **{"/etc/harcube": tmp_path}), env=env).ended()
    worker = start(
        *compose_command("prefect-worker"), env=prefect_server.env | {"PREFECT_WORKER_QUERY_SECONDS": 2}
    )
    _drop_a_subject_and_await_its_cube(tmp_path, lab, worker)
    deployments = prefect_server.post("deployments/filter", work_pools={"name": {"any_": ["harcube"]}})
    assert [deployment["global_concurrency_limit"]["limit"] for deployment in deployments] == [1] * 4
    for deployment in deployments:
        prefect_server.post(f"deployments/{deployment['id']}/pause_deployment")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--ingest-every", "often"), "is not a schedule"),
        (("--interval", "0"), "--interval"),
        (("--study", "demon"), "Did you mean 'demo'"),
        (("--recipe", "robst"), "Did you mean 'robust'"),
        (("--name", "../up"), "cannot name"),
        (("--cohort", "nowhere"), "is not a folder"),
        (("--cohort-every", "1h"), "Add --cohort"),
        (("--inbox", "."), "lies in the inbox"),
        (("--data", "simulatd"), "Did you mean 'simulated'"),
        (("--pattern", "{subjct}/*"), "Did you mean 'subject'"),
    ],
)
def test_wrong_settings_are_refused_at_the_start(cli, tmp_path, flags, words):
    (line,) = cli("serve", *flags, code=2).err.splitlines()
    assert words in line
    assert not list(tmp_path.iterdir())
