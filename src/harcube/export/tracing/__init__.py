"""Turns harcube's own NumPy code into ONNX operators, so that each feature is defined once.

The code runs on one window, with `Traced` arrays in place of NumPy's. What it does to them is recorded as a
graph that takes any number of windows. Shapes must not depend on the samples, and neither may branches.
"""
