"""`export`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from harcube.cli.flags import JsonFlag, WorkspaceFlag
from harcube.cli.output import print_json
from harcube.errors import InputError
from harcube.outputs import FEATURE_DEFINITIONS, ONNX, check_outputs, write_output
from harcube.storage.workspace import DEFAULT_WORKSPACE

if TYPE_CHECKING:
    pass

ModelArgument = Annotated[Path, Argument(help="A file from `harcube train`.")]


def export(
    model: ModelArgument,
    *,
    out: Annotated[Path, Option(metavar="ONNX", help="The file to write, such as model.onnx.")],
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
) -> None:
    """Write a model's classifier as ONNX, checked against the model, with its features defined beside it."""
    from harcube.export import onnx_export
    from harcube.storage.bundles import load_model

    if out.suffix.lower() != ".onnx":
        raise InputError(f"Cannot export to {out}. Give a new name that ends in .onnx.")
    features = out.with_suffix(".features.json")
    check_outputs((out, ONNX), (features, FEATURE_DEFINITIONS))
    exported = onnx_export.export(load_model(model)._trained)
    definitions = exported.definitions
    written = {
        "onnx": write_output(out, exported.content, ONNX),
        "features": write_output(features, json.dumps(definitions, indent=1).encode(), FEATURE_DEFINITIONS),
    }
    parity = definitions["parity"]
    left_out = definitions["left_out"]
    if as_json:
        print_json(written | {"parity": parity, "left_out": left_out})
        return
    print(
        f"ONNX Runtime gave the model's label for {parity['same_label']} of {parity['windows']} simulated "
        f"windows; probabilities differed by at most {parity['largest_difference']:.1g}."
    )
    if left_out:
        print(f"It labels each window on its own, without the model's {' and '.join(left_out)}.")
    print(f"ONNX:     {written['onnx']}\nFeatures: {written['features']}")
