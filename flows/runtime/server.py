"""The Prefect server that a run reports to: the user's own, or a private one."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import certifi
from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext
from prefect.settings import temporary_settings

from harcube.errors import HarcubeError, one_line
from harcube.flows.runtime.processes import Processes

_SERVER_START_S = 180.0


@contextmanager
def prefect_api(processes: Processes) -> Iterator[None]:
    """Points Prefect at the user's API or the private server, once it answers."""
    settings: dict[Any, Any] = {"api.url": processes.api_url, "server.ephemeral.enabled": False}
    if processes.server:
        assert processes.home
        settings |= {"home": processes.home / "prefect", "logging.to_api.enabled": False}
        settings |= {"api.ssl_cert_file": _one_certificate(processes.home)}
        settings |= {"client.server_version_check_enabled": False}
    with temporary_settings(settings), get_client(sync_client=True) as client:
        deadline = time.monotonic() + _SERVER_START_S
        while fault := client.api_healthcheck():
            if not processes.server:
                raise HarcubeError(
                    f"The Prefect API at {processes.api_url} does not answer ({one_line(fault)}). "
                    "Start it, or unset PREFECT_API_URL to let harcube start its own."
                )
            if processes.server.poll() is not None or time.monotonic() > deadline:
                raise processes.failure("The Prefect server")
            time.sleep(0.1)
        yield


def _one_certificate(folder: Path) -> str:
    """Each task makes two clients, which load every root certificate though the server is plain HTTP."""
    end = "-----END CERTIFICATE-----\n"
    first = certifi.contents().partition(end)[0]
    (path := folder / "certificate.pem").write_text(first + end)
    return str(path)


@contextmanager
def quiet_frameworks() -> Iterator[None]:
    """Keeps their logs off the terminal, but for Prefect's inside a caller's flow."""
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
