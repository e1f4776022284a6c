"""Small labelled recordings as CSV files, and study files for them."""

import zlib

import numpy as np

_SWINGS = {"sitting": 0.3, "walking": 1.0, "running": 1.6}


def write_subject(
    folder, subject, *, seconds=12, positions=("pocket",), activities=_SWINGS, gain=1.0, noise=0.2, take=""
):
    """Noisy enough that scores differ between settings. Each `take` of a subject has other samples."""
    rng = np.random.default_rng(zlib.crc32((subject + take).encode()))
    folder.mkdir(parents=True, exist_ok=True)
    for position in positions:
        lines, time = ["time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z,subject,position,label"], 0.0
        for activity, swing in activities.items():
            t = np.arange(seconds * 25) / 25
            vigour = gain * swing * rng.uniform(0.7, 1.3) * np.repeat(rng.uniform(0.5, 1.5, seconds), 25)
            motion = vigour[:, None] * np.sin(2 * np.pi * 1.8 * t[:, None] + rng.uniform(0, 6, 6))
            values = motion + rng.normal(0, noise, motion.shape) + [0, 0, 9.81, 0, 0, 0]
            for row in values:
                lines.append(
                    f"{time:.2f},{','.join(f'{v:.4f}' for v in row)},{subject},{position},{activity}"
                )
                time += 0.04
        (folder / f"{subject}-{position}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder


def write_subjects(folder, subjects=("s1", "s2", "s3"), **options):
    for subject in subjects:
        write_subject(folder, subject, **options)
    return folder


def snapshot(folder):
    return {str(path): path.is_file() and path.read_bytes() for path in folder.rglob("*")}
