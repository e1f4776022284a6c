"""Private copies of harcube's modules, whose NumPy, SciPy and PyWavelets accept traced arrays.

NumPy's own protocols do not reach `np.array`, `np.zeros` or SciPy. The modules that the rest of the program
uses are left alone.
"""

import builtins
import importlib.util
from collections.abc import Sequence
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from harcube.export.tracing import algebra, axes, elementwise  # noqa: F401  (They register their rules.)
from harcube.export.tracing.arrays import Traced, call
from harcube.export.tracing.recorder import Recorder

_SIGNAL_CHAIN = ("attitude", "channels", "filters", "resample", "rotation", "stream")
_COPIED = ("harcube.features", "harcube.classifiers", *(f"harcube.signals.{name}" for name in _SIGNAL_CHAIN))
_LIBRARIES = ("numpy", "scipy", "pywt", "functools")
_BUFFERS = ("zeros", "empty", "ones", "full")
_SHORTCUTS = {"harcube.features.body_frame": {"without_dropouts": "filled_dropouts"}}
"""Functions that branch on the samples only to save time, each with one that gives the same without."""


class _Library:
    def __init__(self, module: ModuleType, recorder: Recorder) -> None:
        self._module = module
        self._recorder = recorder

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._module, name)
        if isinstance(found, ModuleType):
            return _Library(found, self._recorder)
        if self._module is np and name in _BUFFERS:
            return partial(self._buffer, np.zeros if name == "empty" else found)
        is_function = callable(found) and not isinstance(found, type | np.ufunc)
        return partial(call, found) if is_function else found

    def _buffer(self, function: Any, *arguments: Any, **options: Any) -> Traced:
        """Traced from the start, since traced values may be assigned to it."""
        values = function(*arguments, **options)
        return Traced(self._recorder, np.empty(0, int)).like(values)


class _NoKernels:
    """For `Allowance`: the NumPy form of a compiled kernel is always chosen."""

    def __init__(self, amount: int) -> None:
        pass

    def covers(self, amount: int) -> bool:
        return True


class Modules:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._copies: dict[str, Any] = {"harcube.numerics.loading": SimpleNamespace(Allowance=_NoKernels)}

    def load(self, path: str) -> Any:
        """A function or class, by its dotted path."""
        module, _, name = path.rpartition(".")
        return getattr(self._copy(module), name)

    def _copy(self, name: str) -> Any:
        if name not in self._copies:
            importlib.import_module(name)  # Dataclasses look their module up by its name.
            spec = importlib.util.find_spec(name)
            assert spec and spec.loader
            module = importlib.util.module_from_spec(spec)
            self._copies[name] = module
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
            spec.loader.exec_module(module)
            for shortcut, function in _SHORTCUTS.get(name, {}).items():
                setattr(module, shortcut, getattr(module, function))
        return self._copies[name]

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
    ) -> Any:
        if fromlist and (name.startswith(_COPIED) or name in self._copies):
            module = self._copy(name)
            for member in fromlist:
                if hasattr(module, "__path__") and not hasattr(module, member):
                    setattr(module, member, self._copy(f"{name}.{member}"))
            return module
        module = builtins.__import__(name, globals, locals, fromlist, level)
        return _Library(module, self._recorder) if name.partition(".")[0] in _LIBRARIES else module
