"""Madgwick's gradient-descent orientation filter (2010), compiled where the recording is long."""

import math
from functools import cache
from typing import Any

import numpy as np

from harcube.numerics.loading import Allowance

_UNCOMPILED_SAMPLES = Allowance(150_000)


def madgwick(
    acc: np.ndarray, gyro: np.ndarray, mag: np.ndarray, start: np.ndarray, step_s: float, gain: float
) -> np.ndarray:
    """The device-to-earth quaternion (w, x, y, z) after each sample. Without `mag`, the heading is free."""
    quaternions = np.empty(4 * len(acc))
    inputs = [np.ascontiguousarray(values, float).reshape(-1) for values in (acc, gyro, mag, start)]
    if _UNCOMPILED_SAMPLES.covers(len(acc)):
        follow, inputs = _follow, [values.tolist() for values in inputs]
    else:
        follow = _compiled()
    follow(inputs[0], inputs[1], inputs[2], inputs[3], quaternions, float(step_s), float(gain))
    return quaternions.reshape(-1, 4)


@cache
def _compiled() -> Any:
    from numba import njit

    return njit(cache=True, nogil=True, error_model="numpy")(_follow)


def _follow(acc: Any, gyro: Any, mag: Any, start: Any, out: np.ndarray, step_s: float, gain: float) -> None:
    """Each sample waits for the one before, so the arithmetic is arranged for short chains, not few steps."""
    w, x, y, z = start[0], start[1], start[2], start[3]
    half_s, stride = step_s / 2, gain * step_s
    for i in range(len(acc) // 3):
        gx, gy, gz = gyro[3 * i] * half_s, gyro[3 * i + 1] * half_s, gyro[3 * i + 2] * half_s
        pw, px = (w - x * gx) - (y * gy + z * gz), (x + w * gx) + (y * gz - z * gy)
        py, pz = (y + w * gy) + (z * gx - x * gz), (z + w * gz) + (x * gy - y * gx)
        length = (pw * pw + px * px) + (py * py + pz * pz)  # squared, as are `acc_norm` and `slope`
        ax, ay, az = acc[3 * i], acc[3 * i + 1], acc[3 * i + 2]
        acc_norm = ax * ax + ay * ay + az * az
        if acc_norm > 0:
            # Halves of the up direction and of the errors: only the gradient's direction counts.
            up_x, up_y, up_z = x * z - w * y, w * x + y * z, (0.5 - x * x) - y * y
            to_half = 0.5 / math.sqrt(acc_norm)
            ex, ey, ez = up_x - ax * to_half, up_y - ay * to_half, up_z - az * to_half
            sw, sx = x * ey - y * ex, (z * ex + w * ey) - (x + x) * ez
            sy, sz = (z * ey - w * ex) - (y + y) * ez, x * ex + y * ey
            mx, my, mz = (mag[3 * i], mag[3 * i + 1], mag[3 * i + 2]) if len(mag) else (0.0, 0.0, 0.0)
            mag_norm = mx * mx + my * my + mz * mz
            if mag_norm > 0:
                to_half = 0.5 / math.sqrt(mag_norm)
                mx, my, mz = mx * to_half, my * to_half, mz * to_half
                dip = up_x * (4 * mx) + up_y * (4 * my) + up_z * (4 * mz)
                level = math.sqrt(max(0.0, 1 - dip * dip))
                fx = level * (0.5 - y * y - z * z) + (dip * up_x - mx)
                fy = level * (x * y - w * z) + (dip * up_y - my)
                fz = level * (w * y + x * z) + (dip * up_z - mz)
                lw, lx, ly, lz = level * w, level * x, level * y, level * z
                dw, dx, dy, dz = dip * w, dip * x, dip * y, dip * z
                sw = (sw - dy * fx) + ((dx - lz) * fy + ly * fz)
                sx = (sx + dz * fx) + ((dw + ly) * fy + (lz - 2 * dx) * fz)
                sy = (sy - (dw + 2 * ly) * fx) + ((dz + lx) * fy + (lw - 2 * dy) * fz)
                sz = (sz + (dx - 2 * lz) * fx) + ((dy - lw) * fy + lx * fz)
            slope = (sw * sw + sx * sx) + (sy * sy + sz * sz)
            # At the optimum the gradient is rounding noise, and a full step along it would be arbitrary.
            if slope > 0.25e-12:
                pull = math.sqrt(slope) * (stride / slope)
                along = 2 * ((pw * sw + px * sx) + (py * sy + pz * sz))
                length = (length + stride * stride) - pull * along
                pw, px, py, pz = pw - pull * sw, px - pull * sx, py - pull * sy, pz - pull * sz
        root, inverse = math.sqrt(length), 1 / length
        w, x, y, z = pw * inverse * root, px * inverse * root, py * inverse * root, pz * inverse * root
        out[4 * i], out[4 * i + 1], out[4 * i + 2], out[4 * i + 3] = w, x, y, z
