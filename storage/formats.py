"""The versions of what users keep, and the check that refuses a newer one."""

import re
from typing import Any

from harcube.documents import parse_json
from harcube.errors import DamagedError, InputError

SIGNALS_FORMAT = 1
CUBE_FORMAT = 1


def is_versioned_json(start: bytes) -> bool:
    """Whether a file starts as harcube's JSON files do, even if it is cut short."""
    opening = b'{"format_version":'
    return opening.startswith(re.sub(rb"\s", b"", start[:200])[: len(opening)])


def versioned_json(
    content: bytes, supported: int, where: str, remedy: str, *, inside: str = ""
) -> dict[str, Any]:
    """A JSON object with a `format_version`, or the one under its key `inside`."""
    try:
        document = parse_json(content, where)
        document = document[inside] if inside else document
        is_newer = document["format_version"] > supported
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedError(f"{where} is damaged. {remedy}") from error
    if is_newer:
        raise InputError(
            f"{where} has format version {document['format_version']}, newer than this harcube reads "
            f"({supported}). Upgrade harcube."
        )
    return dict(document)
