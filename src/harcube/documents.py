"""JSON and TOML from users, with a limit on nesting so that no later step can exhaust the stack."""

import json
import re
import tomllib
from collections.abc import Callable
from typing import Any

from harcube.errors import InputError

DEEPEST = 100
_CONTAINERS = (dict, list, tuple)
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
# tomllib's time and memory grow with the square of the parts of a dotted key.
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{DEEPEST}}}", re.MULTILINE)


class TooDeepError(InputError):
    """A document has more levels of lists and tables than harcube reads."""


def parse_json(content: str | bytes, name: object, *, deepest: int = DEEPEST) -> Any:
    """As `json.loads`, whose `ValueError` passes through. `name` is the file's, for the refusal."""
    return _parsed(lambda: json.loads(content), name, deepest)


def parse_toml(text: str, name: object) -> dict[str, Any]:
    """As `tomllib.loads`, whose `ValueError` passes through. `name` is the file's, for the refusal."""
    if _LONG_KEY.search(text):
        raise _too_deep(name, DEEPEST)
    return dict(_parsed(lambda: tomllib.loads(text), name, DEEPEST))


def check_depth(document: object, name: object, *, deepest: int = DEEPEST) -> None:
    """Refuses more than `deepest` levels of lists and tables, and so any that contain themselves."""
    level = [document] if isinstance(document, _CONTAINERS) else []
    for _ in range(deepest):
        inner = {
            id(item): item
            for container in level
            for item in (container.values() if isinstance(container, dict) else container)
            if isinstance(item, _CONTAINERS)
        }
        if not inner:
            return
        level = list(inner.values())
    raise _too_deep(name, deepest)


def _parsed(parse: Callable[[], Any], name: object, deepest: int) -> Any:
    try:
        document = parse()
    except RecursionError:
        raise _too_deep(name, deepest) from None
    check_depth(document, name, deepest=deepest)
    return document


def _too_deep(name: object, deepest: int) -> TooDeepError:
    return TooDeepError(
        f"{name} nests lists or tables more than {deepest} deep, which is the limit. "
        "Check that it is the right file or value, and that its brackets close."
    )
