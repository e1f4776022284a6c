"""Madgwick's gradient-descent orientation filter (2010), compiled where the recording is long."""

import math
from functools import cache
from typing import Any

import numpy as np

from harcube.numerics.shortcuts import UncompiledBudget

_UNCOMPILED_SAMPLES = UncompiledBudget(150_000)


def madgwick(
    acc: np.ndarray, gyro: np.ndarray, mag: np.ndarray, start: np.ndarray, step_s: float, gain: float
) -> np.ndarray:
    """The device-to-earth quaternion (w, x, y, z) after each sample. Without `mag`, the heading is free."""
    quaternions = np.empty(4 * len(acc))
    inputs = [np.ascontiguousarray(values, float).reshape(-1) for values in (acc, gyro, mag, start)]
    if _UNCOMPILED_SAMPLES.covers(len(acc)):
        follow = _follow
        inputs = [values.tolist() for values in inputs]
    else:
        follow = _compiled()
    follow(inputs[0], inputs[1], inputs[2], inputs[3], quaternions, float(step_s), float(gain))
    return quaternions.reshape(-1, 4)


@cache
def _compiled() -> Any:
    from harcube.numerics.compiling import cached_njit

    return cached_njit(nogil=True, error_model="numpy")(_follow)


def _follow(acc: Any, gyro: Any, mag: Any, start: Any, out: np.ndarray, step_s: float, gain: float) -> None:
    """Each sample waits for the one before, so the arithmetic is arranged for short chains, not few steps."""
    w = start[0]
    x = start[1]
    y = start[2]
    z = start[3]
    half_s = step_s / 2
    stride = gain * step_s
    for i in range(len(acc) // 3):
        gx = gyro[3 * i] * half_s
        gy = gyro[3 * i + 1] * half_s
        gz = gyro[3 * i + 2] * half_s
        pw = (w - x * gx) - (y * gy + z * gz)
        px = (x + w * gx) + (y * gz - z * gy)
        py = (y + w * gy) + (z * gx - x * gz)
        pz = (z + w * gz) + (x * gy - y * gx)
        length = (pw * pw + px * px) + (py * py + pz * pz)  # squared, as are `acc_norm` and `slope`
        ax = acc[3 * i]
        ay = acc[3 * i + 1]
        az = acc[3 * i + 2]
        acc_norm = ax * ax + ay * ay + az * az
        if acc_norm > 0:
            # Halves of the up direction and of the errors: only the gradient's direction counts.
            up_x = x * z - w * y
            up_y = w * x + y * z
            up_z = (0.5 - x * x) - y * y
            to_half = 0.5 / math.sqrt(acc_norm)
            ex = up_x - ax * to_half
            ey = up_y - ay * to_half
            ez = up_z - az * to_half
            sw = x * ey - y * ex
            sx = (z * ex + w * ey) - (x + x) * ez
            sy = (z * ey - w * ex) - (y + y) * ez
            sz = x * ex + y * ey
            mx, my, mz = (mag[3 * i], mag[3 * i + 1], mag[3 * i + 2]) if len(mag) else (0.0, 0.0, 0.0)
            mag_norm = mx * mx + my * my + mz * mz
            if mag_norm > 0:
                to_half = 0.5 / math.sqrt(mag_norm)
                mx = mx * to_half
                my = my * to_half
                mz = mz * to_half
                dip = up_x * (4 * mx) + up_y * (4 * my) + up_z * (4 * mz)
                level = math.sqrt(max(0.0, 1 - dip * dip))
                fx = level * (0.5 - y * y - z * z) + (dip * up_x - mx)
                fy = level * (x * y - w * z) + (dip * up_y - my)
                fz = level * (w * y + x * z) + (dip * up_z - mz)
                lw = level * w
                lx = level * x
                ly = level * y
                lz = level * z
                dw = dip * w
                dx = dip * x
                dy = dip * y
                dz = dip * z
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
                pw = pw - pull * sw
                px = px - pull * sx
                py = py - pull * sy
                pz = pz - pull * sz
        root = math.sqrt(length)
        inverse = 1 / length
        w = pw * inverse * root
        x = px * inverse * root
        y = py * inverse * root
        z = pz * inverse * root
        out[4 * i] = w
        out[4 * i + 1] = x
        out[4 * i + 2] = y
        out[4 * i + 3] = z
