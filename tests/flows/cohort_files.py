"""A small cohort's files: a folder for each person, and a walk for each day."""

import zlib

import numpy as np

from tests.inference.motions import gait, write_csv

MONDAY_NOON_S = 1_746_446_400


def write_day(folder, person, day, seconds=40):
    (folder / person).mkdir(parents=True, exist_ok=True)
    own = zlib.crc32(f"{person}{day}".encode())
    walk = gait(seconds, 100 + own % 20) + np.random.default_rng(own).normal(0, 0.05, (seconds * 20, 3))
    return write_csv(folder / person / f"{day}.csv", walk, start_s=MONDAY_NOON_S + 86_400 * day)


def write_cohort(folder, people=("ann", "bob")):
    for person in people:
        for day in range(2):
            write_day(folder, person, day)
    return folder
