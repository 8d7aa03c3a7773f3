"""Semidefiniteness on an interval against dense sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre

from fe_sos.polynomials import entry_weights, gram_factors, gram_matrices, least_eigenvalue, moment_blocks, to_chebyshev
from fe_sos.sdp import BlockFamily, BlockSDP, dense_family, solve


def random_matrix(seed, size, degree):
    series = np.random.default_rng(seed).standard_normal((size, size, degree + 1))
    return series + series.transpose(1, 0, 2)


def sampled_minimum(series):
    def least(angles):
        return np.linalg.eigvalsh(np.moveaxis(series @ legendre.legvander(np.cos(angles), degree).T, -1, 0))[:, 0]

    degree, angles = series.shape[-1] - 1, np.linspace(0, np.pi, 2001)
    return least(angles[least(angles).argmin()] + np.linspace(-2e-3, 2e-3, 2001)).min()


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 40), st.sampled_from([1e-200, 1.0, 1e200]))
def test_the_bound_is_true_and_sharp(seed, size, degree, scale):
    series = random_matrix(seed, size, degree)
    truth = sampled_minimum(series)
    assert truth - 1e-7 <= least_eigenvalue(scale * series) / scale <= truth


def test_a_batch_with_a_singular_and_a_broken_matrix():
    turning = np.array([[[1.0, 0, 0], [0, 1, 0]], [[0, 1, 0], [1 / 3, 0, 2 / 3]]])  # (1, t) times its transpose
    bounds = least_eigenvalue(np.stack([turning, turning * np.nan, turning + np.eye(2)[:, :, None] * [1, 0, 0]]), 1e-7)
    assert -2e-7 <= bounds[0] <= 0 and bounds[1] == -np.inf and 1 - 2e-7 <= bounds[2] <= 1


@pytest.mark.parametrize(("size", "degree"), [(1, 0), (1, 1), (1, 9), (2, 4), (3, 3)])
def test_the_side_constraint_finds_the_least_eigenvalue(size, degree):
    series = random_matrix(degree, size, degree)
    shift = -np.eye(size)[:, :, None] * (np.arange(degree + 1) == 0)
    stacks = gram_matrices(np.moveaxis([series, shift], -1, 1))
    variables = np.arange(len(stacks[0]) - 1)
    solution = solve(BlockSDP(-1.0 * (variables == 0), (dense_family(variables, *stacks),)))
    assert solution.y[0] == pytest.approx(sampled_minimum(series), abs=1e-6)


@pytest.mark.parametrize(("size", "degree"), [(1, 2), (1, 9), (3, 4)])
def test_gram_matrices_give_the_polynomial_or_zero(size, degree):
    series, t = random_matrix(degree, size, degree), 0.3
    stacks, total = gram_matrices(np.moveaxis([series], -1, 1)), 0
    for stack, factors, weight in zip(stacks, gram_factors((degree + 1) // 2), (1, 1 - t**2), strict=True):
        basis = np.kron(legendre.legval(t, factors.T), np.eye(size))
        total = total + weight * basis @ stack @ basis.T
    total[0] -= series @ legendre.legvander(t, degree)[0]
    assert np.abs(total).max() < 1e-13


@pytest.mark.parametrize(("size", "degree"), [(1, 100), (2, 31)])
def test_the_moments_find_the_least_eigenvalue_at_a_high_degree(size, degree):
    series, (rows, columns) = random_matrix(degree, size, degree), np.tril_indices(size)
    cost = (series[rows, columns] @ to_chebyshev(degree) * entry_weights(size)[:, None]).ravel()
    trace = np.outer(rows == columns, np.arange(degree + 1) == 0).reshape(1, -1).astype(float)
    family = BlockFamily(np.arange(len(cost))[None], moment_blocks(size, degree))
    solution = solve(BlockSDP(cost, (family,), equalities=trace, rhs=[1.0]))
    assert solution.objective == pytest.approx(sampled_minimum(series), abs=1e-6)
