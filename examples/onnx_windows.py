"""Label a recording with ONNX Runtime alone: python onnx_windows.py model.onnx recording.csv

The model is from `harcube export --windows`. The table has acc_x, acc_y, acc_z and so on, at its rate.
"""

import json
import sys

import numpy as np
import onnxruntime

session = onnxruntime.InferenceSession(sys.argv[1])
about = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
table = np.genfromtxt(sys.argv[2], delimiter=",", names=True, dtype=np.float32)
starts = np.arange(0, len(table) - about["window_samples"] + 1, about["step_samples"])

# Filters read some samples around each window. Beyond the recording's ends, the nearest sample stands in.
offsets = np.arange(-about["samples_before"], about["window_samples"] + about["samples_after"])
rows = np.clip(starts[:, None] + offsets, 0, len(table) - 1)
windows = {
    sensor: np.column_stack([table[f"{sensor}_{axis}"] for axis in "xyz"])[rows] for sensor in about["units"]
}

labels, probabilities = session.run(["label", "probabilities"], windows)
for start, label, chances in zip(starts, labels, probabilities, strict=True):
    print(f"{start / about['rate_hz']:7.2f} s  {label}  {chances.max():.2f}")
