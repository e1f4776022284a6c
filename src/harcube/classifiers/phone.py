"""The classifier of the built-in model: one network for recordings with any of three sets of sensors."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harcube.classifiers import conv_network as network
from harcube.errors import UnavailableError
from harcube.features import motion_channels
from harcube.features.body_frame import without_dropouts
from harcube.features.everyday import CROP, everyday
from harcube.numerics.probabilities import softmax
from harcube.signals.recording import GRAVITY

SENSOR_SETS = ("acc+gyro", "acc", "linacc")
"""From the best to the poorest."""
_SENSOR_SET_SHARES = (0.42, 0.38, 0.2)
_BATCH_WINDOWS = 128
_BATCHES_AT_ONCE = 8
_BLOCK_WINDOWS = 256
_NETWORK_WINDOWS = 100
_LEARNING_RATE = 4e-3
_LABEL_SMOOTHING = 0.05
_VIEWS_OF_A_WINDOW = 40
# In m/s² and rad/s. A phone in free fall reads as little, but goes on turning.
_LOST_ACC = 1.2
_LOST_GYRO = 0.1


class PhoneClassifier:
    """A convolutional network on signals that do not depend on how the phone is turned.

    It takes windows × channels × samples, with the axes of `acc` and, if there is one, of `gyro`. It learns
    from altered copies alone, some without the gyroscope and some without gravity, so that `for_sensors` can
    serve a recording that has less. A gyroscope that reads zero throughout a window counts as absent.

    Parameters
    ----------
    n_steps
        The most batches of 128 windows that a network learns from. It takes fewer on little data.
    n_members
        Networks whose scores are averaged.
    width
        Filters in the first convolution. The other layers grow with it.
    walking_odds
        Multiplies the learned odds of the class `walking`, if there is one, against every other class.
    channels, rate_hz, class_names
        Of the windows and their codes. The recipe gives them.
    random_state
        The seed.
    """

    fewest_samples = network.FEWEST_SAMPLES
    """It labels a window of any length from this up."""

    def __init__(
        self,
        *,
        n_steps: int = 12_000,
        n_members: int = 3,
        width: int = 32,
        walking_odds: float = 1.3,
        channels: Sequence[str] = ("acc_x", "acc_y", "acc_z"),
        rate_hz: float = 20.0,
        class_names: Sequence[str] | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.n_steps = n_steps
        self.n_members = n_members
        self.width = width
        self.walking_odds = walking_odds
        self.channels = channels
        self.rate_hz = rate_hz
        self.class_names = class_names
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: Any, sample_weight: Any = None, allowed: Any = None) -> Self:
        """Without weights, every class weighs the same.

        `allowed` is windows × classes, in the order of their codes: those that a coarse label leaves open.
        """
        X = self._checked(X)
        self.classes_, codes = np.unique(y, return_inverse=True)
        names = self._names()
        allowed = np.eye(len(names), dtype=bool)[codes] if allowed is None else np.asarray(allowed, bool)
        weights = 1 / np.bincount(codes)[codes] if sample_weight is None else np.asarray(sample_weight, float)
        activities = np.where(allowed.sum(axis=1) == 1, names[codes], "")

        rng = np.random.default_rng(self.random_state)
        n_steps = min(self.n_steps, 100 + _VIEWS_OF_A_WINDOW * len(X) // _BATCH_WINDOWS)
        shape = (motion_channels.N_CHANNELS, motion_channels.N_SUMMARIES, self.width, len(names))
        learners = [
            network.Learner(network.initial_layers(*shape, rng), n_steps, _LEARNING_RATE, _LABEL_SMOOTHING)
            for _ in range(self.n_members)
        ]
        drawn = rng.choice(len(X), (n_steps, _BATCH_WINDOWS), p=weights / weights.sum())
        for start in range(0, n_steps, _BATCHES_AT_ONCE):
            rows = drawn[start : start + _BATCHES_AT_ONCE].ravel()
            rows, channels, summaries = self._altered(X, rows, activities, rng)
            for learner in learners:
                for batch in rng.permutation(len(rows)).reshape(-1, _BATCH_WINDOWS):
                    learner.learn(channels[batch], summaries[batch], allowed[rows[batch]], rng)
        self.members_ = [[layer.astype(np.float16) for layer in learner.layers] for learner in learners]
        self._favour_walking()
        vars(self).pop("_members", None)
        has_gyro = any(X[:, column].any() for column in self._columns("gyro") or ())
        self.temperatures_ = dict.fromkeys(SENSOR_SETS[0 if has_gyro else 1 :], 1.0)
        return self

    @property
    def sensor_sets(self) -> list[tuple[str, ...]]:
        """Those that it can serve, the best first."""
        return [tuple(name.split("+")) for name in self.temperatures_]

    @property
    def sensor_set(self) -> str:
        """The one that its channels hold."""
        return next(name for name in self.temperatures_ if all(map(self._columns, name.split("+"))))

    def for_sensors(self, sensors: Sequence[str]) -> Self:
        """The same networks, for windows of just these sensors' axes."""
        other = copy.copy(self)
        other.channels = tuple(f"{sensor}_{axis}" for sensor in sensors for axis in "xyz")
        return other

    def scores(self, X: np.ndarray) -> np.ndarray:
        """Windows × classes: the networks' mean score over the temperature. No branch depends on `X`."""
        return self._scores_of(*self._described(X))

    def _described(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with_gravity = self.sensor_set != "linacc"
        acc = self._vectors(X, "acc" if with_gravity else "linacc")
        gyro = self._vectors(X, "gyro") if self.sensor_set == "acc+gyro" else None
        return motion_channels.describe(acc, gyro, self.rate_hz, with_gravity=with_gravity)

    def _scores_of(self, channels: np.ndarray, summaries: np.ndarray) -> np.ndarray:
        total: Any = sum(network.logits(layers, channels, summaries) for layers in self._members)
        return total / np.float32(len(self._members) * self.temperatures_[self.sensor_set])

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        """`scores`, in blocks that stay in the processor's cache, and without a gyroscope that reads zero."""
        scores = np.empty((len(X), len(self.classes_)))
        if not len(X):
            return scores
        n_blocks = max(round(len(X) / _BLOCK_WINDOWS), 1)
        for windows, own in zip(np.array_split(X, n_blocks), np.array_split(scores, n_blocks), strict=True):
            block = self._without_dropouts(windows)
            channels, summaries = self._described(block)
            for first in range(0, len(block), _NETWORK_WINDOWS):
                rows = slice(first, first + _NETWORK_WINDOWS)
                own[rows] = self._scores_of(channels[rows], summaries[rows])
            if self.sensor_set == "acc+gyro":
                is_silent = ~self._vectors(block, "gyro").any(axis=(1, 2))
                if is_silent.any():
                    own[is_silent] = self.for_sensors(["acc"]).scores(self._vectors(block[is_silent], "acc"))
        return scores

    def scores_by_sensor_set(self, X: np.ndarray) -> dict[str, np.ndarray]:
        """Of training-like windows, with sensors taken away. `linacc` is `acc` less its estimated gravity."""
        acc = self._vectors(X, "acc")
        gyro = self._vectors(X, "gyro")
        linacc = motion_channels.without_gravity(acc, gyro, self.rate_hz)
        windows = {"acc+gyro": np.concatenate([acc, gyro], axis=1), "acc": acc, "linacc": linacc}
        return {
            name: self.for_sensors(name.split("+")).decision_function(windows[name])
            for name in self.temperatures_
        }

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return softmax(self.decision_function(X))

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.classes_[self.decision_function(X).argmax(axis=1)]

    def _checked(self, X: np.ndarray) -> np.ndarray:
        # It imports scikit-learn, which prediction does without.
        from harcube.numerics.checks import as_windows, positive_number, whole_number

        for name in ("n_steps", "n_members", "width"):
            whole_number(name, getattr(self, name))
        positive_number("walking_odds", self.walking_odds)
        X = as_windows(X)
        gravity = np.linalg.norm(self._vectors(X, "acc").mean(axis=2), axis=1)
        if np.median(gravity) < GRAVITY / 3:
            raise UnavailableError(
                "The phone classifier learns from acc's x, y and z with gravity: put acc among the sensors, "
                "and keep the device frame."
            )
        if round(CROP * X.shape[2]) < network.FEWEST_SAMPLES:
            fewest = int(np.ceil(network.FEWEST_SAMPLES / CROP))
            raise UnavailableError(f"The phone classifier needs {fewest} samples a window: raise window_s.")
        return X

    def _names(self) -> np.ndarray:
        names = self.classes_ if self.class_names is None else np.array(self.class_names)[self.classes_]
        return names.astype(str)

    def _favour_walking(self) -> None:
        """In the output's biases, so that a saved or exported model needs nothing more."""
        for *_, biases in self.members_:
            biases[self._names() == "walking"] += np.log(self.walking_odds)

    @cached_property
    def _members(self) -> list[network.Layers]:
        return [[layer.astype(np.float32) for layer in layers] for layers in self.members_]

    def _columns(self, sensor: str) -> list[int] | None:
        names = [f"{sensor}_{axis}" for axis in "xyz"]
        return (
            [list(self.channels).index(name) for name in names] if set(names) <= set(self.channels) else None
        )

    def _vectors(self, X: np.ndarray, sensor: str) -> np.ndarray:
        columns = self._columns(sensor)
        if columns is None:
            return np.zeros((len(X), 3, X.shape[2]), np.float32)
        return X[:, columns[0] : columns[0] + 3]

    def _without_dropouts(self, X: np.ndarray) -> np.ndarray:
        """Fills lost packets: zeros in both sensors at once, which resampling has blurred."""
        if not (self._columns("acc") and self._columns("gyro")):
            return X
        acc = self._vectors(X, "acc")
        gyro = self._vectors(X, "gyro")
        lost = motion_channels.dot(acc, acc) < _LOST_ACC**2
        lost &= motion_channels.dot(gyro, gyro) < _LOST_GYRO**2
        lost = lost[:, :, 1:] & lost[:, :, :-1]
        rows = np.flatnonzero(lost.any(axis=(1, 2)))
        rows = rows[gyro[rows].any(axis=(1, 2))]
        if not len(rows):
            return X
        blurred = sliding_window_view(np.pad(lost[rows], ((0, 0), (0, 0), (3, 3))), 6, axis=2).any(axis=3)
        X = X.copy()
        X[rows] = without_dropouts(X[rows] * ~blurred)
        return X

    def _altered(
        self, X: np.ndarray, rows: np.ndarray, activities: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows in another order, and the channels and summaries of an altered copy of each."""
        parts = []
        for block in np.array_split(rows, -(-len(rows) // (2 * _BLOCK_WINDOWS))):
            windows = self._without_dropouts(X[block])
            gyro = self._vectors(windows, "gyro")
            seen = everyday(self._vectors(windows, "acc"), gyro, activities[block], self.rate_hz, rng)
            chosen = rng.choice(len(SENSOR_SETS), len(block), p=_SENSOR_SET_SHARES)
            chosen[(chosen == 0) & ~gyro.any(axis=(1, 2))] = 1
            for number in np.unique(chosen):
                own = chosen == number
                described = motion_channels.describe(
                    (seen.linacc if number == 2 else seen.acc)[own],
                    seen.gyro[own] if number == 0 else None,
                    self.rate_hz,
                    with_gravity=number != 2,
                )
                parts.append((block[own], *described))
        rows, channels, summaries = map(np.concatenate, zip(*parts, strict=True))
        return rows, channels, summaries
