"""A digest of all the code that a module can run, so that no cache outlives a change to that code.

Imports are read from the source, not run. harcube's modules and the user's own count by their text, and
installed libraries by their version. An import whose line ends in `# keyed with its part` is not followed: it
serves some recipes only, and their keys hold it (`Kind.also_runs`).
"""

import ast
import gc
import hashlib
import sys
import threading
from collections.abc import Collection, Iterator
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import resolve_name
from pathlib import Path
from pkgutil import iter_modules

from harcube.errors import InputError

_OWN = "harcube"
_NOT_FOLLOWED = b"# keyed with its part"
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}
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
_seen_texts: dict[str, str] = {}
_study_folders: set[Path] = set()


def code_digest(*modules: str) -> str:
    """Changes when any of the modules does, or anything that they import, however indirectly."""
    if all(_package(module) in (_OWN, "sklearn") for module in modules):
        return _installed_digest(modules)
    code = reachable_code(*modules)
    _forget_edited(code)
    return _digest(code)


def reachable_code(*modules: str) -> dict[str, str]:
    """The digest of each reachable module's text, and the versions of each reachable library."""
    by_text = {_OWN, *map(_package, modules)} - {"sklearn"}
    for module in modules:
        if _package(module) in by_text and not getattr(_find(module), "has_location", False):
            raise InputError(f"{module!r} has no source file that workers could import. Move it to a module.")
    code = {"python": "{}.{}".format(*sys.version_info)}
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
            code[name], imported = _read_own(name) if package == _OWN else _read(spec)
            waiting += imported
        if package != _OWN and name != package:
            waiting.append(name.rpartition(".")[0])
    return code


def let_import(packages: Collection[str], study_folder: Path | None) -> None:
    """From beside the study file, or else the working folder, whichever study this process ran before."""
    folders = [*filter(None, [study_folder]), Path.cwd().resolve()]
    sys.path += [str(folder) for folder in dict.fromkeys(folders) if str(folder) not in sys.path]
    for folder in folders:
        names = {module.name for module in iter_modules([str(folder)])} - sys.stdlib_module_names
        if names.isdisjoint(packages):
            continue
        rivals = {home for home in map(_home, names) if home and home != folder}
        if folder == study_folder:
            _study_folders.add(folder)
        else:  # A script's own folder stays ahead of the working folder.
            rivals &= _study_folders
        if rivals:
            _put_ahead(folder, rivals, names)
        return


def _put_ahead(folder: Path, rivals: set[Path], names: set[str]) -> None:
    """The rivals hold namesakes of the folder's modules. Parts that may have imported those go with them."""
    gone = {name for name in {*names, *map(_package, _seen_texts)} if _home(name) in rivals}
    for name in [name for name in sys.modules if _package(name) in gone]:
        del sys.modules[name]
    sys.path.remove(str(folder))
    behind = (place for place, entry in enumerate(sys.path) if Path(entry).resolve() in rivals)
    sys.path.insert(next(behind, len(sys.path)), str(folder))


def _home(package: str) -> Path | None:
    """The folder that a user's module or package is imported from."""
    spec = _find(package) if _is_users(package) and package not in sys.stdlib_module_names else None
    if spec is None or not (spec.origin and spec.has_location):
        return None
    return Path(spec.origin).parents[1 if spec.submodule_search_locations else 0].resolve()


@cache
def installed_version(distribution: str) -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version(distribution)
    except PackageNotFoundError:
        return "not installed"


@cache
def _installed_digest(modules: tuple[str, ...]) -> str:
    return _digest(reachable_code(*modules))


def _digest(code: dict[str, str]) -> str:
    return hashlib.sha256(repr(sorted(code.items())).encode()).hexdigest()[:16]


def _forget_edited(code: dict[str, str]) -> None:
    """A notebook or a long-lived worker would otherwise run the user's old code under the new key."""
    users = [name for name in code if name in sys.modules and _is_users(_package(name))]
    if any(_is_edited(name, code[name]) for name in users):
        for name in users:
            if cached := getattr(sys.modules.pop(name), "__cached__", None):
                # Bytecode is trusted by size and whole seconds, which a quick edit leaves alike.
                Path(cached).unlink(missing_ok=True)
    _seen_texts.update(code)


def _is_edited(module: str, text: str) -> bool:
    """Since it was imported. At first sight, only the age of its bytecode can tell."""
    if module in _seen_texts:
        return _seen_texts[module] != text
    spec = _find(module)
    if not (spec and spec.origin and spec.cached and Path(spec.cached).exists()):
        return False
    return Path(spec.cached).stat().st_mtime_ns < Path(spec.origin).stat().st_mtime_ns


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
    """As `importlib.util.find_spec`, which would import the module's packages."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    folders = None
    if parent := name.rpartition(".")[0]:
        folders = getattr(_find(parent), "submodule_search_locations", None)
        if folders is None:
            return None
    return next(filter(None, (finder.find_spec(name, folders) for finder in sys.meta_path)), None)


@cache
def _read_own(name: str) -> tuple[str, tuple[str, ...]]:
    """Once only: a process goes on running the harcube that it started with."""
    spec = _find(name)
    assert spec is not None
    return _read(spec)


def _read(spec: ModuleSpec) -> tuple[str, tuple[str, ...]]:
    """The digest of a module's file, and the names that it imports."""
    if not (spec.origin and spec.has_location and Path(spec.origin).is_file()):
        return "", ()
    # Git on Windows changes line ends, and a cluster's machines must agree on the key.
    text = Path(spec.origin).read_bytes().replace(b"\r\n", b"\n")
    is_package = spec.submodule_search_locations is not None
    imported = _imports(text, spec.parent or "", is_package) if spec.origin.endswith(".py") else ()
    return hashlib.sha256(text).hexdigest()[:16], imported


def _parse(text: bytes) -> ast.Module:
    """Python 3.11 fails if a collection lets another thread parse meanwhile (cpython#106905)."""
    with _parsing:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return ast.parse(text)
        finally:
            if was_collecting:
                gc.enable()


@cache
def _imports(text: bytes, parent: str, is_package: bool) -> tuple[str, ...]:
    """`from a import b` gives `a.b` too, since `b` may be a module."""
    try:
        tree = _parse(text)
    except (SyntaxError, ValueError):  # Importing it reports the fault.
        return ()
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
    return tuple(names)


def _statements(node: ast.AST, is_package: bool) -> Iterator[ast.AST]:
    """Imports for the type checker never run, except that a package declares its lazy names with them."""
    for_types = isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        if block != "body" or is_package or not for_types:
            for statement in getattr(node, block, ()):
                yield statement
                yield from _statements(statement, is_package)
