import json
import os
import sys
from contextlib import redirect_stderr, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

pytest_plugins = ["tests.platforms", "tests.browser", "tests.services"]

# Optax brings absl, whose handler closes the stream that it first saw when Prefect sets up logging.
with suppress(ImportError), redirect_stderr(sys.__stderr__):
    import absl.logging  # noqa: F401

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("HARCUBE_REAL_DATA")
    if not folder:
        pytest.skip("needs real recordings: set HARCUBE_REAL_DATA to their folder (docs/development.md)")
    return Path(folder)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in an empty folder."""
    from harcube.cli.main import execute

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("HARCUBE_TRACEBACK", "1")
    monkeypatch.delenv("HARCUBE_WORKSPACE", raising=False)

    def run(*arguments, code=0):
        capsys.readouterr()
        returned = execute([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert returned == code, err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if "--json" in arguments else None)

    return run
