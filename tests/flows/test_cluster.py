"""`--scheduler`: runs on an existing cluster, and the checks before them."""

import socket
import sys
from contextlib import contextmanager

import pytest

import harcube
from harcube.errors import HarcubeError
from harcube.flows.runtime import preflight
from harcube.tasks.requirements import Requirements, checked_worker
from tests.processes import LIMIT_S, SHARING_SERVICES, dead_port
from tests.small_study import assert_same_scores, cache_files, variants, write_study

pytestmark = SHARING_SERVICES


@pytest.fixture
def on_cluster(start, cluster, prefect_server, s3_server):
    def run(*arguments, code=0, **options):
        env = prefect_server.env | s3_server
        command = ("harcube", "run", *arguments, "--scheduler", cluster, "--json")
        return start(*command, env=env, **options).ended(code).json

    return run


def test_workers_without_a_shared_disk_give_the_same_scores(on_cluster, s3, tmp_path, reference):
    done = on_cluster(*write_study(tmp_path), "--workspace", s3)
    assert done["cube"].startswith(s3) and done["cells"]["computed"] == 6
    assert_same_scores(harcube.open_cube("small", workspace=s3), reference)
    assert not (tmp_path / "harcube-workspace").exists()


def test_threads_share_no_state_and_an_edited_class_is_loaded_anew(on_cluster, cli, tmp_path):
    # Windows of four lengths make several batches, for the workers' four threads.
    study = (
        *write_study(tmp_path, variants('class = "watched.OnGlobalState"')),
        "--set",
        "factors.window_s=1,2,3,4",
    )
    first = harcube.open_cube(on_cluster(*study)["cube"])
    sys.modules.pop("watched", None)
    alone = cli("run", *study, "--inline", "--workspace", "alone", "--json").json
    del sys.modules["watched"]
    assert_same_scores(first, harcube.open_cube(alone["cube"]))

    module = tmp_path / "watched.py"
    module.write_text(module.read_text().replace("np.random.seed(0)", "raise ValueError('edited')"))
    (reason,) = on_cluster(*study, "--set", "recipe.window_s=2", code=1)["reasons"]
    assert "edited" in reason["reason"]


def test_a_worker_with_other_code_is_named(on_cluster, git_python, tmp_path):
    error = on_cluster(*write_study(tmp_path), code=2, python=git_python)["error"]
    assert error.startswith("The worker tcp://127.0.0.1:") and "runs another harcube" in error
    assert not cache_files(tmp_path / "harcube-workspace")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a path that differs by process")
def test_a_worker_that_does_not_see_the_workspace_is_named(on_cluster, tmp_path):
    error = on_cluster(*write_study(tmp_path), "--workspace", "/proc/self/cwd/unshared", code=2)["error"]
    assert error.startswith("The worker tcp://") and "does not see the workspace" in error
    assert not cache_files(tmp_path / "unshared")


@contextmanager
def _cut_off(cluster):
    """One worker, whose HTTP goes to a proxy that is down."""
    from distributed import Client

    def route(proxy, direct):
        import os

        os.environ.update(HTTP_PROXY=proxy, NO_PROXY=direct)

    with dead_port() as port, Client(cluster, set_as_default=False) as client:
        worker = max(client.nthreads())
        client.run(route, f"http://127.0.0.1:{port}", "", workers=[worker])
        try:
            yield worker
        finally:
            client.run(route, "", "127.0.0.1", workers=[worker])


def test_a_worker_that_cannot_reach_the_api_is_named(on_cluster, cluster, tmp_path):
    with _cut_off(cluster) as worker:
        error = on_cluster(*write_study(tmp_path), code=2)["error"]
    assert error.startswith(f"The worker {worker} cannot reach the Prefect API")


def test_a_port_that_is_not_dasks_is_refused(monkeypatch):
    monkeypatch.setattr(preflight, "_HANDSHAKE_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(HarcubeError, match="no greeting"):
        preflight.check_handshake(f"tcp://127.0.0.1:{silent.getsockname()[1]}")


@pytest.fixture
def empty_cluster():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty,
        Client(empty.scheduler_address, set_as_default=False) as client,
    ):
        yield empty, client


def test_a_cluster_without_workers_is_refused(empty_cluster):
    import dask

    said = []
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        pytest.raises(HarcubeError, match="has had no workers for 1 s"),
    ):
        preflight.await_workers(empty_cluster[1], said.append)
    assert said[0].startswith("Waiting")


def test_a_scheduler_that_goes_is_named(empty_cluster):
    cluster, client = empty_cluster
    future = client.submit(abs, -1)
    cluster.close()
    with pytest.raises(HarcubeError, match="scheduler was lost"), preflight.explain_lost_scheduler(client):
        future.result(LIMIT_S)


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("tcp://127.0.0.1:{}", "No Dask scheduler answers"),
        ("127.0.0.1:{}", "No Dask scheduler answers"),
        ("http://127.0.0.1:{}", "is not an address"),
        ("tcp://127.0.0.1:port", "is not an address"),
        ("", "is not an address"),
    ],
)
def test_a_wrong_address_is_one_line_and_writes_nothing(cli, tmp_path, address, words):
    with dead_port() as port:
        (line,) = cli("run", "demo", "--scheduler", address.format(port), code=2).err.splitlines()
    assert words in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("differing", "words"),
    [
        ({"code": {"harcube.tasks.features": "0"}}, r"runs another harcube \(harcube.tasks.features"),
        ({"code": {"numpy version": "0.1"}}, "has numpy .*, and this machine has 0.1"),
        ({"classes": {"not_installed.Model": "0"}}, "cannot import not_installed.Model"),
        ({"classes": {"kmedoids.KMedoids": "0"}}, "has another version of kmedoids.KMedoids"),
    ],
)
def test_a_worker_that_joins_late_is_checked_before_its_first_job(differing, words):
    required = Requirements.of([]).model_copy(update=differing)
    with pytest.raises(HarcubeError, match=words), checked_worker(required):
        pass
