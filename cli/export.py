"""`export`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from harcube.cli.flags import JsonFlag, WorkspaceFlag
from harcube.cli.output import print_json
from harcube.errors import InputError
from harcube.outputs import FEATURE_DEFINITIONS, ONNX, check_outputs, write_output
from harcube.storage.workspace import DEFAULT_WORKSPACE

if TYPE_CHECKING:
    from harcube.pipeline.trained import Trained


def export(
    model: Annotated[Path, Argument(help="A file from `harcube train`, or phone for the built-in model.")],
    *,
    out: Annotated[Path, Option(metavar="ONNX", help="The file to write, such as model.onnx.")],
    windows: Annotated[
        bool, Option("--windows", help="Write the whole model, which takes raw windows in place of features.")
    ] = False,
    rate_hz: Annotated[
        float | None, Option(help="With --windows: the rate of the raw samples, a multiple of the model's.")
    ] = None,
    sensors: Annotated[
        str | None,
        Option(help="The sensors that the app has, for the built-in model: acc+gyro, acc or linacc."),
    ] = None,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
) -> None:
    """Write a model as ONNX, checked against the model: whole, or with its features defined beside it."""
    from harcube.export import onnx_export
    from harcube.storage.bundles import load_model

    if out.suffix.lower() != ".onnx":
        raise InputError(f"Cannot export to {out}. Give a new name that ends in .onnx.")
    trained = _reading(load_model(model)._trained, sensors)
    windows = windows or bool(trained.sensor_sets)  # Such a model has no features to take.
    if rate_hz is not None and not windows:
        raise InputError("--rate-hz is the rate of raw windows. Add --windows.")
    features = None if windows else out.with_suffix(".features.json")
    check_outputs((out, ONNX), (features, FEATURE_DEFINITIONS))
    exported = onnx_export.export_windows(trained, rate_hz) if windows else onnx_export.export(trained)
    definitions = exported.definitions
    written = {"onnx": write_output(out, exported.content, ONNX)}
    if features:
        content = json.dumps(definitions, indent=1).encode()
        written["features"] = write_output(features, content, FEATURE_DEFINITIONS)
    cost = onnx_export.measure_cost(exported.content)
    if as_json:
        shown = definitions if windows else {key: definitions[key] for key in ("parity", "left_out")}
        print_json(written | shown | cost)
        return
    _print_summary(definitions, windows)
    print(
        f"It has {cost['size_bytes'] / 1000:,.0f} kB. On one core of this machine, it loads in "
        f"{cost['load_ms']:,.0f} ms, and a call with one window takes {cost['call_ms']:.3g} ms."
    )
    print(f"ONNX:     {written['onnx']}")
    if features:
        print(f"Features: {written['features']}")


def _reading(trained: "Trained", sensors: str | None) -> "Trained":
    """The model as it reads these sensors, or else its best."""
    choices = ["+".join(own) for own in trained.sensor_sets or [trained.recipe.sensors]]
    if sensors is not None and sensors not in choices:
        raise InputError(f"The model cannot read --sensors {sensors}. Choose from: {', '.join(choices)}.")
    return trained.for_sensors((sensors or choices[0]).split("+"))


def _print_summary(definitions: dict[str, Any], takes_windows: bool) -> None:
    parity = definitions["parity"]
    print(
        f"ONNX Runtime gave the model's label for {parity['same_label']} of {parity['windows']} simulated "
        f"windows; probabilities differed by at most {parity['largest_difference']:.1g}."
    )
    if left_out := definitions["left_out"]:
        print(f"It labels each window on its own, without the model's {' and '.join(left_out)}.")
    if not takes_windows:
        print("Your app computes the features. With --windows, the graph does.")
        return
    sensors = " and ".join(f"{sensor} in {unit}" for sensor, unit in definitions["units"].items())
    before = definitions["samples_before"]
    after = definitions["samples_after"]
    samples = before + definitions["window_samples"] + after
    print(f"It takes {sensors} at {definitions['rate_hz']:g} Hz, as windows × {samples} samples × 3.")
    if before or after:
        print(f"The first {before} and the last {after} of those samples lie outside the labelled window.")
