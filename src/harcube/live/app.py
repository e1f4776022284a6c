"""The routes, and who may use them."""

import asyncio
import base64
import hashlib
import io
import secrets
from collections.abc import Mapping
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

import segno
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from harcube.live import sensor_logger
from harcube.live.messages import RefusedError
from harcube.live.phones import Phones

PUSH_PATH = "/data"
STATE_PATH = "/state"
MOST_BODY_BYTES = 4_000_000
_BODY_WAIT_S = 30
_SHOWN_BY_THE_APP = 499
"""Sensor Logger shows its user the text of a reply with this status, and of no other."""
_LONGEST_ADDRESS = 500
_LOOPBACK_NAMES = ("127.0.0.1", "localhost", "::1")
_PRIVATE = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def make_app(
    phones: Phones, about: Mapping[str, Any], *, token: str | None, is_ios: bool = False
) -> Starlette:
    """Builds the routes. `about` is what the state says of the model and of the addresses."""
    html, policy = _page()

    async def page(request: Request) -> Response:
        return HTMLResponse(html, headers=_PRIVATE | {"Content-Security-Policy": policy})

    async def state(request: Request) -> Response:
        states = []
        for own in phones.states():
            states.append(own)
            await asyncio.sleep(0)
        return JSONResponse({"phones": states, "notices": phones.notices(), **about}, headers=_PRIVATE)

    async def qr_code(request: Request) -> Response:
        code = segno.make_qr(request.query_params.get("address", "")[:_LONGEST_ADDRESS])
        code.save(picture := io.BytesIO(), kind="png", scale=8)
        return Response(picture.getvalue(), headers=_PRIVATE, media_type="image/png")

    async def push(request: Request) -> Response:
        try:
            advice = sensor_logger.receive(phones, await _body(request), is_ios=is_ios)
        except sensor_logger.MalformedError as refusal:
            return _refuse(phones, request, str(refusal), 400)
        except RefusedError as refusal:
            advice = str(refusal)
        return _refuse(phones, request, advice) if advice else _text(200, "success")

    # Either address serves for both: a camera opens the push address, and a user may paste the page's.
    routes = [Route(STATE_PATH, state), Route("/qr", qr_code)]
    for path in ("/", PUSH_PATH):
        routes += [Route(path, page), Route(path, push, methods=["POST"])]
    return Starlette(routes=routes, middleware=[Middleware(_Guard, token=token, phones=phones)])


def _refuse(phones: Phones, request: Request, text: str, status: int = _SHOWN_BY_THE_APP) -> Response:
    """Tells the phone's user, the terminal and the page."""
    phones.notify(f"Push from {request.client.host if request.client else 'a phone'}: {text}")
    return _text(status, text)


async def _body(request: Request) -> bytes:
    """One that is too large is still read to its end, or its sender might not see the reply."""
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_WAIT_S):
            async for chunk in request.stream():
                body += chunk if len(body) <= MOST_BODY_BYTES else b""
    except (TimeoutError, ClientDisconnect):
        raise RefusedError("The message did not arrive whole.") from None
    if len(body) > MOST_BODY_BYTES:
        raise RefusedError(f"The message is over {MOST_BODY_BYTES // 10**6} MB. Lower the batch period.")
    return bytes(body)


def _text(status: int, text: str) -> Response:
    return PlainTextResponse(text, status, _PRIVATE)


def _page() -> tuple[str, str]:
    """One document, and a policy under which nothing but its own script and style takes effect."""
    folder = files("harcube.live") / "templates"
    html = (folder / "page.html").read_text(encoding="utf-8")
    policy = "default-src 'none'; connect-src 'self'; img-src 'self' data:"
    policy += "; base-uri 'none'; frame-ancestors 'none'"
    for kind, name in (("style", "page.css"), ("script", "page.js")):
        text = (folder / name).read_text(encoding="utf-8")
        html = html.replace(f"<{kind}></{kind}>", f"<{kind}>{text}</{kind}>")
        digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        policy += f"; {kind}-src 'sha256-{digest}'"
    return html, policy


class _Guard:
    """Demands the token of every request or, without a token, keeps other sites' pages out."""

    def __init__(self, app: ASGIApp, token: str | None, phones: Phones) -> None:
        self._app = app
        self._phones = phones
        self._token = token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http" and (refusal := self._refusal(request := Request(scope))):
            is_push = self._token and request.method == "POST"
            app = _refuse(self._phones, request, refusal) if is_push else _text(403, refusal)
        await app(scope, receive, send)

    def _refusal(self, request: Request) -> str | None:
        if self._token:
            given = request.query_params.get("token", "").encode(errors="replace")
            is_known = secrets.compare_digest(given, self._token.encode())
            return None if is_known else "Wrong token. Use the whole address that `harcube live` printed."
        host = request.headers.get("host", "")
        try:
            is_local = urlsplit(f"//{host}").hostname in _LOOPBACK_NAMES
        except ValueError:
            is_local = False
        if is_local and request.headers.get("origin", f"http://{host}") == f"http://{host}":
            return None
        return "This server is for its own computer. To reach it from elsewhere, start it with --host."
