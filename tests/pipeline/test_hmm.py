from itertools import product

import numpy as np
import pytest

from harcube.errors import InputError
from harcube.pipeline.hmm import HiddenMarkovSmoother


def fitted(lag):
    return HiddenMarkovSmoother(lag=lag).fit([np.repeat([0, 1, 2, 0, 1], [9, 30, 6, 12, 20])], 3)


def probabilities(n):
    return 0.01 + 0.97 * np.random.default_rng(0).dirichlet(np.ones(3), n)


@pytest.mark.parametrize("lag", [0, 2, 9])
def test_equals_the_sum_over_all_paths(lag):
    smoother, rows = fitted(lag), probabilities(6)
    expected = np.zeros_like(rows)
    for window in range(6):
        seen = min(window + lag + 1, 6)
        for path in product(range(3), repeat=seen):
            moves = smoother.transitions_[list(path[:-1]), list(path[1:])].prod()
            expected[window, path[window]] += moves * np.sqrt(rows[range(seen), path]).prod()
    np.testing.assert_allclose(smoother.smooth(rows), expected / expected.sum(axis=1, keepdims=True))


def test_a_stream_gives_exactly_the_batch_and_starts_afresh():
    smoother, rows = fitted(4), probabilities(30)
    stream = smoother.stream()
    for _ in range(2):
        pieces = [stream.push(row) for row in rows]
        assert [len(piece) for piece in pieces] == [0] * 4 + [1] * 26
        np.testing.assert_array_equal(np.concatenate([*pieces, stream.finish()]), smoother.smooth(rows))


def test_one_activity_files_mend_a_blip_and_still_allow_a_change():
    smoother = HiddenMarkovSmoother().fit([np.full(5000, code) for code in range(3)], 3)
    labels = np.repeat([0, 1, 0, 2], [8, 1, 8, 8])
    assert smoother.smooth(np.eye(3)[labels]).argmax(axis=1).tolist() == [0] * 17 + [2] * 8


@pytest.mark.parametrize("n_classes", [1, 4])
def test_unseen_classes_and_empty_runs(n_classes):
    smoother = HiddenMarkovSmoother().fit([np.array([0, -1, 0]), np.array([])], n_classes)
    np.testing.assert_allclose(smoother.transitions_.sum(axis=1), 1)
    assert (smoother.transitions_ > 0).all()
    assert smoother.smooth(np.empty((0, n_classes))).shape == (0, n_classes)


def test_refuses_bad_input():
    with pytest.raises(InputError, match="3 finite numbers"):
        fitted(1).smooth(np.ones((4, 2)))
    with pytest.raises(InputError, match="lag"):
        fitted(-1)
    with pytest.raises(InputError, match="too high"):
        HiddenMarkovSmoother().fit([np.array([3])], 3)
