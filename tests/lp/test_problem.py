"""Mistakes of shape and type, and the size limit."""

import dataclasses

import jax
import numpy as np
import pytest
import scipy.sparse

import jaxsupport as js

C, A = [1, 2, 3], np.ones((2, 3))


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"c": [1, 2]}, ValueError, r"c has shape \(2,\); expected .*\(3,\)"),
        ({"A": [1, 2, 3]}, ValueError, r"A has shape \(3,\); expected \(m, n\)"),
        ({"A": [[1, 2, 3], [1]]}, TypeError, "A is not a rectangular array"),
        ({"row_upper": [1, 2, 3]}, ValueError, r"row_upper has shape \(3,\)"),
        ({"upper": None}, TypeError, "upper is None"),
        ({"upper": [1, None, 2]}, TypeError, "upper is a list"),
        ({"c": ["a", "b", "c"]}, TypeError, "c is a list"),
        ({"c": [1j, 2, 3]}, TypeError, "complex"),
        (
            {"c": np.ones((4, 3)), "upper": np.ones((5, 3))},
            ValueError,
            "upper .* batch of 5; expected a batch of 4",
        ),
        ({"maximize": "yes"}, TypeError, "maximize is 'yes'"),
    ],
)
def test_a_bad_argument_is_named(change, error, words):
    with pytest.raises(error, match=words):
        js.LP(**({"c": C, "A": A} | change))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"method": "simplex"}, ValueError, "method is 'simplex'; expected one of"),
        ({"eps": -1}, ValueError, "eps is -1"),
        ({"eps": np.nan}, ValueError, "eps is nan"),
        ({"max_steps": 2.5}, TypeError, "max_steps is 2.5"),
        ({"max_steps": -1}, ValueError, "max_steps is -1"),
        ({"start": [1, 2]}, ValueError, r"start has shape \(2,\)"),
        ({"start": np.ones((4, 3))}, ValueError, "start has a batch axis"),
    ],
)
def test_a_bad_option_is_named(options, error, words):
    with pytest.raises(error, match=words):
        js.solve(js.LP(C, A), **options)


def test_solve_points_a_batch_to_solve_batch():
    with pytest.raises(ValueError, match=r"c has a batch axis.*solve_batch"):
        js.solve(js.LP(np.ones((4, 3)), A))


def test_a_huge_sparse_matrix_is_refused_before_it_is_made_dense():
    with pytest.raises(
        ValueError, match=r"200,000 rows and 500,000 variables .* needs about 1,\d\d\d\.\d GiB"
    ):
        js.LP(0, scipy.sparse.csr_array((200_000, 500_000)))


def test_a_problem_is_an_immutable_copy():
    matrix = A.copy()
    lp = js.LP(C, matrix)
    matrix[0, 0] = 7
    assert lp.A[0, 0] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        lp.c = lp.upper


def test_scalars_take_the_batch_axis_where_no_array_is_shared():
    assert {leaf.shape[0] for leaf in jax.tree.leaves(js.LP(np.ones((4, 3)), np.ones((4, 2, 3)), 0, 1))} == {
        4
    }
    assert js.LP(np.ones((4, 3)), A, 0, 1).upper.shape == (3,)
