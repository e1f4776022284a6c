"""The checks before any work goes to an existing Dask cluster. Each fault names who has it."""

import socket
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from harcube.errors import HarcubeError, InputError, one_line

if TYPE_CHECKING:
    import distributed

    from harcube.flows.runner import Runner

_CONNECT_S = 5
_HANDSHAKE_S = 15
_DEFAULT_PORT = 8786


def check_address(scheduler: str) -> None:
    """Needs no Dask, whose client would try for half a minute."""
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


def check_cluster(scheduler: str, runner: "Runner") -> str:
    """Gives the demands that go with each job. Prefect's settings must name the API already."""
    from prefect.settings import get_current_settings

    from harcube.flows.runtime import remote_worker as guest

    run = uuid.uuid4().hex
    demands = guest.Demands.of(run, runner.parts, runner.import_paths).model_dump_json()
    with _connected(scheduler) as client:
        _check_scheduler(client)
        await_workers(client, runner.say)
        _refuse(client.run(guest.code_fault, demands, on_error="return"))
        token = f"cache/probes/{run}"
        runner.workspace.write(token, b"", durable=False)
        try:
            _refuse(client.run(guest.workspace_fault, runner.workspace.url, token, on_error="return"))
        finally:
            runner.workspace.remove([token])
        _refuse(client.run(guest.api_fault, get_current_settings(), on_error="return"))
    return demands


def await_workers(client: "distributed.Client", say: Callable[[str], None]) -> None:
    """For as long as Dask waits for a connection, since a batch queue may be slow to start them."""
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
def naming_a_lost_scheduler(client: "distributed.Client") -> Iterator[None]:
    try:
        yield
    except (CancelledError, OSError) as error:
        if client.status == "running" and "scheduler-connection-lost" not in str(error):
            raise
        raise HarcubeError(
            "The connection to the Dask scheduler was lost. Run again when it is back: finished work is kept."
        ) from error


def _connected(scheduler: str) -> "distributed.Client":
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
        with warnings.catch_warnings(action="ignore"):  # Versions that matter are compared later.
            return distributed.Client(scheduler, set_as_default=False)
    except Exception as error:  # Of sockets, TLS and Dask's handshake.
        cause = f"no greeting in {_HANDSHAKE_S} s" if isinstance(error, TimeoutError) else one_line(error)
        raise InputError(
            f"Cannot connect to a Dask scheduler at {scheduler} ({cause}). "
            "Check the port, and Dask's TLS settings."
        ) from error


def _check_scheduler(client: "distributed.Client") -> None:
    """It unpickles every task, so it needs the same packages."""
    from harcube.flows.runtime import remote_worker as guest

    try:
        client.run_on_scheduler(guest.code_digest)
    except Exception as error:
        raise InputError(f"The scheduler {_cannot_load(error)}") from error


def _cannot_load(error: BaseException) -> str:
    return f"cannot load this harcube ({one_line(error)}). Install the same one, and restart it."


def _refuse(answers: Mapping[str, Any]) -> None:
    if faults := {worker: fault for worker, fault in sorted(answers.items()) if fault}:
        worker, fault = next(iter(faults.items()))
        others = f" (one of {len(faults)} that fail this check)" if len(faults) > 1 else ""
        raise InputError(
            f"The worker {worker}{others} {fault if isinstance(fault, str) else _cannot_load(fault)}"
        )
