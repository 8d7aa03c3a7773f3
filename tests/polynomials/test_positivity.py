"""Semidefiniteness on an interval against dense sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre

from fe_sos.polynomials._legendre import to_chebyshev
from fe_sos.polynomials._positivity import entry_weights, least_eigenvalue, moment_blocks, semidefinite_on_interval
from fe_sos.sdp import BlockFamily, BlockSDP, solve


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
    side = semidefinite_on_interval(np.stack([series, shift]), [0], 1)
    cost = -np.eye(side.variable_count)[0]
    solution = solve(BlockSDP(cost, (side.family,), equalities=side.equalities, rhs=side.rhs))
    assert solution.y[0] == pytest.approx(sampled_minimum(series), abs=1e-6)


@pytest.mark.parametrize(("size", "degree"), [(1, 100), (2, 31)])
def test_the_moments_find_the_least_eigenvalue_at_a_high_degree(size, degree):
    series, (rows, columns) = random_matrix(degree, size, degree), np.tril_indices(size)
    cost = (series[rows, columns] @ to_chebyshev(degree) * entry_weights(size)[:, None]).ravel()
    trace = np.outer(rows == columns, np.arange(degree + 1) == 0).reshape(1, -1).astype(float)
    family = BlockFamily(np.arange(len(cost))[None], moment_blocks(size, degree))
    solution = solve(BlockSDP(cost, (family,), equalities=trace, rhs=[1.0]))
    assert solution.objective == pytest.approx(sampled_minimum(series), abs=1e-6)
