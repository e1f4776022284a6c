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

from harcube.export.tracing import algebra, axes, elementwise, trees  # noqa: F401  (They register their rules.)
from harcube.export.tracing.arrays import Constant, Traced, call
from harcube.export.tracing.recorder import GraphRecorder

_SIGNAL_CHAIN = ("attitude", "channels", "filters", "resample", "rotation", "stream")
_COPIED = (
    *(f"harcube.{name}" for name in ("features", "selection", "classifiers", "inference.gait")),
    *(f"harcube.pipeline.{name}" for name in ("background", "chain", "decisions", "hmm", "scaling")),
    *(f"harcube.numerics.{name}" for name in ("checks", "probabilities", "shortcuts")),
    *(f"harcube.signals.{name}" for name in _SIGNAL_CHAIN),
)
_LIBRARIES = ("numpy", "scipy", "pywt", "functools")
_BUFFERS = ("zeros", "empty", "ones", "full")


class _Library:
    def __init__(self, module: ModuleType, recorder: GraphRecorder) -> None:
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


def _fill_rows(target: Any, chosen: Any, work: Any, values: Any) -> None:
    target[...] = np.where(chosen[(...,) + (None,) * (target.ndim - 1)], work(values), target)


def _softmax(scores: Any) -> Any:
    scores = np.column_stack([np.zeros_like(scores), scores]) if scores.ndim == 1 else scores
    return scores.output(scores.recorder.add("Softmax", scores.name(), axis=-1), scores.shape)


_REPLACED: dict[str, dict[str, Any]] = {
    "harcube.numerics.checks": {"matching_table": lambda _, X, dtype=None: X.astype(dtype or X.dtype)},
    "harcube.numerics.probabilities": {"softmax": _softmax},
    "harcube.classifiers.portable.trees": {"summed_leaves": trees.summed_leaves},
    "harcube.numerics.shortcuts": {
        "UncompiledBudget": lambda _: SimpleNamespace(covers=lambda _: True),
        "all_finite": lambda _: True,
        "fill_rows": _fill_rows,
    },
}
"""By module: functions that branch on the samples, or that ONNX has whole, and what stands in for them."""


class Modules:
    def __init__(self, recorder: GraphRecorder) -> None:
        self.recorder = recorder
        self._copies: dict[str, Any] = {}

    def traceable(self, step: Any) -> Any:
        """A fitted step as an instance of its copied class, and likewise the steps inside it."""
        kind = type(step)
        if kind in (list, tuple):
            return kind(map(self.traceable, step))
        if kind is dict:
            return {key: self.traceable(value) for key, value in step.items()}
        if kind is np.ndarray:
            return step.view(Constant)
        if not kind.__module__.startswith(_COPIED):
            return step
        copy = object.__new__(self.load(f"{kind.__module__}.{kind.__name__}"))
        vars(copy).update(self.traceable(vars(step)))
        return copy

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
            vars(module).update(_REPLACED.get(name, {}))
        return self._copies[name]

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
    ) -> Any:
        if fromlist and name.startswith(_COPIED):
            module = self._copy(name)
            for member in fromlist:
                if hasattr(module, "__path__") and not hasattr(module, member):
                    setattr(module, member, self._copy(f"{name}.{member}"))
            return module
        module = builtins.__import__(name, globals, locals, fromlist, level)
        return _Library(module, self.recorder) if name.partition(".")[0] in _LIBRARIES else module
