"""Madgwick's filter on one core, beside the ahrs package: `python -m benchmarks.madgwick`.

Both follow the same DSADS recordings from the same start, with and without the magnetometer.
"""

import numpy as np
from ahrs.filters import Madgwick

from benchmarks.common import best_cpu_s, options, real_data, verdict
from harcube.readers.datasets.registry import DATASETS
from harcube.signals.attitude import GAIN
from harcube.signals.madgwick import madgwick
from harcube.signals.recording import Recording

LEAST_RATIO = 300


def compare(recording: Recording, with_mag: bool, repeats: int) -> tuple[float, float, float]:
    """Seconds for ahrs and for harcube, and the largest difference between their quaternions."""
    acc, gyro, mag = (np.ascontiguousarray(recording.sensors[name], float) for name in ("acc", "gyro", "mag"))
    sensors = {"acc": acc, "gyr": gyro} | ({"mag": mag} if with_mag else {})
    theirs_s, theirs = best_cpu_s(
        lambda: Madgwick(**sensors, frequency=recording.rate_hz, gain=GAIN).Q, repeats
    )
    # ahrs spends the first sample on its starting estimate.
    inputs = (acc[1:], gyro[1:], mag[1:] if with_mag else mag[:0], np.array(theirs[0]))
    ours_s, ours = best_cpu_s(lambda: madgwick(*inputs, 1 / recording.rate_hz, GAIN), 100)
    return theirs_s, ours_s, np.abs(ours - theirs[1:]).max()


def main() -> int:
    quick = options(__doc__).parse_args().quick
    subject = DATASETS["dsads"].parts(real_data("dsads"))[0].read()
    activities = ("walking",) if quick else ("walking", "running", "upstairs")
    recordings = [r for r in subject if r.position == "right_leg" and r.name in activities]
    samples = sum(map(len, recordings))
    ratios = []
    errors = []
    for with_mag in (False, True):
        results = np.array([compare(recording, with_mag, 1 if quick else 3) for recording in recordings])
        theirs_ns, ours_ns, _ = results.sum(axis=0) / samples * 1e9
        ratios.append(theirs_ns / ours_ns)
        errors.append(results[:, 2].max())
        print(
            f"{'acc+gyro+mag' if with_mag else 'acc+gyro':<13}{samples:,} samples: "
            f"ahrs {theirs_ns:,.0f} ns each, harcube {ours_ns:.1f} ns, "
            f"{ratios[-1]:,.0f}×; largest difference {errors[-1]:.1e}"
        )
    return verdict(
        measured=f"{min(ratios):,.0f}× to {max(ratios):,.0f}× ahrs",
        agree=max(errors) < 1e-6,
        met=min(ratios) >= LEAST_RATIO,
        target=f"{LEAST_RATIO}×",
        quick=quick,
    )


if __name__ == "__main__":
    raise SystemExit(main())
