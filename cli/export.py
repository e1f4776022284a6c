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
    out: Annotated[Path | None, Option(metavar="ONNX", help="The file to write, such as model.onnx.")] = None,
    stream: Annotated[
        bool,
        Option("--stream", help="Write a graph that takes samples as they come, and smooths and counts."),
    ] = False,
    web: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write that graph, and a page that runs it in a phone's browser."),
    ] = None,
    runtime: Annotated[
        Path | None,
        Option(metavar="DIR", help="With --web: the package onnxruntime-web, if not in ./node_modules."),
    ] = None,
    on_foot: Annotated[
        str | None,
        Option(metavar="A,B", help="The labels during which steps count, if their names do not say so."),
    ] = None,
    windows: Annotated[
        bool, Option("--windows", help="Write the whole model, which takes raw windows in place of features.")
    ] = False,
    rate_hz: Annotated[
        float | None, Option(help="The rate of the raw samples. With --windows, a multiple of the model's.")
    ] = None,
    sensors: Annotated[
        str | None,
        Option(help="The sensors that the app has, for the built-in model: acc or linacc, +gyro or not."),
    ] = None,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
) -> None:
    """Write a model as ONNX, checked against the model: for a stream, for raw windows or for features."""
    from harcube.export import onnx_export
    from harcube.storage.bundles import load_model

    if out is None and web is None:
        raise InputError("Say where to write: --out model.onnx, or --web DIR for a page.")
    if out and out.suffix.lower() != ".onnx":
        raise InputError(f"Cannot export to {out}. Give a new name that ends in .onnx.")
    trained = _reading(load_model(model)._trained, sensors)
    if runtime and not web:
        raise InputError("--runtime is for the page. Add --web DIR.")
    if stream or web:
        if windows:
            raise InputError("--windows is another form than --stream and --web. Give one of them.")
        named = None if on_foot is None else [name.strip() for name in on_foot.split(",") if name.strip()]
        _export_stream(trained, out, web, runtime, rate_hz, named, as_json=as_json)
        return
    if on_foot is not None:
        raise InputError("Only the streaming graph counts steps, so --on-foot needs --stream or --web.")
    assert out
    windows = windows or bool(trained.sensor_sets)  # Such a model has no features to take.
    if rate_hz is not None and not windows:
        raise InputError("--rate-hz is the rate of raw windows. Add --windows or --stream.")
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
    _print_cost(cost, "a call with one window")
    print(f"ONNX:     {written['onnx']}")
    if features:
        print(f"Features: {written['features']}")


def _export_stream(
    trained: "Trained",
    out: Path | None,
    web: Path | None,
    runtime: Path | None,
    rate_hz: float | None,
    on_foot: list[str] | None,
    *,
    as_json: bool,
) -> None:
    from harcube.export import web_page
    from harcube.export.onnx_export import measure_cost
    from harcube.export.stream_export import export_stream

    check_outputs((out, ONNX))
    if web and rate_hz is None:
        rate_hz = web_page.browser_rate_hz(trained.recipe.signal.rate_hz)
    exported = export_stream(trained, rate_hz, on_foot)
    written: dict[str, Any] = web_page.write_page(web, exported, runtime) if web else {}
    if out:
        written["onnx"] = write_output(out, exported.content, ONNX)
    definitions, cost = exported.definitions, measure_cost(exported.content)
    if as_json:
        print_json(written | definitions | cost)
        return
    parity, step = definitions["parity"], definitions["step_samples"]
    delay_s = definitions["delay_calls"] * step / definitions["rate_hz"]
    print(
        f"ONNX Runtime gave the model's label for {parity['same_label']} of {parity['windows']} simulated "
        "windows."
    )
    if definitions["on_foot"]:
        print(f"It counted {parity['steps']} steps in them, and harcube {parity['model_steps']}.")
    else:
        print("It counts no steps: that takes an accelerometer, and a label that is on foot (--on-foot).")
    print(
        f"Each call takes {step} × 3 samples of {_sensors(definitions)} at {definitions['rate_hz']:g} Hz, "
        f"and a state of {definitions['state_size']} numbers. A label is final after {delay_s:.0f} s."
    )
    _print_cost(cost, "a call")
    print(f"ONNX:     {written['onnx']}")
    if web:
        print(f"Page:     {written['page']}")
        print(
            "Phones give their sensors only to pages on HTTPS."
            if written["has_runtime"]
            else web_page.NO_RUNTIME
        )


def _print_cost(cost: dict[str, float], call: str) -> None:
    print(
        f"It has {cost['size_bytes'] / 1000:,.0f} kB. On one core of this machine, it loads in "
        f"{cost['load_ms']:,.0f} ms, and {call} takes {cost['call_ms']:.3g} ms."
    )


def _sensors(definitions: dict[str, Any]) -> str:
    return " and ".join(f"{sensor} in {unit}" for sensor, unit in definitions["units"].items())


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
        print(
            f"It labels each window on its own, without the model's {' and '.join(left_out)}. See --stream."
        )
    if not takes_windows:
        print("Your app computes the features. With --windows, the graph does.")
        return
    sensors = _sensors(definitions)
    before = definitions["samples_before"]
    after = definitions["samples_after"]
    samples = before + definitions["window_samples"] + after
    print(f"It takes {sensors} at {definitions['rate_hz']:g} Hz, as windows × {samples} samples × 3.")
    if before or after:
        print(f"The first {before} and the last {after} of those samples lie outside the labelled window.")
