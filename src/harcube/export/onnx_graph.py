"""Builds an ONNX graph from NumPy constants. A value is known by its name."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np
from onnx import ModelProto, NodeProto, TensorProto, ValueInfoProto, helper, numpy_helper

from harcube.classifiers.portable.trees import Trees

# Old enough for the runtimes on phones.
_OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8


class Graph:
    def __init__(self) -> None:
        self._nodes: list[NodeProto] = []
        self._constants: list[TensorProto] = []
        self._names = (f"v{number}" for number in count())

    def constant(self, values: Any, dtype: Any = np.float32) -> str:
        self._constants.append(numpy_helper.from_array(np.asarray(values, dtype), name := next(self._names)))
        return name

    def add(self, operator: str, *inputs: Any, name: str = "", **attributes: Any) -> str:
        """An input that is not a name becomes a constant in float32."""
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        name = name or next(self._names)
        self._nodes.append(helper.make_node(operator, names, [name], **attributes))
        return name

    def cast(self, values: str, dtype: type) -> str:
        return self.add("Cast", values, to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def smallest(self, values: str, count: int) -> tuple[str, str]:
        """In rising order along the last axis, and their places. Of equal values, the first comes first."""
        names = (next(self._names), next(self._names))
        self._nodes.append(
            helper.make_node("TopK", [values, self.constant([count], np.int64)], names, largest=0)
        )
        return names

    def columns(self, table: str, columns: Any) -> str:
        return self.add("Gather", table, self.constant(columns, np.int64), axis=1)

    def affine(self, table: str, weights: Any, bias: Any) -> str:
        return self.add("Add", self.add("MatMul", table, weights), bias)

    def standardised(self, table: str, mean: Any, scale: Any) -> str:
        return self.add("Div", self.add("Sub", table, mean), scale)

    def row_sums(self, table: str) -> str:
        """Windows × 1."""
        return self.add("ReduceSum", table, self.constant([1], np.int64))

    def softmax(self, scores: str) -> str:
        return self.add("Softmax", scores, axis=1)

    def summed_leaves(self, table: str, trees: Trees) -> str:
        """`table` has the precision of the trees."""
        nodes = np.arange(len(trees.feature))
        tree = np.searchsorted(trees.roots, nodes, side="right") - 1
        root = trees.roots[tree]
        is_leaf = trees.children[:, 0] == nodes
        children = np.where(is_leaf[:, None], 0, trees.children - root[:, None])
        if trees.single_precision:  # Rounded down, a threshold parts float32 values exactly as it did.
            largest = np.finfo(np.float32).max
            rounded = trees.threshold.clip(-largest, largest).astype(np.float32)
            rounded = np.where(rounded > trees.threshold, np.nextafter(rounded, -largest), rounded)
            thresholds: dict[str, Any] = {"nodes_values": rounded.tolist()}
        else:
            thresholds = {"nodes_values_as_tensor": numpy_helper.from_array(trees.threshold.astype(float))}
        leaves = np.flatnonzero(is_leaf)
        outputs = trees.outputs[trees.output_row[leaves]]
        # Every leaf needs one entry at least.
        row, target = np.nonzero((outputs != 0) | (np.arange(outputs.shape[1]) == 0))
        return self.add(
            "TreeEnsembleRegressor",
            table,
            domain="ai.onnx.ml",
            n_targets=outputs.shape[1],
            nodes_treeids=tree.tolist(),
            nodes_nodeids=(nodes - root).tolist(),
            nodes_modes=np.where(is_leaf, "LEAF", "BRANCH_LEQ").tolist(),
            nodes_featureids=trees.feature.tolist(),
            nodes_truenodeids=children[:, 0].tolist(),
            nodes_falsenodeids=children[:, 1].tolist(),
            target_treeids=tree[leaves[row]].tolist(),
            target_nodeids=(leaves - root[leaves])[row].tolist(),
            target_ids=target.tolist(),
            target_weights=outputs[row, target].astype(float).tolist(),
            **thresholds,
        )

    def finished(
        self, inputs: Mapping[str, tuple[int, ...]], labels: list[str], probabilities: str, ranking: str
    ) -> ModelProto:
        """`inputs` has one window's shape for each. `label` is the one with the highest `ranking`."""
        best = self.add("ArgMax", ranking, axis=1, keepdims=0)
        self.add("Gather", self.constant(labels, object), best, name="label")
        self.add("Identity", probabilities, name="probabilities")
        outputs = [
            helper.make_tensor_value_info("label", TensorProto.STRING, ["windows"]),
            helper.make_tensor_value_info("probabilities", TensorProto.FLOAT, ["windows", len(labels)]),
        ]
        return self.model(inputs, outputs)

    def model(self, inputs: Mapping[str, tuple[int, ...]], outputs: list[ValueInfoProto]) -> ModelProto:
        """With only what the outputs need."""
        needed = {output.name for output in outputs}
        nodes = []
        for node in reversed(self._nodes):
            if not needed.isdisjoint(node.output):
                needed.update(node.input)
                nodes.append(node)
        constants = [constant for constant in self._constants if constant.name in needed]
        given = [
            helper.make_tensor_value_info(name, TensorProto.FLOAT, ["windows", *shape])
            for name, shape in inputs.items()
        ]
        return helper.make_model(
            helper.make_graph(nodes[::-1], "classifier", given, outputs, constants),
            opset_imports=[helper.make_opsetid(domain, version) for domain, version in _OPSETS.items()],
            ir_version=_IR_VERSION,
            producer_name="harcube",
        )
