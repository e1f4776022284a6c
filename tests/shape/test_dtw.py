import zlib
from pathlib import Path

import dtw as dtw_python
import numpy as np
import pytest

from harcube.errors import InputError
from harcube.numerics import lanes
from harcube.shape import dtw_kernel, subsequence_dtw, warping_path

PATTERNS = ["asymmetric", "symmetric"]


def by_dtw_python(window, query):
    # As columns: dtw-python would read a series of one sample as a row of dimensions.
    costs = np.abs(np.asarray(query, float)[:, None] - np.asarray(window, float))
    return dtw_python.dtw(costs, step_pattern="asymmetric", open_begin=True, open_end=True).distance


def by_symmetric_recurrence(window, query):
    totals = np.full((len(query) + 1, len(window) + 1), np.inf)
    totals[0] = 0
    for i, j in np.ndindex(len(query), len(window)):
        totals[i + 1, j + 1] = abs(query[i] - window[j]) + min(
            totals[i, j], totals[i, j + 1], totals[i + 1, j]
        )
    return totals[-1].min()


def assert_agrees(windows, queries, step_pattern="asymmetric"):
    reference = by_dtw_python if step_pattern == "asymmetric" else by_symmetric_recurrence
    distances = subsequence_dtw(windows, queries, step_pattern=step_pattern)
    assert distances.dtype == np.float32
    np.testing.assert_allclose(distances, [[reference(x, z) for z in queries] for x in windows], rtol=1e-5)


def noise(rng, *shape):
    return rng.normal(size=shape).astype(np.float32)


def test_a_case_worked_by_hand():
    # 1 and 3 match by skipping the 9, then 4 stays on the 3. Symmetric steps cannot skip.
    assert subsequence_dtw([[7, 1, 9, 3, 8]], [[1, 3, 4]]).tolist() == [[1]]
    assert warping_path([7, 1, 9, 3, 8], [1, 3, 4]).tolist() == [[0, 1], [1, 3], [2, 3]]
    assert subsequence_dtw([[7, 1, 9, 3, 8]], [[1, 3, 4]], step_pattern="symmetric").tolist() == [[3]]


@pytest.mark.parametrize("seed", range(20))
def test_equals_dtw_python_on_random_shapes(seed):
    rng = np.random.default_rng(seed)
    counts, lengths = rng.permutation([rng.integers(1, 36), rng.integers(1, 4)]), rng.integers(1, 70, 2)
    scale = np.float32(10.0 ** rng.integers(-3, 4))
    assert_agrees(scale * noise(rng, counts[0], lengths[0]), scale * noise(rng, counts[1], lengths[1]))


@pytest.mark.parametrize("step_pattern", PATTERNS)
def test_very_short_and_unequal_series(step_pattern):
    rng = np.random.default_rng(0)
    windows, queries = ([noise(rng, length) for length in (3, 1, 2, 9, 4, 5, 3, 8)] for _ in range(2))
    assert_agrees(windows, queries, step_pattern)


@pytest.mark.parametrize("step_pattern", PATTERNS)
def test_flat_series(step_pattern):
    windows = np.array([[0.0], [-0.0], [9.81]], np.float32).repeat(11, axis=1)
    assert_agrees(windows, windows[:, :6], step_pattern)


def test_equals_dtw_python_at_the_papers_size():
    rng = np.random.default_rng(0)
    assert_agrees(noise(rng, 17, 250).cumsum(axis=1), noise(rng, 3, 125).cumsum(axis=1))


def test_symmetric_distances_equal_dtaidistances():
    peer = pytest.importorskip("dtaidistance.dtw", reason="dtaidistance has no wheel for this machine")
    rng = np.random.default_rng(0)
    windows = noise(rng, 35, 20)
    query = noise(rng, 9)
    settings = {"psi": (0, 0, 20, 20), "inner_dist": "euclidean", "use_pruning": False}
    expected = [peer.distance_fast(query.astype(float), one.astype(float), **settings) for one in windows]
    np.testing.assert_allclose(
        subsequence_dtw(windows, query, step_pattern="symmetric")[:, 0], expected, 1e-6
    )


def test_the_bits_do_not_depend_on_the_batch_or_the_layout():
    rng = np.random.default_rng(0)
    windows, queries = noise(rng, 40, 31), noise(rng, 20, 15)
    together = subsequence_dtw(windows, queries)
    windows.flags.writeable = False
    np.testing.assert_array_equal(subsequence_dtw(windows[7], np.asfortranarray(queries)), together[7:8])


@pytest.mark.parametrize("step_pattern", PATTERNS)
def test_no_series_give_no_distances(step_pattern):
    assert subsequence_dtw(np.ones((0, 9)), np.ones((2, 4)), step_pattern=step_pattern).shape == (0, 2)


@pytest.mark.parametrize("step_pattern", PATTERNS)
@pytest.mark.parametrize("lengths", [(40, 17), (5, 9), (1, 3), (6, 1)])
def test_the_path_is_legal_and_costs_the_distance(step_pattern, lengths):
    rng = np.random.default_rng(1)
    window, query = noise(rng, lengths[0]), noise(rng, lengths[1])
    path = warping_path(window, query, step_pattern=step_pattern)
    steps = {(1, 0), (1, 1), (1, 2) if step_pattern == "asymmetric" else (0, 1)}
    assert set(map(tuple, np.diff(path, axis=0))) <= steps
    assert (path[0, 0], path[-1, 0]) == (0, len(query) - 1)
    cost = np.abs(query[path[:, 0]] - window[path[:, 1]]).sum()
    assert cost == pytest.approx(subsequence_dtw(window, query, step_pattern=step_pattern)[0, 0], rel=1e-5)


@pytest.mark.parametrize("step_pattern", PATTERNS)
@pytest.mark.parametrize(
    "bad", [[[1, np.nan]], [[np.inf, 1]], [[1e300]], [[]], np.ones((2, 2, 2)), [["a"]], [[1j]], None]
)
def test_bad_series_are_errors(step_pattern, bad):
    with pytest.raises(InputError, match="windows"):
        subsequence_dtw(bad, [[1.0]], step_pattern=step_pattern)
    with pytest.raises(InputError, match="queries"):
        subsequence_dtw([[1.0]], bad, step_pattern=step_pattern)


def test_an_unknown_step_pattern_names_the_nearest():
    with pytest.raises(InputError, match="'symmetric'"):
        subsequence_dtw([[1.0]], [[1.0]], step_pattern="symetric")


def test_the_compiled_kernel_is_not_reused_after_an_edit_to_the_vectors():
    """Numba names its cache's files for the function, and watches no file but the function's own."""
    mark = f"{zlib.crc32(Path(lanes.__file__).read_bytes()):08x}"
    assert dtw_kernel.asymmetric_distances.py_func.__qualname__ == f"asymmetric_distances_{mark}"
