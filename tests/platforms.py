"""Skips, with their reasons, the tests that this machine cannot run."""

import sys
from importlib.util import find_spec

import pytest


def pytest_collection_modifyitems(items):
    has_jax = find_spec("jax") is not None
    for item in items:
        if sys.platform == "win32" and "wheel_python" in item.fixturenames:
            item.add_marker(pytest.mark.skip(reason="controls other processes by Unix signals and groups"))
        if not has_jax and "cnn" in item.nodeid:
            item.add_marker(pytest.mark.skip(reason="needs JAX, which has no build for Intel Macs"))
