"""Listens, runs the sources beside the routes, and keeps the sessions tidy."""

import asyncio
import ipaddress
import secrets
import socket
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any

import psutil
import uvicorn
from starlette.types import ASGIApp

from harcube.errors import InputError
from harcube.live.phones import Phones

LOOPBACK = "127.0.0.1"
MOST_CONNECTIONS = 400
_TIDY_EVERY_S = 0.5
# Easy to type on a phone: no capitals, and none that look alike. 27 of them hold 128 bits.
_TOKEN_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"
_TOKEN_LENGTH = 27

Source = Callable[[Phones], Coroutine[Any, Any, None]]


@dataclass(frozen=True)
class Listener:
    socket: socket.socket
    token: str | None
    hosts: list[str]
    """The names under which it can be reached, the likeliest first."""

    def url(self, path: str, host: str | None = None) -> str:
        host = host or self.hosts[0]
        host = f"[{host}]" if ":" in host else host
        query = f"?token={self.token}" if self.token else ""
        return f"http://{host}:{self.socket.getsockname()[1]}{path}{query}"


def listen(host: str | None, port: int) -> Listener:
    """Any `host` that is named gets a token, loopback included: a tunnel may lead there."""
    name = LOOPBACK if host is None else host.strip("[]")
    try:
        found = socket.getaddrinfo(name, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        bound = socket.create_server((str(address[0]), port), family=family)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot listen on {name} at port {port}: {reason}. Choose another --port or --host."
        ) from error
    token = None if host is None else "".join(secrets.choice(_TOKEN_LETTERS) for _ in range(_TOKEN_LENGTH))
    is_everywhere = ipaddress.ip_address(address[0]).is_unspecified
    return Listener(bound, token, own_addresses(family) if is_everywhere else [name])


def own_addresses(family: int) -> list[str]:
    """Those that a phone may reach. Home networks' come first, and loopback last."""
    is_up = {name for name, status in psutil.net_if_stats().items() if status.isup}
    addresses = [
        ipaddress.ip_address(entry.address.partition("%")[0])
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if name in is_up and entry.family == family
    ]
    usable = [str(address) for address in addresses if not (address.is_link_local or address.is_loopback)]
    usable.sort(key=lambda address: (not address.startswith("192.168."), not address.startswith("10.")))
    return usable or [LOOPBACK if family == socket.AF_INET else "::1"]


def serve(app: ASGIApp, listener: Listener, phones: Phones, sources: Sequence[Source]) -> None:
    """Until Ctrl-C or SIGTERM, which pass on as `KeyboardInterrupt`."""
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_level="error",
        access_log=False,  # It would hold the token.
        proxy_headers=False,
        server_header=False,
        limit_concurrency=MOST_CONNECTIONS,
        timeout_keep_alive=30,
        timeout_graceful_shutdown=2,
    )
    asyncio.run(_run(uvicorn.Server(config), listener, phones, sources))


async def _run(server: uvicorn.Server, listener: Listener, phones: Phones, sources: Sequence[Source]) -> None:
    def stop_if_failed(task: asyncio.Task[None]) -> None:
        server.should_exit |= not task.cancelled() and task.exception() is not None

    tasks = [asyncio.create_task(source(phones)) for source in (_tidy, *sources)]
    for task in tasks:
        task.add_done_callback(stop_if_failed)
    await server.serve([listener.socket])
    for task in tasks:
        if task.done():
            task.result()


async def _tidy(phones: Phones) -> None:
    while True:
        await asyncio.sleep(_TIDY_EVERY_S)
        for _ in phones.tidy():
            await asyncio.sleep(0)
