"""The checks before any work goes to an existing Dask cluster. Each fault names who has it."""

import socket
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from harcube.errors import HarcubeError, InputError, one_line

if TYPE_CHECKING:
    import distributed

    from harcube.storage.workspace import Workspace
    from harcube.tasks.requirements import Requirements

_CONNECT_S = 5
_HANDSHAKE_S = 15
_DEFAULT_PORT = 8786


def check_address(scheduler: str) -> None:
    """Refuses an address at which nothing listens. Dask's client would try for half a minute."""
    try:
        address = urlsplit(scheduler if "://" in scheduler else f"tcp://{scheduler}")
        host = address.hostname
        port = address.port or _DEFAULT_PORT
    except ValueError:
        host = None
    if not host or address.scheme not in ("tcp", "tls", "ws", "wss"):
        raise InputError(f"--scheduler {scheduler!r} is not an address. Write it as tcp://host:8786.")
    try:
        socket.create_connection((host, port), _CONNECT_S).close()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({cause}). Start it, or check the address."
        ) from error


def check_cluster(client: "distributed.Client", workspace: "Workspace", required: "Requirements") -> None:
    """Refuses workers with other code, or that cannot reach the workspace or Prefect's API."""
    from prefect.settings import get_current_settings

    check_code(client, required)
    token = f"cache/probes/{required.run}"
    workspace.write(token, b"", durable=False)
    try:
        _refuse(client.run(_workspace_fault, workspace.url, token, on_error="return"))
    finally:
        workspace.remove([token])
    _refuse(client.run(_api_fault, get_current_settings(), on_error="return"))


def check_code(client: "distributed.Client", required: "Requirements") -> None:
    from harcube.tasks.requirements import code_fault, shared_code

    try:  # The scheduler unpickles every task, so it needs the same packages.
        client.run_on_scheduler(shared_code)
    except Exception as error:
        raise InputError(f"The scheduler {_cannot_load(error)}") from error
    _refuse(client.run(code_fault, required, on_error="return"))


def workers_see(client: "distributed.Client", files: Sequence[Path]) -> bool:
    """Whether every worker finds these same files at these paths, as on a shared disk."""
    here = _sizes_and_times(files)
    return all(there == here for there in client.run(_sizes_and_times, files, on_error="return").values())


def _sizes_and_times(files: Sequence[Path]) -> list[tuple[int, int] | None]:
    found = (path.stat() if path.exists() else None for path in files)
    return [status and (status.st_size, status.st_mtime_ns) for status in found]


def _workspace_fault(url: str, token: str) -> str | None:
    from harcube.storage.workspace import Workspace

    try:
        workspace = Workspace(url)
        if (content := workspace.read(token)) is None:
            return f"does not see the workspace {url}. Mount it at the same path, or use one on S3."
        workspace.write(token, content, durable=False)
    except HarcubeError as error:
        return f"cannot use the workspace {url}. {error}"
    return None


def _api_fault(settings: Any) -> str | None:
    from prefect.client.orchestration import get_client
    from prefect.context import SettingsContext, get_settings_context

    with (
        SettingsContext(profile=get_settings_context().profile, settings=settings),
        get_client(sync_client=True, httpx_settings={"timeout": 10}) as client,
    ):
        if fault := client.api_healthcheck():
            return (
                f"cannot reach the Prefect API at {settings.api.url} ({one_line(fault)}). "
                "Set PREFECT_API_URL to a server that the workers can reach."
            )
    return None


def await_workers(client: "distributed.Client", say: Callable[[str], None]) -> None:
    """Waits as long as Dask does for a connection, since a batch queue may be slow to start them."""
    import dask
    from dask.utils import parse_timedelta

    limit_s = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    deadline = time.monotonic() + limit_s
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise HarcubeError(
                f"The cluster at {client.scheduler.address} has had no workers for {limit_s:g} s. "
                "Start some, or wait longer with DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT=10m."
            )
        say("Waiting for the cluster to have workers.")
        time.sleep(0.2)


@contextmanager
def explain_lost_scheduler(client: "distributed.Client") -> Iterator[None]:
    try:
        yield
    except (CancelledError, OSError) as error:
        if client.status == "running" and "scheduler-connection-lost" not in str(error):
            raise
        raise HarcubeError(
            "The connection to the Dask scheduler was lost. Run again when it is back: finished work is kept."
        ) from error


def check_handshake(scheduler: str) -> None:
    import asyncio

    import distributed
    from distributed.comm import connect

    async def shake_hands() -> None:
        # A client would wait for ever on a port that listens and is not Dask's.
        arguments = distributed.Security().get_connection_args("client")
        await (await asyncio.wait_for(connect(scheduler, **arguments), _HANDSHAKE_S)).close()

    try:
        with ThreadPoolExecutor(1) as apart:  # This thread may have a loop running, as in a notebook.
            apart.submit(asyncio.run, shake_hands()).result()
    except Exception as error:  # Of sockets, TLS and Dask's handshake.
        cause = f"no greeting in {_HANDSHAKE_S} s" if isinstance(error, TimeoutError) else one_line(error)
        raise InputError(
            f"Cannot connect to a Dask scheduler at {scheduler} ({cause}). "
            "Check the port, and Dask's TLS settings."
        ) from error


def _cannot_load(error: BaseException) -> str:
    return f"cannot load this harcube ({one_line(error)}). Install the same one, and restart it."


def _refuse(answers: Mapping[str, Any]) -> None:
    if faults := {worker: fault for worker, fault in sorted(answers.items()) if fault}:
        worker, fault = next(iter(faults.items()))
        others = f" (one of {len(faults)} that fail this check)" if len(faults) > 1 else ""
        raise InputError(
            f"The worker {worker}{others} {fault if isinstance(fault, str) else _cannot_load(fault)}"
        )
