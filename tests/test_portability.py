"""Assumptions that hold on Linux alone, found by reading the source."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
_PACKAGES = ("src/harcube", "cli", "deployments", "flows", "storage", "tasks")
_UNIX_MODULES = {"fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"}


def _has_local_encoding(call):
    """Without `encoding`, text is in the local code page on Windows."""
    keywords = {keyword.arg: keyword.value for keyword in call.keywords}
    name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
    texts = [one.value for one in (*call.args, keywords.get("mode")) if isinstance(one, ast.Constant)]
    if "encoding" in keywords or "utf-8" in texts:
        return False
    if name == "open":
        return bool({"r", "w", "a", "x", "rt", "wt"} & set(texts)) or not (call.args or "mode" in keywords)
    is_subprocess = name in ("run", "Popen", "check_output")
    return name in ("read_text", "write_text") or (is_subprocess and "text" in keywords)


def _faults(source):
    tree = ast.parse(source)
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [node.module] if isinstance(node, ast.ImportFrom) else [one.name for one in node.names]
            if _UNIX_MODULES.intersection(names):
                yield node.lineno
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and _has_local_encoding(node):
            yield node.lineno
        if isinstance(node, ast.Constant) and any(f"%-{code}" in str(node.value) for code in "dmHIj"):
            yield node.lineno


@pytest.mark.parametrize(
    "source", ["import fcntl", "p.read_text()", "p.open()", "open(p, 'w')", "run(c, text=True)", "f'{d:%-d}'"]
)
def test_each_kind_of_fault_is_found(source):
    assert list(_faults(source)) == [1]


def test_the_source_has_none():
    files = (file for package in _PACKAGES for file in (ROOT / package).rglob("*.py"))
    assert [f"{file}:{line}" for file in files for line in _faults(file.read_bytes())] == []
