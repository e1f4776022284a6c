"""A workspace on S3. A request that meets a transient fault is sent again, and any other fault raises.

It calls botocore itself, since fsspec reads an error as "absent" and s3fs hides a refused delete.
"""

import base64
import hashlib
import os
import random
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, TypeVar

from botocore import exceptions
from botocore.config import Config
from botocore.parsers import ResponseParserError
from botocore.session import get_session

from harcube.errors import InputError
from harcube.storage.backend import STORE_MARKER, FileFacts

_WAITS_S = (0.5, 1.0, 2.0, 4.0)
_CONNECT_TIMEOUT_S = 5.0
_READ_TIMEOUT_S = 20.0
_AT_ONCE = 16
_MOST_BYTES_AT_ONCE = 2**28
_KEYS_A_REQUEST = 1000
_TRANSIENT_STATUSES = {408, 429, 500, 502, 503, 504}
_TRANSIENT_CODES = {"BadDigest", "InternalError", "RequestTimeout", "ServiceUnavailable", "SlowDown"}

_T = TypeVar("_T")


class _IncompleteAnswerError(OSError):
    """The status says success, and the body does not."""


_TRANSIENT_ERRORS = (
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
    exceptions.FlexibleChecksumError,
    ResponseParserError,
    _IncompleteAnswerError,
)


class Bucket:
    """The `Backend` for S3."""

    def __init__(self, url: str) -> None:
        """`url` is s3://bucket or s3://bucket/prefix."""
        self._name, _, prefix = url.removeprefix("s3://").partition("/")
        self._prefix = f"{prefix}/" if prefix else ""
        self._settings = tuple(item for item in os.environ.items() if item[0].startswith("AWS_"))
        _check_bucket(self._settings, self._name)

    def _call(self, operation: str, **arguments: Any) -> Any:
        return getattr(_client(self._settings), operation)(Bucket=self._name, **arguments)

    def read(self, paths: Sequence[str], most_bytes: int | None = None) -> dict[str, bytes]:
        contents = _together([partial(self._get, path, most_bytes) for path in paths])
        return {path: content for path, content in zip(paths, contents, strict=True) if content is not None}

    def _get(self, path: str, most_bytes: int | None) -> bytes | None:
        """Reads an object, also to test for it: the answer to HEAD does not say what is missing."""
        part = {} if most_bytes is None else {"Range": f"bytes=0-{most_bytes - 1}"}
        try:
            return bytes(self._call("get_object", Key=self._prefix + path, **part)["Body"].read())
        except exceptions.ClientError as error:
            if _code(error) == "NoSuchKey":
                return None
            if _code(error) == "InvalidRange":  # The file is empty.
                return b""
            raise

    def facts(self, folder: str) -> dict[str, FileFacts]:
        return {
            item["Key"].removeprefix(self._prefix): FileFacts(item["Size"], item["LastModified"].timestamp())
            for page in self._pages(folder)
            for item in page.get("Contents", ())
            if not item["Key"].endswith("/")  # A folder that a console made.
        }

    def children(self, folder: str) -> list[str]:
        keys = set()
        for page in self._pages(folder, Delimiter="/"):
            keys |= {item["Key"] for item in page.get("Contents", ())}
            keys |= {item["Prefix"] for item in page.get("CommonPrefixes", ())}
        return list({key.removeprefix(f"{self._prefix}{folder}/").rstrip("/") for key in keys} - {""})

    def _pages(self, folder: str, **arguments: Any) -> Iterator[Any]:
        def next_page() -> Any:
            prefix = f"{self._prefix}{folder}/"
            page = self._call("list_objects_v2", Prefix=prefix, MaxKeys=_KEYS_A_REQUEST, **arguments)
            if "IsTruncated" not in page:  # Such as a proxy's own page, which would pass for no files.
                raise _IncompleteAnswerError("the answer is not a listing")
            return page

        while (page := _retried(next_page))["IsTruncated"]:
            yield page
            arguments["ContinuationToken"] = page["NextContinuationToken"]
        yield page

    def write(self, path: str, content: bytes, *, durable: bool) -> None:
        _retried(partial(self._put, path, content))

    def _put(self, path: str, content: bytes) -> None:
        if "ETag" not in self._call("put_object", Key=self._prefix + path, Body=bytes(content)):
            raise _IncompleteAnswerError("the answer does not confirm the write")

    def write_store(self, path: str, files: Mapping[str, bytes]) -> None:
        waiting: list[Callable[[], None]] = []
        waiting_bytes = 0
        for key in files.keys() - {STORE_MARKER}:
            content = files[key]
            waiting.append(partial(self._put, f"{path}/{key}", content))
            waiting_bytes += len(content)
            if waiting_bytes > _MOST_BYTES_AT_ONCE:
                _together(waiting)
                waiting = []
                waiting_bytes = 0
        _together(waiting)
        self.write(f"{path}/{STORE_MARKER}", files[STORE_MARKER], durable=True)

    def remove(self, paths: Sequence[str]) -> None:
        for start in range(0, len(paths), _KEYS_A_REQUEST):
            keys = {self._prefix + path for path in paths[start : start + _KEYS_A_REQUEST]}
            _retried(partial(self._delete, keys))

    def _delete(self, keys: set[str]) -> None:
        """Takes the deleted keys out of `keys`. S3 answers 200 even if it refuses every one."""
        answer = self._call("delete_objects", Delete={"Objects": [{"Key": key} for key in sorted(keys)]})
        keys -= {item["Key"] for item in answer.get("Deleted", ())}
        for fault in answer.get("Errors", ()):
            if fault.get("Code") == "NoSuchKey":
                keys.discard(fault["Key"])
            elif fault.get("Code") not in _TRANSIENT_CODES:
                raise PermissionError(f"S3 refused to delete {fault.get('Key')} ({fault.get('Code')})")
        if keys:
            raise _IncompleteAnswerError(f"S3 did not delete {min(keys)}")

    def remove_empty_folders(self, folders: Iterable[str]) -> None:
        """S3 has no folders."""

    def check_name(self, path: str) -> None:
        """S3 holds every name apart."""


def is_transient(error: BaseException) -> bool:
    """Whether the fault is the network's or the service's, and not the request's."""
    if isinstance(error, exceptions.ClientError):
        status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        return status in _TRANSIENT_STATUSES or _code(error) in _TRANSIENT_CODES
    return isinstance(error, _TRANSIENT_ERRORS) and not isinstance(error, exceptions.SSLError)


def _code(error: Any) -> str:
    return str(error.response.get("Error", {}).get("Code"))


def _retried(request: Callable[[], _T], is_wanted: Callable[[], bool] = lambda: True) -> _T:
    """Repeats a whole request after a transient fault. botocore's retries end before the body."""
    for wait_s in _WAITS_S:
        try:
            return request()
        except Exception as error:
            if not (is_transient(error) and is_wanted()):
                raise
        time.sleep(wait_s * random.uniform(0.5, 1))  # Workers that failed together do not return together.
    return request()


def _together(requests: Sequence[Callable[[], _T]]) -> list[_T]:
    """Sends requests in parallel. After a failure or Ctrl-C, no further one starts."""
    if len(requests) <= 1:
        return [_retried(request) for request in requests]
    is_wanted = True
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        try:
            return list(threads.map(lambda request: _retried(request, lambda: is_wanted), requests))
        finally:
            is_wanted = False


@cache
def _client(settings: tuple[tuple[str, str], ...]) -> Any:
    """The client for a set of AWS variables, which botocore reads by itself."""
    config = Config(
        connect_timeout=_CONNECT_TIMEOUT_S,
        read_timeout=_READ_TIMEOUT_S,
        max_pool_connections=_AT_ONCE,
        retries={"mode": "standard", "total_max_attempts": 1},
    )
    client = get_session().create_client("s3", config=config)
    client.meta.events.register("before-sign.s3.DeleteObjects", _add_content_md5)
    return client


def _add_content_md5(request: Any, **_: Any) -> None:
    """Adds the header that several services demand with a bulk delete. botocore sends only a CRC32."""
    digest = hashlib.md5(request.body, usedforsecurity=False).digest()
    request.headers["Content-MD5"] = base64.b64encode(digest).decode()


@cache
def _check_bucket(settings: tuple[tuple[str, str], ...], bucket: str) -> None:
    """Refuses a bucket that does not exist. A policy may forbid the question and allow the work."""
    try:
        _retried(lambda: _client(settings).head_bucket(Bucket=bucket))
    except exceptions.ParamValidationError as error:
        raise InputError(f"{bucket!r} cannot name a bucket. Write it as s3://bucket/prefix.") from error
    except exceptions.ClientError as error:
        if _code(error) in ("404", "NoSuchBucket"):
            raise InputError(
                f"There is no bucket {bucket}. Create it, or check the AWS credentials and AWS_ENDPOINT_URL."
            ) from error
        if _code(error) not in ("403", "AccessDenied"):
            raise
