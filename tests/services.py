"""Fixtures that are dear to start, and so are shared: installs, a Prefect server, S3 and a Dask cluster."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.processes import ROOT, Program, compose_command, free_port, is_listening, wait_for

_OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")


def _pip(python, command, *arguments):
    subprocess.run([python, "-m", "pip", "--isolated", command, *_OFFLINE, *map(str, arguments)], check=True)


def _source(folder):
    """What the image is built from."""
    for line in (ROOT / "docker/Dockerfile.dockerignore").read_text().splitlines():
        if line.startswith("!") and (path := ROOT / line[1:]).is_dir():
            shutil.copytree(
                path, folder / path.name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info")
            )
        elif line.startswith("!") and path.exists():
            shutil.copy(path, folder)
    return folder


def _installed(folder, requirement):
    """An environment that borrows this one's packages, but not the .pth file that leads to the checkout."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    (packages / "borrowed.pth").write_text(
        "\n".join(path for path in sys.path if path.endswith("site-packages"))
    )
    _pip(folder / "bin/python", "install", "--ignore-installed", requirement)
    return folder / "bin/python"


@pytest.fixture(scope="session")
def wheel_python(tmp_path_factory):
    wheels = tmp_path_factory.mktemp("wheels")
    _pip(sys.executable, "wheel", "--wheel-dir", wheels, _source(tmp_path_factory.mktemp("source")))
    return _installed(tmp_path_factory.mktemp("from-wheel"), next(wheels.glob("*.whl")))


@pytest.fixture(scope="session")
def git_python(tmp_path_factory):
    """Its code differs from the wheel's by a line, and its version does not."""
    source = _source(tmp_path_factory.mktemp("repository"))
    with (source / "tasks/features.py").open("a") as file:
        file.write("LATER = True\n")
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for command in (("init", "-q"), ("add", "."), (*author, "commit", "-qm", "Source")):
        subprocess.run(["git", *command], cwd=source, check=True)
    return _installed(tmp_path_factory.mktemp("from-git"), f"git+{source.as_uri()}")


@pytest.fixture
def start(wheel_python, tmp_path):
    """Starts a program of the installed wheel in the test's folder, and ends it with the test."""
    with ExitStack() as stack:

        def started(*arguments, env=None, python=wheel_python):
            return stack.enter_context(Program(python, tmp_path, arguments, env))

        yield started


@pytest.fixture(scope="session")
def prefect_server(wheel_python, tmp_path_factory):
    """A user's own, as the compose file starts it."""
    import httpx

    port = free_port()
    url = f"http://127.0.0.1:{port}/api"
    env = {"PREFECT_UI_ENABLED": "false", "PREFECT_API_BLOCKS_REGISTER_ON_START": "false"}
    env |= {"PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": 2}
    command = compose_command("prefect-server", **{"4200": port})
    with (
        Program(wheel_python, tmp_path_factory.mktemp("server"), command, env) as server,
        httpx.Client(base_url=url, trust_env=False, timeout=120) as client,
    ):
        wait_for(lambda: is_listening(port), server)

        def post(path, **body):
            return client.post(path, json=body).raise_for_status().json()

        def task_runs(flow_run_name, count):
            """By name, with the names of their inputs, once the server has recorded `count` as completed."""
            (flow_run,) = post("flow_runs/filter", flow_runs={"name": {"any_": [flow_run_name]}})
            assert flow_run["state_type"] == "COMPLETED"

            def completed():
                tasks = post("task_runs/filter", flow_runs={"id": {"any_": [flow_run["id"]]}})
                return sum(task["state_type"] == "COMPLETED" for task in tasks) >= count and tasks

            tasks = wait_for(completed)
            names = {task["id"]: task["name"] for task in tasks}
            for task in tasks:
                task["inputs"] = {
                    names[edge["id"]] for edges in task["task_inputs"].values() for edge in edges
                }
            return {task["name"]: task for task in tasks}

        yield SimpleNamespace(env={"PREFECT_API_URL": url}, post=post, task_runs=task_runs)


@pytest.fixture(scope="session")
def s3_server():
    """Gives the environment that leads to it. It has the bucket `lab`."""
    import httpx
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = "http://{}:{}".format(*server.get_host_and_port())
    httpx.put(f"{url}/lab", trust_env=False, timeout=120).raise_for_status()
    keys = dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "dummy")
    yield keys | {"AWS_ENDPOINT_URL": url, "AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1"}
    server.stop()


@pytest.fixture
def s3(s3_server, monkeypatch, tmp_path):
    """The URL of a new workspace, which this process can reach."""
    for key, value in s3_server.items():
        monkeypatch.setenv(key, value)
    for key in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.delenv(key, raising=False)
    return f"s3://lab/{tmp_path.name}"


@pytest.fixture(scope="session")
def cluster(wheel_python, s3_server, tmp_path_factory):
    """The address of a scheduler with two workers of two threads, each in a folder of its own."""
    port = free_port()
    env = s3_server | {f"{library}_NUM_THREADS": 2 for library in ("OMP", "OPENBLAS", "NUMBA")}
    env |= {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": False}
    on_loopback = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-nanny")
    worker = [*compose_command("dask-worker", **{"8786": port, "--nthreads 1": "--nthreads 2"}), *on_loopback]
    with ExitStack() as stack:
        programs = [
            stack.enter_context(Program(wheel_python, tmp_path_factory.mktemp("node"), command, env))
            for command in (compose_command("dask-scheduler", **{"8786": port}), worker, worker)
        ]
        wait_for(lambda: all("Registered to" in program.err for program in programs[1:]), *programs)
        yield f"tcp://127.0.0.1:{port}"
