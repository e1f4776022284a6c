"""What can be checked without a container engine. The tests of schedules and clusters run its commands."""

import re
from urllib.parse import urlsplit

import yaml

from tests.processes import ROOT

_TEXT = (ROOT / "docker/compose.yaml").read_text()
_SERVICES = yaml.safe_load(_TEXT)["services"]
_DOCKERFILE = (ROOT / "docker/Dockerfile").read_text()


def test_ports_are_published_on_loopback_only():
    ports = [port for service in _SERVICES.values() for port in service.get("ports", [])]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    assert not any("network_mode" in service for service in _SERVICES.values())


def test_no_password_has_a_default():
    settings = [pair for service in _SERVICES.values() for pair in service.get("environment", {}).items()]
    passwords = [value for key, value in settings if "PASSWORD" in key]
    assert passwords and all(re.fullmatch(r"\$\{\w+:\?[^}]+\}", value) for value in passwords)
    assert not any(urlsplit(value).password for _, value in settings)


def test_every_address_names_a_service_and_its_port():
    addresses = re.findall(r"://(?:\w+@)?([a-z-]+):(\d+)", _TEXT)
    assert {host for host, _ in addresses} == {"postgres", "prefect-server", "dask-scheduler"}
    assert all(
        host == "postgres" or f"--port {port}" in _SERVICES[host]["command"] for host, port in addresses
    )
    assert {name for service in _SERVICES.values() for name in service.get("depends_on", [])} <= set(
        _SERVICES
    )


def test_dask_neither_limits_a_workers_memory_nor_drops_a_silent_one():
    assert "--memory-limit 0" in _SERVICES["dask-worker"]["command"]
    assert _SERVICES["dask-scheduler"]["environment"]["DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL"] == "None"


def test_the_image_runs_as_a_user_and_has_what_it_copies():
    assert re.findall(r"^USER (.+)", _DOCKERFILE.rpartition("FROM ")[2], re.MULTILINE) == ["1000"]
    allowed = re.findall(r"^!(.+)", (ROOT / "docker/Dockerfile.dockerignore").read_text(), re.MULTILINE)
    assert {"constraints.txt", "prefect.yaml"} <= set(allowed)
    assert all((ROOT / name).exists() for name in allowed)
