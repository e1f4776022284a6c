"""Columns to zero mean and unit variance."""

import numpy as np


def standardisation(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and standard deviation, which is 1 for a constant column."""
    spread = table.std(axis=0, dtype=np.float64)
    return table.mean(axis=0, dtype=np.float64), np.where(np.ptp(table, axis=0) > 0, spread, 1.0)
