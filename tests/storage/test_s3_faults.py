"""Whatever S3 does to a request, a command retries or fails clearly, and nothing is lost."""

import itertools
import os
import re
import select
import threading
from collections import Counter
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest

from harcube.cli.main import execute
from harcube.errors import DamagedError, StorageError
from harcube.storage import s3
from harcube.storage.workspace import Workspace
from tests.storage.faulty_s3 import BUCKET, FaultyS3
from tests.tables import write_subjects

pytestmark = pytest.mark.xdist_group("faulty-s3")

_URL = f"s3://{BUCKET}/w"
_TRIES = 5
_FILES = {"w/a/1": b"first", "w/a/2": b"second", "w/a/3": b""}
_ACTIONS = {
    "head": (lambda: Workspace(_URL).url, _URL),
    "get": (lambda: Workspace(_URL).read("a/1"), b"first"),
    "list": (lambda: Workspace(_URL).files("a"), ["1", "2", "3"]),
    "put": (lambda: Workspace(_URL).write("a/1", b"next") or Workspace(_URL).read("a/1"), b"next"),
    "delete": (lambda: Workspace(_URL).remove(["a/1", "a/2"]) or Workspace(_URL).files("a"), ["3"]),
}
_PASSING = [
    *itertools.product(_ACTIONS, ("SlowDown", "InternalError", "timeout", "hang-up")),
    *itertools.product(("get", "list", "delete"), ("cut",)),
    *itertools.product(("list", "put", "delete"), ("web-page",)),
    ("delete", "key:InternalError"),
]
_LASTING = [
    *itertools.product(("get", "list", "put", "delete"), ("AccessDenied", "NoSuchBucket")),
    ("get", "web-page"),
    ("delete", "key:AccessDenied"),
]


@pytest.fixture(scope="module")
def server():
    with FaultyS3() as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture
def bucket(server, monkeypatch):
    """Waits take no time: a request that the server leaves unanswered times out at once."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "dummy")
    settings |= dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), os.devnull)
    settings |= dict.fromkeys(("no_proxy", "NO_PROXY"), "127.0.0.1")
    settings |= {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}"}
    for name, value in (settings | {"AWS_EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(name, value)
    getresponse = HTTPConnection.getresponse

    def impatient(connection):
        port = connection.sock.getsockname()[1]
        while not select.select([connection.sock], [], [], 0.002)[0]:
            if port in server.stalled_ports:
                server.stalled_ports.remove(port)
                connection.sock.settimeout(0.001)
                break
        return getresponse(connection)

    monkeypatch.setattr(HTTPConnection, "getresponse", impatient)
    monkeypatch.setattr(s3, "_WAITS_S", [0] * len(s3._WAITS_S))
    _reset(server, _FILES)
    return server


def _reset(bucket, objects, fault=lambda request: None):
    s3._check_bucket.cache_clear()
    bucket.objects = dict(objects)
    bucket.requests = []
    bucket.fault = fault


def _failing(kind, fault, times):
    faults = iter([fault] * times)
    return lambda request: next(faults, None) if request.kind == kind else None


@pytest.mark.parametrize(("kind", "fault"), _PASSING)
def test_a_fault_that_may_pass_gets_five_tries(bucket, kind, fault):
    action, expected = _ACTIONS[kind]
    _reset(bucket, _FILES, _failing(kind, fault, _TRIES - 1))
    assert action() == expected
    _reset(bucket, _FILES, _failing(kind, fault, _TRIES))
    with pytest.raises(StorageError, match=f"Cannot .*{_URL}.*Every try failed"):
        action()


@pytest.mark.parametrize(("kind", "fault"), _LASTING)
def test_a_refusal_is_neither_retried_nor_taken_for_absence(bucket, kind, fault):
    _reset(bucket, _FILES, _failing(kind, fault, 1))
    with pytest.raises(StorageError, match="Check the AWS credentials") as caught:
        _ACTIONS[kind][0]()
    assert not isinstance(caught.value, DamagedError)
    assert bucket.objects["w/a/1"] == b"first"


def test_a_policy_may_forbid_asking_for_the_bucket(bucket):
    bucket.fault = _failing("head", "AccessDenied", 1)
    assert Workspace(_URL).exists("a/3")


def test_a_long_listing_is_whole_or_an_error(bucket, monkeypatch):
    monkeypatch.setattr(s3, "_KEYS_A_REQUEST", 2)
    workspace = Workspace(_URL)
    for faults in ([], [None, "SlowDown"]):
        bucket.fault = lambda _, left=iter(faults): next(left, None)  # noqa: B008
        assert workspace.children("a") == ["1", "2", "3"]
    left = iter([None, "AccessDenied"])
    bucket.fault = lambda _: next(left, None)
    with pytest.raises(StorageError):
        workspace.files("a")
    workspace.remove(["a/1", "a/2", "a/3"])
    assert not bucket.objects


def test_a_store_whose_upload_fails_is_absent(bucket, monkeypatch):
    monkeypatch.setattr(s3, "_MOST_BYTES_AT_ONCE", 6)
    store = {"zarr.json": b"{}", "a/zarr.json": b"{}", "a/c/0": b"first", "b/c/0": b"second"}
    for key in store:
        failing = ("put", f"w/one.zarr/{key}")
        _reset(bucket, {}, lambda request, at=failing: (request.kind, request.key) == at and "SlowDown")
        with pytest.raises(StorageError):
            Workspace(_URL).write_store("one.zarr", store)
        assert Workspace(_URL).read_store("one.zarr") == {}
    bucket.fault = lambda _: None
    Workspace(_URL).write_store("one.zarr", store)
    assert Workspace(_URL).read_store("one.zarr") == store


_STUDY = "name = 's'\n[recipe]\nfeatures = 'fs1'\nclassifier = 'gnb'\n"
_RUN = "run s.toml --data recordings --inline"
_COMMANDS = [
    "ingest recordings",
    "ingest others",
    f"{_RUN} --set recipe.window_s=4",
    f"{_RUN} --dry-run",
    "train s.toml --data recordings --out model",
    "list",
    "query s",
    "report s",
    "clean",
]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    write_subjects(folder / "recordings", ("s1", "s2"))
    write_subjects(folder / "others", ("s3",))
    (folder / "s.toml").write_text(_STUDY)
    return SimpleNamespace(folder=folder, objects={})


@pytest.fixture
def used(bucket, cli, project, monkeypatch):
    """The objects of a workspace with signals, a cube, and cache entries that it needs and does not."""
    monkeypatch.chdir(project.folder)
    if not project.objects:
        _reset(bucket, {})
        for window_s in (3, 2):
            cli(*_RUN.split(), "--set", f"recipe.window_s={window_s}", "--workspace", _URL)
        project.objects = bucket.objects
    return dict(project.objects)


def _at_step(step, fault):
    """Every try of one request: the first that is for this step."""
    chosen = []

    def injected(request):
        if not chosen and _step(request) == step:
            chosen.append(request)
        return request in chosen and fault

    return injected


def _once_at_each_step():
    faults = itertools.cycle(("SlowDown", "timeout"))
    seen = set()

    def injected(request):
        is_first = _step(request) not in seen
        seen.add(_step(request))
        return is_first and next(faults)

    return injected


def _step(request):
    """What a request is for: its kind, and its key without the digests or the place inside a store."""
    key = re.sub(r"(?<=\.zarr/)(?!zarr\.json).+", "*", request.key)
    return request.kind, re.sub(r"[0-9a-fT-]{20,}", "*", key)


@pytest.mark.parametrize("command", _COMMANDS)
def test_a_command_meets_a_fault_at_each_of_its_steps(bucket, used, cli, capsys, command):
    arguments = [*command.split(), "--workspace", _URL]
    _reset(bucket, used)
    cli(*arguments)
    steps = dict.fromkeys(map(_step, bucket.requests))
    untouched = {key: content for key, content in used.items() if bucket.objects.get(key) == content}
    normal_keys = Counter(key.split("/")[1] for key in bucket.objects)

    _reset(bucket, used, _once_at_each_step())
    cli(*arguments)
    assert Counter(key.split("/")[1] for key in bucket.objects) == normal_keys

    faults = itertools.cycle(("SlowDown", "AccessDenied", "timeout"))
    for step, fault in zip(steps, faults, strict=False):
        _reset(bucket, used, _at_step(step, fault))
        capsys.readouterr()
        code = execute(arguments)
        out, err = capsys.readouterr()
        assert untouched.items() <= bucket.objects.items(), step
        if step[0] == "delete" and command != "clean":  # A claim that stays does no harm.
            assert code == 0
            continue
        assert (code, out) == (1, ""), (step, fault, err)
        assert re.match(rf"Error: Cannot [a-z ]+ {_URL}", err.splitlines()[-1]), (step, err)
        assert "damaged" not in err
        if bucket.objects["w/cubes/s/current.json"] != used["w/cubes/s/current.json"]:
            bucket.fault = lambda _: None
            assert cli("query", "s", "--workspace", _URL, "--json").json["rows"][0]["f1_macro"] > 0


def test_clean_does_not_report_a_refused_delete_as_freed(bucket, used, cli):
    _reset(bucket, used, _failing("delete", "key:AccessDenied", 1))
    failed = cli("clean", "--workspace", _URL, "--json", code=1).json
    assert "S3 refused to delete w/cache/" in failed["error"]
    assert "freed_bytes" not in failed
    assert cli("clean", "--workspace", _URL, "--json").json["removed_files"] == 1
    assert (
        cli(*_RUN.split(), "--set", "recipe.window_s=2", "--workspace", _URL, "--json").json["cells"][
            "computed"
        ]
        == 0
    )
