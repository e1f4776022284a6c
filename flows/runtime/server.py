"""The Prefect server that a run reports to: the user's own, or a private one."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import certifi
import httpx
from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext
from prefect.settings import temporary_settings

from harcube.errors import HarcubeError, one_line
from harcube.flows.runtime.processes import Processes, loopback_exempted
from harcube.flows.runtime.user_server import UserServer


@contextmanager
def prefect_api(processes: Processes) -> Iterator[None]:
    """Points Prefect at the user's server or the private one, once it answers."""
    settings: dict[Any, Any] = {"api.url": processes.api_url, "server.ephemeral.enabled": False}
    if processes.user_server:
        with temporary_settings(settings):
            _check(processes.user_server)
            yield
        return
    # A profile's credentials, headers and storage block are for the user's own server.
    settings |= {"api.key": "", "api.auth_string": "", "client.custom_headers": {}}
    settings |= {"home": processes.home / "prefect", "logging.to_api.enabled": False}
    settings |= {"api.ssl_cert_file": _one_certificate(processes.home)}
    settings |= {"client.server_version_check_enabled": False, "client.csrf_support_enabled": False}
    # unittest's patch is the standard library's way to set variables for a while.
    with patch.dict(os.environ, loopback_exempted()), temporary_settings(settings):
        with get_client(sync_client=True) as client:
            processes.await_start("server", lambda: not client.api_healthcheck())
        yield


def _check(server: UserServer) -> None:
    instead = f", or {server.undo} to let harcube start its own" if server.undo else ""
    with get_client(sync_client=True) as client:
        if fault := client.api_healthcheck():
            raise HarcubeError(
                f"The Prefect API at {server.words} does not answer ({one_line(fault)}). Start it{instead}."
            )
        try:
            client.read_flows(limit=1)  # Anyone may ask for its health.
        except httpx.HTTPStatusError as error:
            raise HarcubeError(
                f"The Prefect API at {server.words} answers {error.response.status_code} "
                f"{error.response.reason_phrase}. Check the address and the credentials{instead}."
            ) from error


def _one_certificate(folder: Path) -> str:
    """Writes a bundle of one certificate, and gives its path."""
    # Each task makes two clients, which load every root certificate though the server is plain HTTP.
    end = "-----END CERTIFICATE-----\n"
    first = certifi.contents().partition(end)[0]
    (path := folder / "certificate.pem").write_text(first + end, encoding="utf-8")
    return str(path)


@contextmanager
def quiet_frameworks() -> Iterator[None]:
    """Keeps Dask's and Prefect's logs off the terminal, but for Prefect's inside a caller's flow."""
    names = ("distributed", "tornado", "asyncio", *([] if FlowRunContext.get() else ["prefect"]))

    def is_shown(record: logging.LogRecord) -> bool:
        return not record.name.startswith(names)

    loggers = [logging.root, *map(logging.getLogger, logging.root.manager.loggerDict)]
    handlers = {logging.lastResort, *(handler for logger in loggers for handler in logger.handlers)}
    consoles = [handler for handler in handlers if isinstance(handler, logging.StreamHandler)]
    for handler in consoles:
        handler.addFilter(is_shown)
    try:
        yield
    finally:
        for handler in consoles:
            handler.removeFilter(is_shown)
