"""Tells a lone Accelerometer.csv of Sensor Logger from its Gyroscope.csv, which has the same header."""

from collections.abc import Sequence

import numpy as np

from harcube.readers.advice import Remedy, UnsettledError
from harcube.readers.columns.sizes import Size
from harcube.readers.log import Log
from harcube.readers.timing.channels import Channel
from harcube.signals.clock import BLOCK, median_step
from harcube.signals.recording import GRAVITY

_AT_REST = 0.3
"""A phone that moves less is still, whichever sensor this is."""
_SLOWEST_STEPS_HZ = 1.25


def lacks_gravity(channel: Channel, size: Size, *, is_alone: bool) -> bool:
    """Whether values with a small steady part are no iPhone's uncalibrated acceleration, which is in g."""
    shows_g = size.gravity_unit() or "g" in size.gravity_units
    return not shows_g or _was_in_g(channel.cells) or (is_alone and size.movement > 0.9 * size.steady)


def check_not_gyroscope(channel: Channel, size: Size, log: Log) -> None:
    """Refuses values without gravity that may well be a gyroscope's."""
    if _was_in_g(channel.cells):
        return
    if size.gravity_unit() or (size.movement > _AT_REST and not _is_shaken(channel, size)):
        remark = (
            "For Gyroscope.csv write gyro=rad/s, and for an iPhone's AccelerometerUncalibrated.csv acc=g."
        )
        raise UnsettledError(
            "it may be Sensor Logger's Accelerometer.csv or its Gyroscope.csv, and its values do not tell.",
            Remedy({"units": "linacc=m/s^2"}, remark),
        )
    log.warnings.append("It is taken for Sensor Logger's Accelerometer.csv, by its header and its values.")


def _was_in_g(cells: Sequence[str]) -> bool:
    """The app multiplies an iPhone's acceleration, in single precision, by g, and writes every digit."""
    try:
        in_g = np.array(cells, float) / GRAVITY
    except ValueError:
        return False
    return int(np.count_nonzero(in_g)) > 5 and np.allclose(in_g, in_g.astype(np.float32), rtol=1e-12, atol=0)


def _is_shaken(channel: Channel, size: Size) -> bool:
    """Steps shake a phone hard, every way or with no slow sway. Limbs turn it about one axis, by strides.

    The limits were chosen on the real recordings that docs/recordings.md counts.
    """
    values = channel.values[:BLOCK]
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < 10:
        return False
    variances = np.linalg.eigvalsh(np.cov(values.T)).clip(1e-9)
    power = (np.abs(np.fft.rfft(values - values.mean(axis=0), axis=0)) ** 2).sum(axis=1)
    is_slow = np.fft.rfftfreq(len(values), median_step(channel.times_s[:BLOCK]) or 1) < _SLOWEST_STEPS_HZ
    is_every_way = size.movement * (variances[0] / variances.sum()) ** 1.5 > 0.12
    has_no_sway = size.movement > 1.5 and power[is_slow].sum() < 0.02 * power.sum()
    return bool(size.movement > 5 or is_every_way or has_no_sway)
