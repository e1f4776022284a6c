"""The held-out predictions of a cube's cells: a zip beside its store, with each distinct stream once."""

import hashlib
import io
import json
import zipfile
import zlib
from base64 import b64decode, b64encode
from collections.abc import Sequence

from harcube.errors import DamagedError, InputError
from harcube.evaluation.predictions import Predictions
from harcube.storage.formats import CUBE_FORMAT, versioned_json
from harcube.storage.workspace import Workspace

_CONTENTS = "cells.json"
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, RuntimeError)
_REMEDY = "Run the study again."


def predictions_path(store: str) -> str:
    return f"{store.removesuffix('.zarr')}.predictions"


def write_predictions(workspace: Workspace, store: str, by_cell: Sequence[Predictions | None]) -> None:
    """Writes the cells' predictions, which are in C order over the cube's factors."""
    streams = dict.fromkeys(stream for cell in by_cell if cell for stream in cell)
    names = {stream: hashlib.sha256(stream.encode()).hexdigest()[:16] for stream in streams}
    cells = [cell and [names[stream] for stream in cell] for cell in by_cell]
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(_CONTENTS, json.dumps({"format_version": CUBE_FORMAT, "cells": cells}))
        for stream, name in names.items():
            archive.writestr(name, b64decode(stream))
    workspace.write(predictions_path(store), content.getvalue())


def has_predictions(workspace: Workspace, store: str) -> bool:
    """Whether a cube's predictions are there, and whole."""
    try:
        with zipfile.ZipFile(io.BytesIO(workspace.read(predictions_path(store)) or b"")) as archive:
            return archive.testzip() is None
    except _ZIP_ERRORS:
        return False


def read_predictions(workspace: Workspace, store: str, cell: int) -> Predictions:
    path = predictions_path(store)
    where = workspace.locate(path)
    if (content := workspace.read(path)) is None:
        raise InputError(
            f"There are no predictions at {where}: the cube is of release 0.1, or moved alone. {_REMEDY}"
        )
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = versioned_json(archive.read(_CONTENTS), CUBE_FORMAT, where, _REMEDY)["cells"][cell]
            return Predictions(*(b64encode(archive.read(name)).decode() for name in names))
    except _ZIP_ERRORS as error:
        raise DamagedError(f"{where} is damaged. {_REMEDY}") from error
