"""The routes, and who may use them."""

import asyncio
import base64
import hashlib
import secrets
from collections.abc import Mapping
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from harcube.live import sensor_logger
from harcube.live.messages import RefusedError, motion
from harcube.live.phones import Phones, missing_sensors

PUSH_PATH = "/data"
STATE_PATH = "/state"
MOST_BODY_BYTES = 4_000_000
_BODY_WAIT_S = 30
_SHOWN_BY_THE_APP = 499
_LOOPBACK_NAMES = ("127.0.0.1", "localhost", "::1")
_PRIVATE = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def make_app(
    phones: Phones, about: Mapping[str, Any], *, token: str | None, is_ios: bool = False
) -> Starlette:
    """`about` is what the state says of the model."""
    html, policy = _page()

    async def page(request: Request) -> Response:
        return HTMLResponse(html, headers=_PRIVATE | {"Content-Security-Policy": policy})

    async def state(request: Request) -> Response:
        states = []
        for own in phones.states():
            states.append(own)
            await asyncio.sleep(0)
        return JSONResponse({"phones": states, **about}, headers=_PRIVATE)

    async def push(request: Request) -> Response:
        try:
            advice = _receive(phones, await _body(request), is_ios)
        except RefusedError as refusal:
            return _text(refusal.status, str(refusal))
        return _text(_SHOWN_BY_THE_APP, advice) if advice else _text(200, "success")

    routes = [Route("/", page), Route(STATE_PATH, state), Route(PUSH_PATH, push, methods=["POST"])]
    return Starlette(routes=routes, middleware=[Middleware(_Guard, token=token)])


def _receive(phones: Phones, body: bytes, is_ios: bool) -> str | None:
    """Takes a pushed message, and gives what its sender should be told."""
    message, has_readings = sensor_logger.parse(body, is_ios=is_ios)
    if not has_readings:
        return None
    phone = phones.admit(message.device)
    try:
        phones.take(phone, message)
    except RefusedError as refusal:
        phone.advice = str(refusal)
        raise
    heard = phone.session.rows if phone.session else {}
    missing = missing_sensors(phones.settings.trained, motion(heard))
    phone.advice = sensor_logger.switches(missing, heard) if missing else None
    return phone.advice


async def _body(request: Request) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_WAIT_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MOST_BODY_BYTES:
                    megabytes = MOST_BODY_BYTES // 10**6
                    raise RefusedError(413, f"The message is over {megabytes} MB. Lower the batch period.")
    except (TimeoutError, ClientDisconnect):
        raise RefusedError(408, "The message did not arrive whole.") from None
    return bytes(body)


def _text(status: int, text: str) -> Response:
    return PlainTextResponse(text, status, _PRIVATE)


def _page() -> tuple[str, str]:
    """One document, and a policy under which nothing but its own script and style takes effect."""
    folder = files("harcube.live") / "templates"
    html = (folder / "page.html").read_text(encoding="utf-8")
    policy = "default-src 'none'; connect-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
    for kind, name in (("style", "page.css"), ("script", "page.js")):
        text = (folder / name).read_text(encoding="utf-8")
        html = html.replace(f"<{kind}></{kind}>", f"<{kind}>{text}</{kind}>")
        digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        policy += f"; {kind}-src 'sha256-{digest}'"
    return html, policy


class _Guard:
    """With a token, every request needs it. Without one, other sites' pages in a browser are kept out."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app = app
        self._token = token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(Request(scope)) if scope["type"] == "http" else None
        await (_text(403, refusal) if refusal else self._app)(scope, receive, send)

    def _refusal(self, request: Request) -> str | None:
        if self._token:
            given = request.query_params.get("token", "").encode(errors="replace")
            is_known = secrets.compare_digest(given, self._token.encode())
            return None if is_known else "Use the whole address that `harcube live` printed, with its token."
        host = request.headers.get("host", "")
        try:
            is_local = urlsplit(f"//{host}").hostname in _LOOPBACK_NAMES
        except ValueError:
            is_local = False
        if is_local and request.headers.get("origin", f"http://{host}") == f"http://{host}":
            return None
        return "This server is for its own computer. To reach it from elsewhere, start it with --host."
