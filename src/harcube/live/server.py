"""Listens, runs the sources beside the routes, and keeps the sessions tidy."""

import asyncio
import ipaddress
import re
import secrets
import socket
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any

import psutil
import uvicorn
from platformdirs import user_state_path
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from harcube.errors import InputError
from harcube.live.phones import Phones

LOOPBACK = "127.0.0.1"
MOST_CONNECTIONS = 400
_TIDY_EVERY_S = 0.5
# Easy to type on a phone: no capitals, and none that look alike. 16 of them hold 79 bits.
_TOKEN_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"
_TOKEN_LENGTH = 16
_HEADERS_WAIT_S = 15
_VIRTUAL_ADAPTERS = r"docker|br-|veth|virbr|vmnet|vbox|virtualbox|vmware|bridge|utun|tun|wg|tailscale"

Source = Callable[[Phones], Coroutine[Any, Any, None]]


@dataclass(frozen=True)
class Listener:
    socket: socket.socket
    token: str | None
    hosts: list[str]
    """The names under which it can be reached, the likeliest first."""

    @property
    def phone_hosts(self) -> list[str]:
        """Those that another device can reach."""
        return [host for host in self.hosts if not re.fullmatch(r"localhost|::1|127\.[\d.]+", host)]

    def url(self, path: str, host: str | None = None) -> str:
        host = host or self.hosts[0]
        host = f"[{host}]" if ":" in host else host
        query = f"?token={self.token}" if self.token else ""
        return f"http://{host}:{self.socket.getsockname()[1]}{path}{query}"


def new_token() -> str:
    return "".join(secrets.choice(_TOKEN_LETTERS) for _ in range(_TOKEN_LENGTH))


def check_token(token: str) -> str:
    if not re.fullmatch(r"[\w-]{12,}", token, re.ASCII):
        raise InputError("A token needs 12 or more letters, digits or hyphens. Or pass --token new.")
    return token


def kept_token(*, renew: bool) -> str:
    """This user's token on this computer, so that a restart needs no change on the phones."""
    file = user_state_path("harcube", appauthor=False) / "live-token"
    token = file.read_text(encoding="ascii", errors="replace").strip() if file.exists() else ""
    if renew or not token:
        token = new_token()
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch(mode=0o600)
        file.write_text(token, encoding="ascii")
    return check_token(token)


def listen(host: str | None, port: int, token: str | None) -> Listener:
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
    is_everywhere = ipaddress.ip_address(address[0]).is_unspecified
    return Listener(bound, token, own_addresses(family) if is_everywhere else [name])


def own_addresses(family: int) -> list[str]:
    """Those that a phone may reach: home networks' first, and virtual adapters' last."""
    is_up = {name for name, status in psutil.net_if_stats().items() if status.isup}
    is_virtual = {
        str(address): bool(re.match(_VIRTUAL_ADAPTERS, name.lower()))
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if name in is_up and entry.family == family
        for address in [ipaddress.ip_address(entry.address.partition("%")[0])]
        if not (address.is_link_local or address.is_loopback)
    }
    usable = sorted(is_virtual, key=lambda a: (is_virtual[a], not a.startswith("192.168."), a[:3] != "10."))
    return usable or [LOOPBACK if family == socket.AF_INET else "::1"]


class _HeaderTimeout(H11Protocol):
    """Closes a connection whose request does not finish its headers, which uvicorn would keep for ever."""

    _timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._await_headers()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._await_headers()

    def _await_headers(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self.loop.call_later(_HEADERS_WAIT_S, self._close_unless_answering)

    def _close_unless_answering(self) -> None:
        if self.cycle is None or self.cycle.response_complete:
            self.transport.close()


def serve(app: ASGIApp, listener: Listener, phones: Phones, sources: Sequence[Source]) -> None:
    """Serves until Ctrl-C or SIGTERM, which pass on as `KeyboardInterrupt`."""
    config = uvicorn.Config(
        app,
        http=_HeaderTimeout,
        lifespan="off",
        ws="none",
        log_level="error",
        access_log=False,  # It would hold the token.
        proxy_headers=False,
        server_header=False,
        limit_concurrency=MOST_CONNECTIONS,
        timeout_keep_alive=_HEADERS_WAIT_S,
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
