import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jaxsupport.xla import reductions

SIZES = st.sampled_from([1, 37, 300])
# XLA's CPU backend flushes subnormal numbers to zero.
FLOATS = st.floats(allow_nan=False, allow_subnormal=False)
smallest, largest, total, some, best = (
    jax.jit(getattr(reductions, name)) for name in ("smallest", "largest", "total", "some", "best")
)


@given(arrays(np.float64, SIZES, elements=FLOATS) | arrays(np.int32, SIZES))
def test_the_extremes_are_numpys(x):
    np.testing.assert_array_equal([smallest(x), largest(x)], [x.min(), x.max()], strict=True)


def test_a_nan_is_beyond_the_infinity_of_its_sign():
    x = np.float32([np.inf, np.nan, -np.inf])
    assert np.isnan(largest(x))
    assert smallest(x) == -np.inf
    assert np.isnan(smallest(np.copysign(x, -1)))


@given(arrays(np.float64, SIZES, elements=st.integers(-1000, 1000)))
def test_total_and_some_are_numpys(x):
    assert total(x) == x.sum()
    assert some(x > 900) == np.any(x > 900)


@given(st.data(), SIZES)
def test_best_is_eligible_and_within_a_near_tie_of_the_largest(data, size):
    scores = data.draw(arrays(np.float64, size, elements=st.just(0) | st.floats(1e-30, 1e30)))
    eligible = data.draw(arrays(bool, size))
    index, found = best(scores, eligible)
    assert 0 <= index < size
    assert found == eligible.any()
    if found:
        assert eligible[index]
        assert scores[index] >= scores[eligible].max() * (1 - 1e-4)


def test_sort_keys_break_ties_and_hold_their_index():
    keys = reductions.sort_keys(np.array([2, 0, np.inf, 2, 1]))
    assert np.argsort(keys).tolist() == [1, 4, 0, 3, 2]
    assert reductions.key_index(keys, 5).tolist() == [0, 1, 2, 3, 4]
    assert keys.max() < reductions.NO_KEY
    assert reductions.key_index(reductions.NO_KEY, 5) == 4


@pytest.mark.parametrize("index", [np.int32(1), np.int32([2, 0]), np.int32([[0], [1]])])
@pytest.mark.parametrize("axis", [0, 1])
def test_take_is_numpys(index, axis):
    x = np.arange(12.0).reshape(3, 4)
    np.testing.assert_array_equal(reductions.take(x, index, axis), np.take(x, index, axis), strict=True)


def test_put_and_is_index_mark_one_place():
    assert reductions.put(np.zeros((3, 2)), np.int32(2), [1, 2]).tolist() == [[0, 0], [0, 0], [1, 2]]
    assert reductions.is_index(np.int32(1), 3).tolist() == [False, True, False]
