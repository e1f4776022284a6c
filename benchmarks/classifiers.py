"""The compiled classifiers on one core, beside scikit-learn's: `python -m benchmarks.classifiers`.

One fold of the torso in DSADS-7: 14,651 windows × 48 features to fit, one person to predict.
"""

import numpy as np
from sklearn.base import clone
from sklearn.metrics import f1_score
from sklearn.preprocessing import MinMaxScaler

from benchmarks import plain_script
from benchmarks.common import best_cpu_s, options, real_data, verdict
from harcube.classifiers.fast.choose import accelerate

LEAST_RATIO = 3
SEEDS = range(5)


def fold(seconds: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scaled table, its labels, and which rows are held out."""
    codes = plain_script.ACTIVITIES.values()
    folders = [path for code in codes for path in sorted(real_data("dsads").glob(f"**/a{code:02}/p*"))]
    table = np.array([plain_script.dsads_features(folder, "torso", seconds)[:, :2] for folder in folders])
    y = np.repeat([int(folder.parent.name[1:]) for folder in folders], table.shape[1])
    test = np.repeat([folder.name == "p1" for folder in folders], table.shape[1])
    table = table.reshape(len(y), -1)
    return MinMaxScaler().fit(table[~test]).transform(table), y, test


def main() -> int:
    quick = options(__doc__).parse_args().quick
    table, y, test = fold(10 if quick else 300)

    def trials(model: object) -> tuple[float, list[float]]:
        """The least time to fit and predict, and the score under each seed."""
        results = []
        for seed in SEEDS:
            own = clone(model)
            own.random_state = seed
            results.append(
                best_cpu_s(lambda own=own: own.fit(table[~test], y[~test]).predict(table[test]), 1)
            )
        return min(s for s, _ in results), [f1_score(y[test], found, average="macro") for _, found in results]

    ratios = []
    agree = True
    for name in ("dt", "rf", "svm"):
        plain = plain_script.CLASSIFIERS[name]
        (theirs_s, theirs) = trials(plain)
        (ours_s, ours) = trials(accelerate(plain))
        ratios.append(theirs_s / ours_s)
        standard_error = np.sqrt((np.var(ours, ddof=1) + np.var(theirs, ddof=1)) / len(SEEDS))
        agree &= abs(np.mean(ours) - np.mean(theirs)) <= max(0.002, 3 * standard_error)
        print(
            f"{name:<4}scikit-learn {theirs_s:.3f} s, macro F1 {min(theirs):.3f} to {max(theirs):.3f}; "
            f"harcube {ours_s:.3f} s, {min(ours):.3f} to {max(ours):.3f}; {ratios[-1]:.0f}×"
        )
    return verdict(
        measured=f"{min(ratios):.0f}× to {max(ratios):.0f}× scikit-learn",
        agree=agree,
        met=min(ratios) >= LEAST_RATIO,
        target=f"{LEAST_RATIO}×",
        quick=quick,
    )


if __name__ == "__main__":
    raise SystemExit(main())
