"""Trained models as files: the bundle format and ONNX."""
