"""What a cache key holds. tests/flows/test_edits.py shows the effect on whole runs."""

import gc
import importlib
import importlib.metadata
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harcube import fingerprint
from harcube.errors import InputError
from harcube.fingerprint import code_digest, reachable_code
from harcube.recipes.parts import KINDS, load, target_digest
from harcube.studies.plan import _EVALUATION_STAGE
from harcube.studies.study import load_study

PARTS = {name: kind for kinds in KINDS.values() for name, kind in kinds.items()}


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a user's modules, and forgets them afterwards."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setattr(fingerprint, "_seen_code", {})

    def written(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text.encode())
        importlib.invalidate_caches()
        return tmp_path / name

    yield written
    for name in [name for name in sys.modules if name.startswith("mine")]:
        del sys.modules[name]


def code_of(kind):
    return reachable_code(kind.target.rpartition(".")[0], *kind.also_runs)


@pytest.mark.parametrize(
    "statement",
    [
        "import mine.helper",
        "import os, mine.helper as h",
        "from mine import helper",
        "from . import (\n    helper,\n)",
        "from .helper import *",
        "from mine.middle import GAIN",
        "def late():\n    try:\n        pass\n    except OSError:\n        from mine import helper",
        "class Part:\n    def fit(self):\n        if self: pass\n        else: import mine.helper",
    ],
)
def test_a_key_follows_every_spelling_of_an_import(write, statement):
    for name, text in {"__init__": "", "part": statement, "middle": "from .helper import GAIN"}.items():
        write(f"mine/{name}.py", text)
    write("mine/helper.py", "GAIN = 1")
    before = code_digest("mine.part")
    write("mine/unused.py", "GAIN = 2")
    assert code_digest("mine.part") == before
    write("mine/helper.py", "GAIN = 2")
    assert code_digest("mine.part") != before
    assert "mine" not in sys.modules


def test_line_ends_and_imports_for_types_change_no_key(write):
    text = "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    import mine_types\n"
    write("mine.py", text)
    before = code_digest("mine")
    write("mine.py", text.replace("\n", "\r\n"))
    write("mine_types.py", "Count = int")
    assert code_digest("mine") == before


def test_comments_docstrings_and_layout_change_no_key_and_other_text_does(write):
    write("mine.py", "class Part:\n    gain = 1\n    def fit(self):\n        return f(1, '# a')\n")
    before = code_digest("mine")
    edited = """
'A module.'
class Part:  # A comment.
    'A class.'
    gain = 1
    'An attribute.'

    def fit(self):
        'A method.'
        return f(
            1, "# a",
        )
"""
    write("mine.py", edited)
    assert code_digest("mine") == before
    write("mine.py", edited.replace("# a", "# b"))
    assert code_digest("mine") != before


def test_a_key_holds_the_versions_of_libraries(write):
    write("mine.py", "import json\nimport pywt\nfrom yaml import safe_load\nimport absent_library")
    versions = {name: text for name, text in reachable_code("mine").items() if name.endswith(" version")}
    assert versions == {
        "python version": "{}.{}".format(*sys.version_info),
        "pywt version": importlib.metadata.version("PyWavelets"),
        "yaml version": importlib.metadata.version("PyYAML"),
    }


@pytest.mark.parametrize("seen_before", [True, False])
def test_the_code_that_runs_is_the_code_in_the_key(write, seen_before):
    write("mine.py", "from mine_helper import GAIN")
    os.utime(write("mine_helper.py", "GAIN = 1"), (1, 1))
    assert load("mine.GAIN") == 1
    if seen_before:
        target_digest("mine.GAIN")
    else:
        os.utime(sys.modules["mine_helper"].__cached__, (2, 2))
    write("mine_helper.py", "GAIN = 2")
    target_digest("mine.GAIN")
    assert load("mine.GAIN") == 2


@pytest.mark.parametrize("second", ["mine", "mine_other"])
def test_a_study_runs_the_modules_beside_it_and_not_their_namesakes(write, tmp_path, monkeypatch, second):
    """As when a study's folder is copied and edited, and both are run from one notebook."""
    monkeypatch.chdir(tmp_path)
    for folder, module in ((".", "mine"), ("first", "mine"), ("second", second)):
        write(f"{folder}/{module}.py", "from mine_helper import PLACE\n\ndef where():\n    return PLACE\n")
        write(f"{folder}/mine_helper.py", f"PLACE = {folder!r}\n")
        write(f"{folder}/study.toml", f'[features.own]\nfunction = "{module}.where"\n')

    def used(study):
        target = load_study(study).features["own"]["function"]
        return target_digest(target), load(target)()

    here = {"features": {"own": {"function": "mine.where"}}}
    first = "first/study.toml"
    keys, places = zip(*map(used, [here, first, "second/study.toml", first, here]), strict=True)
    assert places == (".", "first", "second", "first", ".")
    assert [keys.index(key) for key in keys] == [0, 1, 2, 1, 0]


def test_an_override_may_name_a_module_beside_the_study(write):
    write("beside/mine.py", "def where():\n    return 'beside'\n")
    load_study(write("beside/study.toml", ""), {"features.own.function": "mine.where"})
    assert load("mine.where")() == "beside"


def test_a_part_without_a_file_is_refused():
    with pytest.raises(InputError, match="no source file"):
        target_digest("absent_module.Part")


def test_the_stage_that_all_cells_share_holds_no_part_and_no_report():
    shared = set(reachable_code(_EVALUATION_STAGE))
    assert {"harcube.evaluation.protocols", "harcube.signals.madgwick", "numpy version"} <= shared
    assert not shared & {kind.target.rpartition(".")[0] for kind in PARTS.values()}
    assert not [name for name in shared if name.startswith(("harcube.report", "harcube.cli"))]
    assert not shared & {"harcube.storage.s3", "harcube.outputs", "botocore version", "zarr version"}


@pytest.mark.parametrize(
    ("module", "parts"),
    [
        ("classifiers.fast._split_kernels", {"dt", "rf"}),
        ("classifiers.fast._svm_kernels", {"svm"}),
        ("features.waveform", {"robust"}),
        ("shape.dtw_kernel", {"shape"}),
    ],
)
def test_a_helper_is_in_the_keys_of_the_parts_that_run_it(module, parts):
    tables = KINDS["features"] if module.startswith(("features", "shape")) else KINDS["classifier"]
    holders = {name for name, kind in tables.items() if f"harcube.{module}" in code_of(kind)}
    assert parts <= holders and not holders & {"gnb", "knn", "fs1", "raw"}
    assert f"harcube.{module}" not in reachable_code(_EVALUATION_STAGE)


def test_no_library_of_harcube_needs_the_slow_search_for_its_version():
    roots = [_EVALUATION_STAGE, "harcube.readers.sources"]
    code = reachable_code(*roots, *(kind.target.rpartition(".")[0] for kind in PARTS.values()))
    for package in (name.split()[0] for name in code if name.endswith(" version")):
        assert package == "python" or importlib.metadata.version(
            fingerprint._DISTRIBUTIONS.get(package, [package])[0]
        )


def test_threads_may_read_code_at_once():
    """As on a worker with several threads, where Dask watches the collector."""

    def let_others_run(*_):
        time.sleep(0)

    def imports(number):
        text = f"import os  # {number}\n" + "a = [[[[1 + 2]]]]\n" * 300
        return fingerprint._code_and_imports(text.encode(), "", False)[1]

    gc.callbacks.append(let_others_run)
    try:
        with ThreadPoolExecutor(4) as threads:
            assert set(threads.map(imports, range(40))) == {("os",)}
    finally:
        gc.callbacks.remove(let_others_run)
