import io
import json
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import harcube
from harcube.errors import InputError
from harcube.outputs import MODEL, write_output
from harcube.storage import bundles
from harcube.storage.bundles import codec

FORMAT_1 = Path(__file__).parent / "format-1"


def members_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def refusal(content):
    with pytest.raises(InputError) as caught:
        bundles.from_bytes(content, "m.harcube")
    assert "\n" not in str(caught.value)
    return str(caught.value)


def test_a_bundle_of_format_1_still_gives_its_labels():
    """These files stay as they are: every later release must pass with them."""
    model = harcube.load_model(FORMAT_1 / "model.harcube")
    expected = json.loads((FORMAT_1 / "windows.json").read_text())
    windows = model.predict(FORMAT_1 / "simulated.csv").windows
    assert model.card["format_version"] == 1
    assert [list(window[1:4]) for window in windows] == [window[:3] for window in expected]
    np.testing.assert_allclose([w.confidence for w in windows], [w[3] for w in expected], atol=2e-3)


def test_a_newer_format_is_refused_whatever_else_it_holds():
    newer = zipped({"harcube-model.json": json.dumps({"format_version": 2})})
    assert (
        refusal(newer)
        == "m.harcube has format version 2, newer than this harcube reads (1). Upgrade harcube."
    )


def test_damage_is_refused_or_harmless(bundle, recordings):
    rng, content = np.random.default_rng(0), bundle.content
    for size in rng.integers(60, len(content), 10):
        assert "is damaged" in refusal(content[:size])
    members = members_of(content)
    for lost in members:
        assert refusal(zipped({name: member for name, member in members.items() if name != lost}))
    file, refused = recordings / "s1-pocket.csv", 0
    expected = bundle.model.predict(file).windows
    for place in rng.integers(len(content), size=30):
        changed = bytearray(content)
        changed[place] ^= 0x55
        try:
            model = bundles.from_bytes(bytes(changed))
        except InputError:
            refused += 1
        else:
            assert (model.card, model.predict(file).windows) == (bundle.model.card, expected)
    assert refused > 15


@pytest.mark.parametrize("content", [b"", b"time,x\n", zipped({"Accelerometer.csv": "1"})], ids=len)
def test_other_files_are_not_models(content):
    assert "is not a harcube model" in refusal(content)


def test_an_array_of_objects_is_not_unpickled(bundle):
    np.save(stored := io.BytesIO(), np.array([{"a": 1}]), allow_pickle=True)
    assert "is damaged" in refusal(zipped(members_of(bundle.content) | {"arrays/a0.npy": stored.getvalue()}))


def test_a_module_that_a_bundle_names_is_not_imported(bundle, tmp_path, monkeypatch):
    (tmp_path / "my_features.py").write_text("def mine(windows): ...")
    monkeypatch.syspath_prepend(tmp_path)
    members = members_of(bundle.content)
    steps = json.loads(members["steps.json"].replace(b'"fs3"', b'"my_features.mine"'))
    arrays = {
        Path(n).stem: np.load(io.BytesIO(member)) for n, member in members.items() if n.endswith(".npy")
    }
    steps["digest"] = codec._digest(steps["root"], arrays)
    assert "cannot hold my_features.mine" in refusal(zipped(members | {"steps.json": json.dumps(steps)}))
    assert "my_features" not in sys.modules


def test_features_are_taken_by_name(bundle, recordings, monkeypatch):
    from harcube.features import basic

    file, compute = recordings / "s1-pocket.csv", basic.basic_features
    expected = bundle.model.predict(file).windows
    monkeypatch.setattr(
        basic, "basic_features", lambda windows, types: compute(windows, types=["rms", *types[::-1]])
    )
    assert bundle.model.predict(file).windows == expected
    monkeypatch.setattr(basic, "basic_features", lambda windows, types: compute(windows, types=types[1:]))
    with pytest.raises(InputError, match=r"does not compute the feature acc_\w+\.mean"):
        bundle.model.predict(file)


def test_only_a_bundle_is_replaced(bundle, tmp_path, recordings):
    for name, content in {"empty": b"", "cut": bundle.content[:100], "whole": bundle.content}.items():
        (tmp_path / name).write_bytes(content)
        assert Path(write_output(tmp_path / name, bundle.content, MODEL)).read_bytes() == bundle.content
    table = Path(shutil.copy(recordings / "s1-pocket.csv", tmp_path))
    before = table.read_bytes()
    for path, words in ((table, "is not one"), (tmp_path, "not a file"), (table / "m", "not a folder")):
        with pytest.raises(InputError, match=words):
            write_output(path, bundle.content, MODEL)
    assert table.read_bytes() == before


def test_a_failed_write_leaves_the_old_bundle(bundle, model_file, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_output(model_file, b"new", MODEL)
    assert list(model_file.parent.iterdir()) == [model_file]
    assert model_file.read_bytes() == bundle.content
