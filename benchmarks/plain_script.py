"""What a user would write without harcube: features once with NumPy, then scikit-learn under joblib.

`python -m benchmarks.plain_script DATASET_FOLDER STUDY.toml WORKERS` prints each cell's macro F1 as JSON. It
reads only the files and the columns that it needs, and hands out single folds, the slowest first.
"""

import json
import sys
import tomllib
from itertools import product
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import f1_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

DSADS_HZ = 25
MOTIONSENSE_HZ = 50
WINDOW_S = 2
STEP_S = 1
# Both are in the order of harcube's classes, which decides an SVM's tied votes.
TRIALS = ("sit", "std", "ups", "dws", "wlk", "jog")
ACTIVITIES = {
    "sitting": 1,
    "standing": 2,
    "upstairs": 5,
    "downstairs": 6,
    "walking": 9,
    "running": 12,
    "biking": 16,
}
POSITIONS = ("torso", "right_arm", "left_arm", "right_leg", "left_leg")
SENSORS = ("acc", "gyro", "mag")
STATISTICS = (np.mean, np.std, np.ptp, np.min, np.max, np.median)
FEATURE_COUNTS = {"fs1": 2, "fs2": 5, "fs3": 6}
CLASSIFIERS = {
    "rf": RandomForestClassifier(random_state=0),
    "svm": SVC(),
    "dt": DecisionTreeClassifier(random_state=0),
    "gnb": GaussianNB(),
}


def statistics(xyz: np.ndarray, rate_hz: int) -> np.ndarray:
    """From samples × sensors × axes to windows × sensors × channels × statistics."""
    channels = np.concatenate([xyz, np.linalg.norm(xyz, axis=2, keepdims=True)], axis=2)
    windows = sliding_window_view(channels, WINDOW_S * rate_hz, axis=0)[:: STEP_S * rate_hz]
    return np.stack([statistic(windows, axis=3) for statistic in STATISTICS], axis=3)


def dsads_features(folder: Path, position: str, seconds: int) -> np.ndarray:
    columns = 9 * POSITIONS.index(position) + np.arange(9)
    files = sorted(folder.glob("s*.txt"))[: -(-seconds // 5)]
    rows = np.concatenate([np.loadtxt(file, delimiter=",", usecols=columns) for file in files])
    return statistics(rows[: seconds * DSADS_HZ].reshape(-1, len(SENSORS), 3), DSADS_HZ)


def dsads(root: Path, study: dict) -> list[tuple]:
    """For each recording, its activity, its subject and the call that gives its features."""
    data = study["data"]
    how = (study["recipe"]["position"], data.get("first_seconds", 300))
    return [
        (ACTIVITIES[activity], folder.name, delayed(dsads_features)(folder, *how))
        for activity in data["activities"]
        for folder in sorted(root.glob(f"**/a{ACTIVITIES[activity]:02}/p*"))
    ]


def motionsense_features(file: Path) -> np.ndarray:
    gravity, gyro, user = np.hsplit(np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(4, 13)), 3)
    return statistics(np.stack([-9.80665 * (gravity + user), gyro], axis=1), MOTIONSENSE_HZ)


def motionsense(root: Path, study: dict) -> list[tuple]:
    return [
        (TRIALS.index(file.parent.name[:3]), subject, delayed(motionsense_features)(file))
        for subject in study["data"]["subjects"]
        for file in sorted(root.glob(f"**/A_DeviceMotion_data/*/sub_{int(subject)}.csv"))
    ]


def predict_fold(
    values: np.ndarray, y: np.ndarray, test: np.ndarray, cell: tuple[str, str, str]
) -> np.ndarray:
    classifier, sensors, feature_set = cell
    chosen = values[:, [SENSORS.index(name) for name in sensors.split("+")], :, : FEATURE_COUNTS[feature_set]]
    table = chosen.reshape(len(values), -1)
    model = make_pipeline(MinMaxScaler(), CLASSIFIERS[classifier])
    return model.fit(table[~test], y[~test]).predict(table[test])


def main(root: Path, study: dict, workers: int) -> dict[str, float]:
    factors = study["factors"]
    recordings = motionsense(root, study) if "subjects" in study["data"] else dsads(root, study)
    activities, people, calls = zip(*recordings, strict=True)
    classifiers = [name for name in CLASSIFIERS if name in factors["classifier"]]
    cells = list(product(classifiers, factors["sensors"], factors["features"]))
    with Parallel(workers) as parallel:
        blocks = parallel(calls)
        values = np.concatenate(blocks)
        sizes = [len(block) for block in blocks]
        y = np.repeat(activities, sizes)
        subjects = np.repeat(people, sizes)
        tests = [subjects == subject for subject in np.unique(subjects)]
        predicted = parallel(delayed(predict_fold)(values, y, test, cell) for cell in cells for test in tests)
    truth = np.concatenate([y[test] for test in tests])
    by_cell = np.concatenate(predicted).reshape(len(cells), -1)
    return {
        " ".join(cell): f1_score(truth, row, average="macro")
        for cell, row in zip(cells, by_cell, strict=True)
    }


if __name__ == "__main__":
    print(json.dumps(main(Path(sys.argv[1]), tomllib.loads(Path(sys.argv[2]).read_text()), int(sys.argv[3]))))
