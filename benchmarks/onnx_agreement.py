"""ONNX Runtime against harcube, on raw windows of real recordings: `python -m benchmarks.onnx_agreement`.

Each model learns from a few seconds of each `motionsense` recording, and labels `hapt`. Those are other
people and another position, so many windows are close calls.
"""

import tempfile
import time
from typing import Any

import numpy as np
from onnxruntime import InferenceSession, SessionOptions

from benchmarks.common import options, real_data, verdict
from harcube.export.onnx_export import compare_windows, export_windows
from harcube.export.raw_window import RawWindow, raw_window
from harcube.flows.training import train_model
from harcube.pipeline.trained import Trained
from harcube.readers.options import ReadOptions
from harcube.readers.sources import open_source
from harcube.signals.resample import Resampler
from harcube.storage.bundles import load_model
from harcube.storage.workspace import Workspace

RATE_HZ = 50
_LEAST_AGREEMENT = 0.995
_RECIPES: list[dict[str, Any]] = [
    {"features": "fs1", "classifier": "gnb"},
    {"features": "fs2", "classifier": "dt"},
    {"features": "fs3", "classifier": "svm"},
    {"features": "fs4", "classifier": "rf", "filter": "butterworth"},
    {"features": "fs5", "classifier": "knn"},
    {"features": "fs6", "classifier": "rf", "frame": "vertical_horizontal"},
    {"features": "fs7", "classifier": "logistic", "rate_hz": 25},
    {"features": "simple", "classifier": "linear_svm"},
    {"features": "extended", "classifier": "knn"},
    {"features": "placement", "classifier": "bayes_net", "filter": "gaussian"},
    {"features": "statistical", "classifier": "rf"},
    {"features": "walking", "classifier": "rf", "filter": "walking"},
    {"recipe": "robust", "augment": 0, "classifier.n_steps": 200},
]


def window_ms(content: bytes, window: RawWindow, samples: dict[str, np.ndarray]) -> float:
    """For one window at a time, on one core."""
    settings = SessionOptions()
    settings.intra_op_num_threads = 1
    session = InferenceSession(content, settings)
    inputs = {sensor: samples[sensor][None, : window.samples] for sensor in window.inputs}
    session.run(None, inputs)
    started = time.thread_time()
    for _ in range(20):
        session.run(None, inputs)
    return (time.thread_time() - started) / 20 * 1000


def agreement(name: str, trained: Trained, rate_hz: float, stretches: list[dict[str, np.ndarray]]) -> float:
    content = export_windows(trained, rate_hz).content
    window = raw_window(trained, rate_hz)
    is_same = compare_windows(trained, window, content, stretches).is_same
    cost = f"{len(content) / 1000:>8.0f}{window_ms(content, window, stretches[0]):>7.2f}"
    print(f"{name:<42}{len(is_same):>8}{np.count_nonzero(~is_same):>8}{cost}", flush=True)
    return float(is_same.mean())


def _resampled(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    return Resampler(RATE_HZ, rate_hz).push(samples, last=True).astype(np.float32)


def main() -> int:
    quick = options(__doc__).parse_args().quick
    with open_source(real_data("hapt"), ReadOptions()) as source:
        stretches = [own.sensors for part in source.parts[: 1 if quick else 4] for own in part.read()]
    print(f"{'Model':<42}{'Windows':>8}{'Differ':>8}{'kB':>8}{'ms':>7}")
    shares = []
    with tempfile.TemporaryDirectory() as folder:
        for settings in _RECIPES[:2] if quick else _RECIPES:
            table = {"recipe": {"sensors": "acc+gyro"} | settings, "data": {"first_seconds": 6}}
            model = train_model(table, [real_data("motionsense")], Workspace(folder), score=False).model
            name = ", ".join(
                str(value) for value in list(settings.values())[: 1 if "recipe" in settings else 3]
            )
            shares.append(agreement(name, model._trained, RATE_HZ, stretches))
    built_in = load_model("phone")._trained
    for sensors in (("acc", "gyro"), ("acc",)):
        rate_hz = 5 * built_in.recipe.signal.rate_hz
        faster = [{name: _resampled(own[name], rate_hz) for name in sensors} for own in stretches]
        name = f"built-in, {'+'.join(sensors)}, from {rate_hz:g} Hz"
        shares.append(agreement(name, built_in.for_sensors(sensors), rate_hz, faster))
    agree = min(shares) >= _LEAST_AGREEMENT
    measured = f"The least agreement is {min(shares):.2%}"
    return verdict(agree=agree, met=agree, target="99.5% of labels", quick=quick, measured=measured)


if __name__ == "__main__":
    raise SystemExit(main())
