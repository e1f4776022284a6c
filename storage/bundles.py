"""Model bundles: one zip file of JSON and arrays of numbers. Nothing in it is ever unpickled or run."""

import io
import json
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from harcube.errors import DamagedError, InputError
from harcube.export.portable.codec import freeze, thaw
from harcube.inference.prediction import Model
from harcube.pipeline.trained import Trained
from harcube.storage.formats import BUNDLE_FORMAT, versioned_json
from harcube.storage.workspace import write_user_file

_CARD = "harcube-model.json"
_STEPS = "steps.json"
_ARRAYS = "arrays/"
"""The card holds the format version. It comes first, so even the start of a bundle shows what it is."""
_NAME_AT = 30
"""Where a zip file names its first member."""
_MOST_BYTES = 4 * 2**30
_MEND = "Copy or train it again."


def load_model(path: str | Path) -> Model:
    """The model that `harcube train` wrote."""
    file = Path(path).expanduser()
    try:
        with file.open("rb") as opened:
            return _read(opened, str(path))
    except OSError as error:
        raise InputError(
            f"Cannot read the model {path}: {error.strerror}. Pass a file from `harcube train`."
        ) from error


def from_bytes(content: bytes, name: str = "The model") -> Model:
    return _read(io.BytesIO(content), name)


def to_bytes(trained: Trained, card: dict[str, Any]) -> bytes:
    steps, arrays = freeze({field.name: getattr(trained, field.name) for field in fields(trained)})
    members = {
        _CARD: json.dumps({"format_version": BUNDLE_FORMAT, **card}, indent=1, allow_nan=False).encode(),
        _STEPS: json.dumps(steps, allow_nan=False).encode(),
    }
    for name, values in arrays.items():
        np.save(stored := io.BytesIO(), values, allow_pickle=False)
        members[f"{_ARRAYS}{name}.npy"] = stored.getvalue()
    if (size := sum(map(len, members.values()))) > _MOST_BYTES:
        raise InputError(f"The model has {size / 2**30:.1f} GiB, and the limit is 4. Train a smaller one.")
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def check_destination(path: Path) -> None:
    """Only a bundle, whole or damaged, or an empty file may be replaced."""
    try:
        if not path.exists():
            nearest = next(parent for parent in path.absolute().parents if parent.exists())
            if not nearest.is_dir():
                raise InputError(f"{nearest} is not a folder. Choose another path for the model.")
            return
        if not path.is_file():
            raise InputError(f"{path} is not a file, and a model is one. Try {path / 'model.harcube'}.")
        with path.open("rb") as file:
            if path.stat().st_size and not _starts_as_bundle(file):
                raise InputError(f"{path} exists and is not a model, so it is kept. Choose another path.")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def write_bundle(path: Path, content: bytes) -> str:
    """Whole or not at all. Gives the absolute path."""
    check_destination(path)
    return write_user_file(path, content)


def _starts_as_bundle(file: Any) -> bool:
    return bool(file.read(_NAME_AT + len(_CARD))[_NAME_AT:] == _CARD.encode())


def _read(file: Any, name: str) -> Model:
    is_bundle = _starts_as_bundle(file)
    try:
        with zipfile.ZipFile(file) as archive:
            is_bundle |= _CARD in archive.namelist()
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError("too large")
            card = versioned_json(archive.read(_CARD), BUNDLE_FORMAT, name, _MEND)
            steps = json.loads(archive.read(_STEPS))
            arrays = {
                Path(member).stem: np.load(io.BytesIO(archive.read(member)), allow_pickle=False)
                for member in archive.namelist()
                if member.startswith(_ARRAYS) and member.endswith(".npy")
            }
        trained = Trained(**thaw(steps, arrays))
        model = Model(trained, card)
        if not (model.labels and trained.names_by_reader and {"name", "simulated"} <= card.keys()):
            raise DamagedError
    except InputError:
        raise
    except Exception as error:  # Zip, zlib, JSON and NumPy have no common error.
        if is_bundle:
            raise InputError(f"{name} is damaged. {_MEND}") from error
        raise InputError(f"{name} is not a harcube model. Pass a file from `harcube train`.") from error
    return model
