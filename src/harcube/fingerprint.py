"""A digest of the code that can change a module's numbers, so that no cache outlives a change to that code.

Imports are read from the source, not run. harcube's modules and the user's own count by their syntax trees,
without comments or docstrings, and installed libraries by their version. An import whose line ends in
`# keyed with its part` is not followed: it serves some recipes only, and their keys hold it (`also_runs`).
"""

import ast
import gc
import hashlib
import importlib
import sys
import threading
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import resolve_name
from pathlib import Path
from pkgutil import iter_modules

from harcube.errors import InputError

_OWN = "harcube"
_NOT_FOLLOWED = b"# keyed with its part"
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}
# What harcube uses to keep, fetch, check and show results. None of it can change one.
_PLUMBING = {
    *("certifi", "platformdirs", "pooch", "pydantic", "requests", "rich", "threadpoolctl", "xarray", "zarr"),
    *(f"harcube.{name}" for name in ("atomic", "errors", "fingerprint", "outputs", "studies.study")),
    *(f"harcube.storage.{name}" for name in ("formats", "workspace", "zarr_files")),
}
# Where the import's name is not the distribution's, or another distribution does the arithmetic.
_DISTRIBUTIONS = {
    "jax": ("jax", "jaxlib"),
    "libarchive": ("libarchive-c",),
    "matio": ("mat-io",),
    "numba": ("numba", "llvmlite"),
    "pywt": ("PyWavelets",),
    "sklearn": ("scikit-learn", "scipy", "numpy"),
}
_parsing = threading.Lock()
_seen_code: dict[str, str] = {}
_added_folders: list[str] = []


def code_digest(*modules: str) -> str:
    """A digest of the modules' code, and of all that they import, however indirectly."""
    if all(_package(module) in (_OWN, "sklearn") for module in modules):
        return _installed_digest(modules)
    code = reachable_code(*modules)
    _forget_stale(code)
    return _digest(sorted(code.items()))


def reachable_code(*modules: str) -> dict[str, str]:
    """The digest of each reachable module's code, and the versions of each reachable library."""
    by_text = {_OWN, *map(_package, modules)} - {"sklearn"}
    for module in modules:
        if _package(module) in by_text and not getattr(_find(module), "has_location", False):
            raise InputError(f"{module!r} has no source file that workers could import. Move it to a module.")
    code = {"python version": "{}.{}".format(*sys.version_info)}
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        package = _package(name)
        if name in code or (package in sys.stdlib_module_names and package not in by_text):
            continue
        if package != _OWN and _is_installed(package):
            code[f"{package} version"] = _versions(package)
            if package not in by_text:
                continue
        if spec := _find(name):
            code[name], imported = _read(spec) if _is_users(package) else _read_once(name)
            waiting += (one for one in imported if package != _OWN or not {one, _package(one)} & _PLUMBING)
        if package != _OWN and name != package:
            waiting.append(name.rpartition(".")[0])
    return code


def let_import(packages: Collection[str], folders: Iterable[Path]) -> None:
    """Has the user's packages imported from the first of these folders, whatever this process ran before.

    Installed packages stay ahead of it.
    """
    for folder in _added_folders:
        if folder in sys.path:
            sys.path.remove(folder)
    _added_folders[:] = dict.fromkeys(map(str, folders))
    importlib.invalidate_caches()
    for folder in _added_folders:
        names = {module.name for module in iter_modules([folder])} - sys.stdlib_module_names
        is_home = not names.isdisjoint(packages) and folder != str(Path.cwd().resolve())
        # It goes ahead of a script's folder only if that has a module of the same name.
        rivals = (place for place, entry in enumerate(sys.path) if is_home and _holds_any(entry, names))
        sys.path.insert(next(rivals, len(sys.path)), folder)


def _holds_any(folder: str, modules: set[str]) -> bool:
    is_installed = _INSTALL_FOLDERS.intersection(Path(folder).parts)
    return not is_installed and any(module.name in modules for module in iter_modules([folder]))


@cache
def installed_version(distribution: str) -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version(distribution)
    except PackageNotFoundError:
        return "not installed"


@cache
def _installed_digest(modules: tuple[str, ...]) -> str:
    return _digest(sorted(reachable_code(*modules).items()))


def _digest(content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def _forget_stale(code: dict[str, str]) -> None:
    """Unloads the user's edited modules, or a long-lived process would run old code under a new key."""
    users = [name for name in code if name in sys.modules and _is_users(_package(name))]
    if any(_is_stale(name, code[name]) for name in users):
        for name in users:
            if cached := getattr(sys.modules.pop(name), "__cached__", None):
                # Bytecode is trusted by size and whole seconds, which a quick edit leaves alike.
                Path(cached).unlink(missing_ok=True)
    _seen_code.update(code)


def _is_stale(module: str, code: str) -> bool:
    """Whether it was imported from another file, or edited since. At first sight, its bytecode tells."""
    spec, loaded = _find(module), getattr(sys.modules[module], "__spec__", None)
    if not (spec and spec.origin and loaded and loaded.origin):
        return False
    if spec.origin != loaded.origin or module in _seen_code:
        return spec.origin != loaded.origin or _seen_code[module] != code
    cached = Path(spec.cached or "")
    return cached.is_file() and cached.stat().st_mtime_ns < Path(spec.origin).stat().st_mtime_ns


def _package(module: str) -> str:
    return module.partition(".")[0]


def _is_users(package: str) -> bool:
    return package not in (_OWN, "__main__") and not _is_installed(package)


def _is_installed(package: str) -> bool:
    spec = _find(package)
    places = [spec.origin or "", *(spec.submodule_search_locations or ())] if spec else []
    return any(_INSTALL_FOLDERS.intersection(Path(place).parts) for place in places)


@cache
def _versions(package: str) -> str:
    names = _DISTRIBUTIONS.get(package, (package,))
    if installed_version(names[0]) == "not installed":
        from importlib.metadata import packages_distributions  # It opens every installed distribution.

        names = tuple(sorted(set(packages_distributions().get(package, ()))))
    return " ".join(map(installed_version, names))


def _find(name: str) -> ModuleSpec | None:
    """The module that a first import would find now, without importing its packages."""
    loaded = getattr(sys.modules.get(name), "__spec__", None)
    if name in sys.modules and _package(name) in (_OWN, "__main__"):
        return loaded
    folders = None
    if parent := name.rpartition(".")[0]:
        folders = getattr(_find(parent), "submodule_search_locations", None)
        if folders is None:
            return None
    return next(filter(None, (finder.find_spec(name, folders) for finder in sys.meta_path)), loaded)


@cache
def _read_once(name: str) -> tuple[str, tuple[str, ...]]:
    """Reads an installed module once, since a process runs the code that it started with."""
    spec = _find(name)
    assert spec is not None
    return _read(spec)


def _read(spec: ModuleSpec) -> tuple[str, tuple[str, ...]]:
    """The digest of a module's code, and the names that it imports."""
    if not (spec.origin and spec.has_location and Path(spec.origin).is_file()):
        return "", ()
    text = Path(spec.origin).read_bytes()
    if not spec.origin.endswith(".py"):
        return _digest(text), ()
    return _code_and_imports(text, spec.parent or "", spec.submodule_search_locations is not None)


@cache
def _code_and_imports(text: bytes, parent: str, is_package: bool) -> tuple[str, tuple[str, ...]]:
    """The digest of some code, and its imports. `from a import b` gives `a.b` too."""
    try:
        tree = _parse(text)
    except (SyntaxError, ValueError):  # Importing it reports the fault.
        return _digest(text), ()
    lines = text.splitlines()
    names = []
    for node in _statements(tree, is_package):
        if not isinstance(node, ast.Import | ast.ImportFrom) or _NOT_FOLLOWED in lines[node.lineno - 1]:
            continue
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif node.level <= len(list(filter(None, parent.split(".")))):
            module = resolve_name("." * node.level + (node.module or ""), parent)
            names += [module, *(f"{module}.{alias.name}" for alias in node.names)]
    return _digest(ast.dump(tree)), tuple(names)


def _parse(text: bytes) -> ast.Module:
    """Parses with garbage collection off, which Python 3.11 needs with threads (cpython#106905)."""
    with _parsing:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return ast.parse(text)
        finally:
            if was_collecting:
                gc.enable()


def _statements(node: ast.AST, is_package: bool) -> Iterator[ast.AST]:
    """The statements that can run. On its way, it takes the docstrings out of the tree.

    Imports for the type checker never run, except that a package declares its lazy names with them.
    """
    for_types = isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"
    for name in ("body", "orelse", "finalbody", "handlers", "cases"):
        block = getattr(node, name, [])
        block[:] = [
            one for one in block if not (isinstance(one, ast.Expr) and type(one.value) is ast.Constant)
        ]
        for statement in block if name != "body" or is_package or not for_types else ():
            yield statement
            yield from _statements(statement, is_package)
