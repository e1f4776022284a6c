"""A small S3 on loopback that fails on demand. The tests on moto check harcube against a fuller one."""

import base64
import hashlib
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.etree import ElementTree

BUCKET = "lab"
_STATUSES = {"SlowDown": 503, "InternalError": 500, "AccessDenied": 403, "NoSuchBucket": 404}


@dataclass(frozen=True)
class Request:
    kind: str
    """head, get, list, put or delete."""
    key: str


class FaultyS3(ThreadingHTTPServer):
    """`fault(request)` gives None, an error's code, timeout, hang-up, cut, web-page, or `key:` and a code."""

    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.objects = {}
        self.requests = []
        self.stalled_ports = set()
        self.fault = lambda request: None
        self.lock = threading.Lock()

    def handle_error(self, request, client_address):
        """A client that gives up resets its connection."""


def _tag(name, *content):
    return f"<{name}>{''.join(map(str, content))}</{name}>"


def _error(code, key=""):
    return _tag("Error", _tag("Key", key), _tag("Code", code), _tag("Message", "Injected"))


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def serve(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        key = unquote(url.path).removeprefix(f"/{BUCKET}").lstrip("/")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        kind = "list" if "list-type" in query else self.command.lower().replace("post", "delete")
        request = Request(kind, query.get("prefix", key))
        with self.server.lock:
            self.server.requests.append(request)
            fault = self.server.fault(request) or ""
        if fault in _STATUSES:
            self.answer(_STATUSES[fault], _error(fault))
        elif fault == "web-page":
            self.answer(404 if kind == "get" else 200, "<html><body>Sign in</body></html>", tagged=False)
        elif fault == "timeout":
            self.server.stalled_ports.add(self.client_address[1])
            self.rfile.read(1)
            self.close_connection = True
        else:
            with self.server.lock:
                status, content = getattr(self, kind)(key=key, query=query, body=body, fault=fault)
            self.close_connection = fault in ("hang-up", "cut")
            if fault != "hang-up":  # The work is done, and the client never hears of it.
                self.answer(status, content, cut=fault == "cut")

    do_GET = do_PUT = do_POST = do_HEAD = serve

    def answer(self, status, content, *, cut=False, tagged=True):
        content = content.encode() if isinstance(content, str) else content
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        if tagged:
            self.send_header("ETag", '"0"')
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content[: len(content) // 2] if cut else content)

    def head(self, **_):
        return 200, ""

    def get(self, key, **_):
        if (content := self.server.objects.get(key)) is None:
            return 404, _error("NoSuchKey")
        if part := self.headers.get("Range"):
            return (
                (206, content[: int(part.partition("-")[2]) + 1])
                if content
                else (416, _error("InvalidRange"))
            )
        return 200, content

    def put(self, key, body, **_):
        self.server.objects[key] = body
        return 200, ""

    def list(self, query, **_):
        prefix = query["prefix"]
        entries = {}
        for key, content in self.server.objects.items():
            folder, slash, _ = key.removeprefix(prefix).partition("/")
            if key.startswith(prefix) and slash and "delimiter" in query:
                entries[f"{prefix}{folder}/"] = _tag("CommonPrefixes", _tag("Prefix", prefix, folder, "/"))
            elif key.startswith(prefix):
                facts = _tag("Size", len(content)), _tag("LastModified", "2100-01-01T00:00:00Z")
                entries[key] = _tag("Contents", _tag("Key", key), *facts)
        rest = sorted(key for key in entries if key > query.get("continuation-token", ""))
        page = rest[: int(query["max-keys"])]
        more = _tag("IsTruncated", str(page != rest).lower()), _tag("NextContinuationToken", *page[-1:])
        return 200, _tag("ListBucketResult", *more, *map(entries.get, page))

    def delete(self, body, fault, **_):
        """With `key:CODE`, the first key stays. Like several services, it insists on Content-MD5."""
        if self.headers.get("Content-MD5") != base64.b64encode(hashlib.md5(body).digest()).decode():
            return 400, _error("MissingContentMD5")
        keys = [element.text for element in ElementTree.fromstring(body).iterfind(".//{*}Key")]
        refused = [_error(fault.removeprefix("key:"), keys.pop(0))] if fault.startswith("key:") else []
        for key in keys:
            self.server.objects.pop(key, None)
        return 200, _tag("DeleteResult", *refused, *(_tag("Deleted", _tag("Key", key)) for key in keys))
