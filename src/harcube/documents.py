"""Users' files as text, JSON and TOML. Nesting is limited, so that no later step can exhaust the stack."""

import codecs
import io
import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from harcube.errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_SAMPLE_BYTES = 1 << 20
DEEPEST = 100
_CONTAINERS = (dict, list, tuple)
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
# tomllib's time and memory grow with the square of the parts of a dotted key.
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{DEEPEST}}}", re.MULTILINE)


class TooDeepError(InputError):
    """A document has more levels of lists and tables than harcube reads."""


def open_text(file: IO[bytes], encoding: str | None = None) -> io.TextIOWrapper:
    """The file as text, in the encoding that is given or that its first megabyte is valid in.

    This and any later read raise `UnicodeError` for bytes that do not fit.
    """
    if not encoding:
        from charset_normalizer import from_bytes

        sample = file.read(_SAMPLE_BYTES)
        while not sample[-2:].isascii() and (more := file.read(4)):  # to the end of a character
            sample += more
        file.seek(0)
        # A table has too few words to tell a language by, so none are judged: the first that fits wins.
        match = from_bytes(
            sample, 1, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False
        ).best()
        if match is None:
            raise UnicodeError
        encoding = match.encoding
    name = codecs.lookup(encoding).name
    return io.TextIOWrapper(file, "utf-8-sig" if name == "utf-8" else name)


def text_of(path: Path) -> str:
    """A whole file, with plain line ends."""
    return open_text(io.BytesIO(path.read_bytes())).read()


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
