"""ENMO and the calibration from rests, against scikit-digital-health: `python -m benchmarks.intensity`.

Twelve hours are built from real trials of `motionsense`, turned at random so that the rests cover the sphere.
A known scale and offset are added, and both libraries remove them. It needs `scikit-digital-health`.
"""

import sys

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.common import options, real_data, verdict
from harcube.daily.measures import EPOCH_S, enmo_epochs
from harcube.daily.quality import Correction, inspected
from harcube.readers.sources import open_source
from harcube.signals.recording import GRAVITY, UNLABELLED, Recording

RATE_HZ = 50
SCALE = np.array([1.04, 0.97, 1.02])
BIAS_G = np.array([0.03, -0.02, 0.05])
_SAMPLES = 12 * 3600 * RATE_HZ


def half_a_day() -> np.ndarray:
    with open_source(real_data("motionsense")) as source:
        parts = [recording.sensors["acc"] for part in source.parts for recording in part.read()]
    rounds = 1 + _SAMPLES // sum(map(len, parts))
    turned = [Rotation.random(random_state=seed).apply(own.copy()) for seed, own in enumerate(parts * rounds)]
    return np.vstack(turned)[:_SAMPLES] * SCALE + BIAS_G * GRAVITY


def main() -> int:
    arguments = options(__doc__).parse_args()
    try:
        from skdh.activity.metrics import metric_enmo
        from skdh.preprocessing import CalibrateAccelerometer
    except ImportError:
        print("Skipped: it needs the peer. Run pip install scikit-digital-health")
        return 0
    acc = half_a_day()
    recording = Recording("", "", "", RATE_HZ, {"acc": acc}, np.full(len(acc), UNLABELLED), ())
    _, correction = inspected(recording)
    peer = CalibrateAccelerometer(min_hours=12).predict(
        time=np.arange(len(acc)) / RATE_HZ, accel=acc / GRAVITY, fs=RATE_HZ
    )
    print(
        "Scale:     added",
        SCALE,
        "harcube",
        correction.scale[0].round(4),
        "peer",
        (1 / peer["scale"]).round(4),
    )
    print(
        "Offset, g: added",
        BIAS_G,
        "harcube",
        (correction.bias / GRAVITY).round(4),
        "peer",
        -peer["offset"].round(4),
    )
    apart = {}
    nothing = Correction(np.zeros(3), np.ones((1, 3)), len(acc))
    for name, own, theirs in (("raw", nothing, acc / GRAVITY), ("calibrated", correction, peer["accel"])):
        ours_mg = enmo_epochs(recording, own)[:, 2]
        peer_mg = 1000 * metric_enmo(theirs, wlen=round(EPOCH_S * RATE_HZ))
        apart[name] = np.abs(ours_mg - peer_mg).max()
        print(f"Mean ENMO, {name}: harcube {ours_mg.mean():.2f} mg, peer {peer_mg.mean():.2f} mg")
    return verdict(
        agree=apart["raw"] < 0.01 and correction.method != "none",
        met=apart["calibrated"] < 10,
        target="every calibrated epoch within 10 mg, the error that calibration may leave",
        quick=arguments.quick,
        measured=f"Epochs differ by {apart['raw']:.3f} mg raw, {apart['calibrated']:.1f} mg calibrated",
    )


if __name__ == "__main__":
    sys.exit(main())
