"""The streaming graph and its page against `predict`: `python -m benchmarks.onnx_stream`.

It needs Chromium, and onnxruntime-web in the folder that HARCUBE_ONNXRUNTIME_WEB names. The recordings are
of `hapt`. The `robust` model learns the gaits of `motionsense`, so rest is `unknown` to it.
"""

import os
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.common import options, real_data, verdict
from harcube.export.stream_export import compare_stream, export_stream
from harcube.export.web_page import write_page
from harcube.flows.training import train_model
from harcube.inference.streaming import Stream
from harcube.readers.options import ReadOptions
from harcube.readers.sources import open_source
from harcube.storage.bundles import load_model
from harcube.storage.workspace import Workspace
from tests.web_page import feed, motion_events, served

RATE_HZ = 50
_ROBUST = {
    "recipe": {"recipe": "robust", "augment": 0, "classifier.n_steps": 200},
    "data": {"first_seconds": 10, "activities": ["walking", "running", "upstairs", "downstairs"]},
}


def in_browser(address: str, events: np.ndarray) -> tuple[list[str], int, float, float, float]:
    """In a new Chromium: labels, steps, the load's seconds and CPU seconds, and the share of a core."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--no-proxy-server"]
        )
        page = browser.new_page()
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable")

        def cpu_s(of: str) -> float:
            return next(
                m["value"] for m in tools.send("Performance.getMetrics")["metrics"] if m["name"] == of
            )

        started = time.perf_counter()
        page.goto(address)
        page.wait_for_function("!document.getElementById('start').disabled")
        load_s, load_cpu_s = time.perf_counter() - started, cpu_s("ThreadTime")
        page.click("#start")
        before_s = cpu_s("ProcessTime")
        labels = feed(page, events)
        page.click("#start")
        page.evaluate("calls")
        share = (cpu_s("ProcessTime") - before_s) / (events[-1, 0] / 1000)
        return labels, int(page.inner_text("#steps")), load_s, load_cpu_s, share


def measure(
    name: str, trained: Any, stretches: list[dict[str, np.ndarray]], folder: Path
) -> tuple[bool, bool]:
    """Whether the results agree, and whether the page is quick enough."""
    exported = export_stream(trained, RATE_HZ)
    found = [compare_stream(trained, exported, samples) for samples in stretches]
    total = {key: sum(own[key] for own in found) for key in found[0]}
    worst = max(abs(own["steps"] / own["model_steps"] - 1) for own in found)
    print(f"{name}, ONNX Runtime, {len(found)} recordings: {total}; steps differ by at most {worst:.1%}")
    write_page(folder, exported, Path(os.environ["HARCUBE_ONNXRUNTIME_WEB"]))
    stream = Stream(trained, RATE_HZ, start_s=0, smooth=True)
    expected = [window.activity for window in stream.push(**stretches[0]) + stream.finish()]
    agree = total["same_label"] >= 0.995 * total["windows"] and worst <= 0.01
    is_quick = True
    for uneven in (False, True):
        with served(folder) as address:
            events = motion_events(stretches[0], RATE_HZ, uneven=uneven)
            labels, steps, load_s, load_cpu_s, share = in_browser(address, events)
        same = np.mean(
            [a == b for a, b in zip(labels[exported.definitions["delay_calls"] :], expected, strict=False)]
        )
        print(
            f"{name}, page, {'uneven' if uneven else 'even'} events: {same:.1%} of labels, {steps} steps of "
            f"{found[0]['model_steps']}; loads in {load_s:.2f} s ({load_cpu_s:.2f} s of its thread); "
            f"{share:.1%} of a core"
        )
        agree &= abs(steps / found[0]["model_steps"] - 1) <= 0.01 * (1 + uneven) and (uneven or same >= 0.995)
        is_quick &= load_s < 2 and share < 0.1
    return agree, is_quick


def main() -> int:
    quick = options(__doc__).parse_args().quick
    with open_source(real_data("hapt"), ReadOptions()) as source:
        stretches = [own.sensors for part in source.parts[: 1 if quick else 5] for own in part.read()]
    with tempfile.TemporaryDirectory() as folder:
        robust = train_model(_ROBUST, [real_data("motionsense")], Workspace(folder), score=False).model
        models = {
            "built-in": load_model("phone")._trained.for_sensors(["acc", "gyro"]),
            "robust": robust._trained,
        }
        results = [measure(name, trained, stretches, Path(folder) / name) for name, trained in models.items()]
    agree, met = map(all, zip(*results, strict=True))
    return verdict(agree=agree, met=met, target="2 s to load, a tenth of a core", quick=quick)


if __name__ == "__main__":
    raise SystemExit(main())
