"""The graph under construction, and where in it each element of each array is."""

from bisect import bisect_right
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from onnx import ModelProto, NodeProto, TensorProto, ValueInfoProto, helper, numpy_helper

# Old enough for the runtimes on phones.
_OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8


@dataclass(frozen=True)
class _Output:
    name: str
    first: int
    shape: tuple[int, ...]


def _along_one_axis(places: np.ndarray, shape: tuple[int, ...]) -> tuple[int, np.ndarray] | None:
    """The axis and the indices with which `take` gives these flat places, if there are any."""
    whole = np.arange(int(np.prod(shape))).reshape(shape)
    for axis in range(len(shape) if places.ndim >= len(shape) - 1 and places.min() >= 0 else 0):
        first = places[(0,) * axis + (...,) + (0,) * (len(shape) - axis - 1)]
        indices = np.unravel_index(first, shape)[axis]
        if np.array_equal(whole.take(indices, axis), places):
            return axis, indices
    return None


class GraphRecorder:
    """Numbers every element: those of operators' outputs from 0 up, and constants from −1 down.

    An array is then an array of such numbers. Slicing, stacking and assigning only move the numbers about,
    and cost one `Gather` when arithmetic needs the result. In the graph every array is float64, and has the
    windows as an extra first axis.
    """

    def __init__(self) -> None:
        self._inputs: list[ValueInfoProto] = []
        self._nodes: list[NodeProto] = []
        self._tensors: list[TensorProto] = []
        self._names = (f"v{number}" for number in count())
        self._outputs: list[_Output] = []
        self._count = 0
        self._constants = np.zeros(0)
        self._known: dict[Hashable, str] = {}

    def number_output(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        numbers = self._count + np.arange(int(np.prod(shape))).reshape(shape)
        self._outputs.append(_Output(name, self._count, shape))
        self._count += numbers.size
        return np.asarray(numbers)

    def number_constant(self, values: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(values.astype(float), return_inverse=True)
        numbers = -1 - len(self._constants) - which.reshape(values.shape)
        self._constants = np.concatenate([self._constants, distinct])
        return np.asarray(numbers)

    def values(self, numbers: np.ndarray) -> np.ndarray:
        """Of constants."""
        return np.asarray(self._constants[-1 - numbers])

    def add_input(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        """It takes windows × `shape` in float32. Returns its elements' numbers."""
        self._inputs.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, ["windows", *shape]))
        return self.number_output(self.cast(name, float), shape)

    def constant(self, values: Any, dtype: type = float) -> str:
        values = np.asarray(values, dtype)
        with np.errstate(over="ignore"):
            if dtype is float and values.ndim > 1 and (values.astype(np.float32) == values).all():
                return self.cast(self.constant(values, np.float32), float)  # Half the bytes in the file.
        key = (dtype, values.shape, values.tobytes())
        if key not in self._known:
            self._known[key] = next(self._names)
            self._tensors.append(numpy_helper.from_array(values, self._known[key]))
        return self._known[key]

    def add(self, operator: str, *inputs: str, output: str = "", **attributes: Any) -> str:
        """An operator that the graph has already is not added again."""
        key = (operator, inputs, output, repr(attributes))
        if key not in self._known:
            name = self._known[key] = output or next(self._names)
            outputs = [name, f"{name}_places"] if operator == "TopK" else [name]
            self._nodes.append(helper.make_node(operator, inputs, outputs, **attributes))
        return self._known[key]

    def cast(self, name: str, dtype: type) -> str:
        return self.add("Cast", name, to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def smallest(self, name: str, count: int) -> tuple[str, str]:
        """In rising order along the last axis, and their places. Of equal values, the first comes first."""
        values = self.add("TopK", name, self.constant([count], np.int64), largest=0)
        return values, f"{values}_places"

    def model(self, outputs: list[ValueInfoProto], inputs: list[ValueInfoProto] | None = None) -> ModelProto:
        """With only what the outputs need. Without `inputs`, it takes those of `add_input`."""
        needed = {output.name for output in outputs}
        nodes = []
        for node in reversed(self._nodes):
            if not needed.isdisjoint(node.output):
                needed.update(node.input)
                nodes.append(node)
        tensors = [tensor for tensor in self._tensors if tensor.name in needed]
        return helper.make_model(
            helper.make_graph(nodes[::-1], "classifier", inputs or self._inputs, outputs, tensors),
            opset_imports=[helper.make_opsetid(domain, version) for domain, version in _OPSETS.items()],
            ir_version=_IR_VERSION,
            producer_name="harcube",
        )

    def assembled(self, numbers: np.ndarray) -> str:
        """The name of an array that holds these elements."""
        if (numbers < 0).all():
            return self.constant(self.values(numbers))
        outputs = self._holding(numbers[numbers >= 0])
        whole = outputs[0].first + np.arange(int(np.prod(outputs[0].shape)))
        if np.array_equal(numbers.ravel(), whole):
            if numbers.shape == outputs[0].shape:
                return outputs[0].name
            return self.add("Reshape", outputs[0].name, self.constant([0, *numbers.shape], np.int64))
        if len(outputs) == 1 and (taken := _along_one_axis(numbers - outputs[0].first, outputs[0].shape)):
            return self.add("Gather", outputs[0].name, self.constant(taken[1], np.int32), axis=taken[0] + 1)
        rows = [self._flat(output) for output in outputs]
        sizes = [int(np.prod(output.shape)) for output in outputs]
        firsts = np.array([output.first for output in outputs])
        holder = np.searchsorted(firsts, numbers, side="right") - 1
        places = np.array(numbers - firsts[holder] + np.cumsum([0, *sizes])[holder])
        if (numbers < 0).any():
            constants, which = np.unique(self.values(numbers[numbers < 0]), return_inverse=True)
            places[numbers < 0] = sum(sizes) + which
            rows.append(self._for_each_window(constants))
        joined = rows[0] if len(rows) == 1 else self.add("Concat", *rows, axis=1)
        return self.add("Gather", joined, self.constant(places, np.int32), axis=1)

    def _holding(self, numbers: np.ndarray) -> list[_Output]:
        outputs = []
        while len(numbers):
            place = bisect_right(self._outputs, numbers.max(), key=lambda output: output.first) - 1
            outputs.append(self._outputs[place])
            numbers = numbers[numbers < outputs[-1].first]
        return outputs[::-1]

    def _flat(self, output: _Output) -> str:
        return output.name if len(output.shape) == 1 else self.add("Flatten", output.name, axis=1)

    def _for_each_window(self, row: np.ndarray) -> str:
        windows = self.add("Shape", self._outputs[0].name, end=1)
        shape = self.add("Concat", windows, self.constant([len(row)], np.int64), axis=0)
        return self.add("Expand", self.constant(row), shape)
