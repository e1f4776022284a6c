"""Model bundles: one zip file of JSON and arrays of numbers. Nothing in it is ever unpickled or run."""

import io
import json
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from harcube.documents import parse_json
from harcube.errors import DamagedError, InputError
from harcube.inference.prediction import Model
from harcube.outputs import MODEL, MODEL_CARD
from harcube.pipeline.trained import Trained
from harcube.storage.bundles.codec import freeze, thaw
from harcube.storage.formats import versioned_json

BUNDLE_FORMAT = 1
BUILT_IN = "phone"
BUILT_IN_FILE = Path(__file__).parent.with_name("phone.harcube")
_STEPS = "steps.json"
_ARRAYS = "arrays/"
_DEEPEST_STEPS = 200
"""Each level of a model's steps takes up to three of JSON."""
_START_BYTES = 100
_MOST_BYTES = 4 * 2**30
_ADVICE = "Copy or train it again."


def load_model(path: str | Path) -> Model:
    """Open a model: the built-in one, or a file that `harcube train` wrote.

    Parameters
    ----------
    path
        A model file, or ``"phone"`` for the built-in model. A file of that name wins.

    Returns
    -------
    Model
        With `labels`, `card`, `predict` and `stream`. Loading runs no code from the file.

    Raises
    ------
    InputError
        If the file is missing, damaged, not a model, or from a later release.

    Examples
    --------
    >>> import harcube
    >>> sorted(harcube.load_model("phone").labels)
    ['biking', 'downstairs', 'other', 'running', 'still', 'upstairs', 'walking']
    """
    try:
        with model_file(path).open("rb") as opened:
            return _read(opened, str(path))
    except OSError as error:
        raise InputError(
            f"Cannot read the model {path}: {error.strerror}. "
            f"Pass a file from `harcube train`, or {BUILT_IN} for the built-in model."
        ) from error


def model_file(path: str | Path) -> Path:
    file = Path(path).expanduser()
    return BUILT_IN_FILE if str(path) == BUILT_IN and not file.is_file() else file


def from_bytes(content: bytes, name: str = "The model") -> Model:
    return _read(io.BytesIO(content), name)


def to_bytes(trained: Trained, card: dict[str, Any]) -> bytes:
    steps, arrays = freeze({field.name: getattr(trained, field.name) for field in fields(trained)})
    members = {
        MODEL_CARD: json.dumps({"format_version": BUNDLE_FORMAT, **card}, indent=1, allow_nan=False).encode(),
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


def _read(file: Any, name: str) -> Model:
    is_bundle = MODEL.recognises(file.read(_START_BYTES))
    try:
        with zipfile.ZipFile(file) as archive:
            is_bundle |= MODEL_CARD in archive.namelist()
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError("too large")
            card = versioned_json(archive.read(MODEL_CARD), BUNDLE_FORMAT, name, _ADVICE)
            steps = parse_json(archive.read(_STEPS), name, deepest=_DEEPEST_STEPS)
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
            raise InputError(f"{name} is damaged. {_ADVICE}") from error
        raise InputError(f"{name} is not a harcube model. Pass a file from `harcube train`.") from error
    return model
