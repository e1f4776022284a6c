"""A static page that runs a streaming graph on the browser's own motion sensors."""

import json
import math
from importlib.resources import files
from pathlib import Path
from typing import Any

from harcube.errors import InputError, UnavailableError
from harcube.export.onnx_export import ExportedModel
from harcube.outputs import ONNX, OutputKind, check_outputs, write_output

NO_RUNTIME = (
    "The page does not run yet: it needs onnxruntime-web, which harcube does not include. Run "
    "`npm install onnxruntime-web` in this folder, and export again."
)
_INSTALLED_RUNTIME = Path("node_modules/onnxruntime-web")
_RUNTIME_FILES = ("ort.wasm.min.js", "ort-wasm-simd-threaded.mjs", "ort-wasm-simd-threaded.wasm")
_PAGE_FILE = OutputKind("a file of a page from `harcube export`", (".html", ".js", ".mjs", ".json", ".wasm"))
_BROWSER_HZ = 50
"""Browsers give 50 or 60 events a second. At a lower rate the page would drop samples, which aliases."""


def browser_rate_hz(model_hz: float) -> float:
    return model_hz * math.ceil(_BROWSER_HZ / model_hz)


def write_page(folder: Path, exported: ExportedModel, runtime: Path | None = None) -> dict[str, Any]:
    """Writes the page and the graph, with a copy of onnxruntime-web if `runtime` or npm has one."""
    if "mag" in exported.definitions["units"]:
        raise UnavailableError("Browsers give pages no magnetometer. Train without mag, or use --stream.")
    templates = files("harcube.export") / "templates"
    contents = {name: (templates / name).read_bytes() for name in ("index.html", "page.js")}
    contents["model.json"] = json.dumps(exported.definitions, indent=1).encode()
    sources = [(runtime or _INSTALLED_RUNTIME).expanduser() / "dist" / name for name in _RUNTIME_FILES]
    if all(source.is_file() for source in sources):
        contents |= {source.name: source.read_bytes() for source in sources}
    elif runtime:
        raise InputError(
            f"{runtime} lacks dist/{_RUNTIME_FILES[1]} or its companions. Give the folder that "
            f"`npm install onnxruntime-web` makes: {_INSTALLED_RUNTIME}."
        )
    check_outputs((folder / "model.onnx", ONNX), *((folder / name, _PAGE_FILE) for name in contents))
    written = {name: write_output(folder / name, content, _PAGE_FILE) for name, content in contents.items()}
    return {
        "onnx": write_output(folder / "model.onnx", exported.content, ONNX),
        "page": written["index.html"],
        "has_runtime": all((folder / name).expanduser().is_file() for name in _RUNTIME_FILES),
    }
