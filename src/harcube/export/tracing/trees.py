"""Decision trees as ONNX's own operator for them."""

from typing import Any

import numpy as np
from onnx import numpy_helper

from harcube.classifiers.portable.trees import Trees
from harcube.export.tracing.arrays import Traced


def summed_leaves(trees: Trees, table: Traced) -> Traced:
    """Stands in for the function of that name. `table` has one row."""
    recorder = table.recorder
    nodes = np.arange(len(trees.feature))
    tree = np.searchsorted(trees.roots, nodes, side="right") - 1
    root = trees.roots[tree]
    is_leaf = trees.children[:, 0] == nodes
    children = np.where(is_leaf[:, None], 0, trees.children - root[:, None])
    row = table[0].name()
    if trees.single_precision:  # Rounded down, a threshold parts float32 values exactly as it did.
        row = recorder.cast(row, np.float32)
        largest = np.finfo(np.float32).max
        rounded = trees.threshold.clip(-largest, largest).astype(np.float32)
        rounded = np.where(rounded > trees.threshold, np.nextafter(rounded, -largest), rounded)
        thresholds: dict[str, Any] = {"nodes_values": rounded.tolist()}
    else:
        thresholds = {"nodes_values_as_tensor": numpy_helper.from_array(trees.threshold.astype(float))}
    leaves = np.flatnonzero(is_leaf)
    outputs = trees.outputs[trees.output_row[leaves]]
    # Every leaf needs one entry at least.
    leaf, target = np.nonzero((outputs != 0) | (np.arange(outputs.shape[1]) == 0))
    sums = recorder.add(
        "TreeEnsembleRegressor",
        row,
        domain="ai.onnx.ml",
        n_targets=outputs.shape[1],
        nodes_treeids=tree.tolist(),
        nodes_nodeids=(nodes - root).tolist(),
        nodes_modes=np.where(is_leaf, "LEAF", "BRANCH_LEQ").tolist(),
        nodes_featureids=trees.feature.tolist(),
        nodes_truenodeids=children[:, 0].tolist(),
        nodes_falsenodeids=children[:, 1].tolist(),
        target_treeids=tree[leaves[leaf]].tolist(),
        target_nodeids=(leaves - root[leaves])[leaf].tolist(),
        target_ids=target.tolist(),
        target_weights=outputs[leaf, target].astype(float).tolist(),
        **thresholds,
    )
    return table.output(recorder.cast(sums, float), (outputs.shape[1],))[None]
