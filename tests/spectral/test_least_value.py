"""The bound is never above the exact minimum, and is close to it where the matrix leaves room."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve
from spectral.quadratics import exact_minimum, laplacian, rational, stored

from fe_sos.spectral import least_value

LEAST_EIGENVALUES = [1.0, 1e-6, 1e-11, 1e-13, 1e-15, 1e-17, 0.0, -1e-16, -1e-14, -1e-9, -1.0]


def check_random_problem(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 8)
    count = rng.choice([0, 0, 1, 2]) % (size + 1)
    spectrum = rng.uniform(0.1, 1, size)
    spectrum[: rng.integers(1, 3)] = least = rng.choice(LEAST_EIGENVALUES)
    basis, penalized = np.linalg.qr(rng.normal(size=(size, size)))[0], rng.normal(size=size)
    penalty, error = rng.choice([0, 0, 1e6, 1e13]), rng.choice([0, 1e-15, 1e-9, 1e-3])
    scale, unit = 10 ** (rng.choice([0, 3, 40]) * rng.uniform(-1, 1, size)), 10.0 ** rng.choice([0, 0, -170, -20, 60])
    A = np.triu(((basis * spectrum) @ basis.T + penalty * np.outer(penalized, penalized)) * scale * scale[:, None])
    A = A + np.triu(A, 1).T
    gradient = unit * scale * rng.normal(size=size) * rng.choice([0, 1, 1])
    rows, targets = scale * rng.normal(size=(count, size)), unit * rng.normal(size=count) * rng.choice([0, 1])
    gradient_error, diagonal_error = error * unit * scale, rng.choice([0, error]) * scale**2
    row_errors, target_errors = error * abs(rows), error * unit * np.ones(count)
    with closing(stored(A)) as matrix:
        result = least_value(
            matrix, gradient, gradient_error, diagonal_error, 1e-9 * unit**2, (rows, row_errors, targets, target_errors)
        )
    assert result.definite == (result.bound > -np.inf)
    if least == 1 and not penalty:
        assert result.definite
    if not result.definite:
        return False
    # Each choice of signs gives a quadratic that the bound must lie below. The step's own signs are the worst.
    for signs in (np.sign(result.step), rng.choice([-1, 1], size)):
        side = rational(rng.choice([-1, 1], count))
        exact = exact_minimum(
            rational(A) - np.diag(rational(diagonal_error)),
            rational(gradient) - rational(signs * gradient_error),
            rational(rows) + side[:, None] * rational(signs * row_errors),
            rational(targets) - side * rational(target_errors),
        )
        assert exact is not None and rational(result.bound) <= exact
        if least == 1 and not penalty and error < 1e-9 and unit > 1e-100:
            assert result.bound >= exact - 1e-8 * (abs(exact) + unit**2)
    return True


@given(st.integers(0, 2**32))
def test_the_bound_is_never_above_the_truth(seed):
    for case in range(15):
        check_random_problem([seed, case])


def test_one_factorization_suffices():
    A = laplacian(50)[0]
    matrix, gradient = stored(A), np.cos(np.arange(2500) / 900)
    result, step = least_value(matrix, gradient, 1e-15, 1e-15, 1e-6), spsolve(A, -gradient / 2)
    assert -2e-6 < result.bound - gradient @ step / 2 < 0 and np.allclose(result.step, step)
    assert matrix.statistics["factorizations"] == 1


@pytest.mark.parametrize("margin", [1e-10, 1e-12, 2e-13, -1e-14, -1e-12, -1e-6])
def test_an_eigenvalue_below_the_allowance(margin):
    A, least, _ = laplacian(100)
    mode = np.kron(*[np.sin(np.arange(1, 101) * np.pi / 101)] * 2)
    result = least_value(stored(A), 1e-9 * mode, 1e-20, least - margin, 1e-9)
    assert result.definite == (margin > 0)
    if margin > 0:
        assert 1 < result.bound / (-1e-18 * mode @ mode / (4 * margin)) < 1.1


@pytest.mark.parametrize("k, dimension", [(500, 1), (60, 2), (16, 3)])
@pytest.mark.parametrize("share", [-0.5, 0.0, 0.01, 0.5, 1.01])
def test_a_matrix_that_is_definite_only_on_a_plane(k, dimension, share):
    A, first, second = laplacian(k, dimension)
    size = k**dimension
    A, rows = A - (first + share * (second - first)) * sparse.eye_array(size), np.ones((1, size))
    gradient = np.cos(np.arange(size) * 3 / size)
    result = least_value(stored(A), gradient, 0.0, 0.0, 1e-9, (rows, 1e-16 * rows, [2.0], [1e-16]))
    if share > 1:
        d = result.descent()
        assert not result.definite and d @ A @ d < 0 and abs(d.sum()) < 1e-6
        return
    step = spsolve(sparse.block_array([[2 * A, rows.T], [rows, None]], format="csc"), np.append(-gradient, 2.0))[:-1]
    assert 1 - 1e-10 < result.bound / (gradient @ step + step @ A @ step) < 1 + 1e-5
    assert np.allclose(result.step, step, atol=1e-5 * abs(step).max())


def test_dependent_equalities_and_a_variable_that_only_they_hold():
    rows = np.array([[1.0, 1, 0], [2, 2, 0]])
    result = least_value(stored(np.diag([1.0, 0, 1])), np.zeros(3) + [0, 2, 0], 0, 0, 0, (rows, 0, [1.0, 2.0], 0))
    assert 1 - 1e-7 < result.bound <= 1


def test_rows_of_zeros():
    matrix = stored(np.diag([0.0, 1.0]))
    assert -1 - 1e-12 < least_value(matrix, np.array([0.0, 2.0]), 0, 0, 0).bound <= -1
    assert least_value(matrix, np.zeros(2), 0, 0, 0).bound == 0
    assert least_value(stored(np.zeros((2, 2))), np.zeros(2), 0, 0, 0).bound == 0
    for gradient, gradient_error, diagonal_error in 1e-300 * np.eye(3):
        assert least_value(matrix, np.full(2, gradient), gradient_error, diagonal_error, 0).bound == -np.inf


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_entries_that_are_not_finite_or_overflow(bad):
    A, ones = np.eye(3), np.ones(3)
    assert least_value(stored(A), bad * ones, 0, 0, 0).bound == least_value(stored(A), ones, bad, 0, 0).bound == -np.inf
    assert least_value(stored(A), ones, 0, bad, 0).bound == -np.inf
    A[0, 1:] = bad
    result = least_value(stored(A), 0 * ones, 0, 0, 0)
    assert result.bound == -np.inf and ((d := result.descent()) is None or np.isfinite(d).all())


@pytest.mark.parametrize("excess", [1.001, 2, 30])
def test_descent_is_near_the_lowest_mode(excess):
    A, least, _ = laplacian(60)
    d = least_value(stored(A), np.zeros(3600), 0, excess * least, 0).descent()
    assert d @ A @ d / (d @ d) < least * (1 + 0.1 * (excess - 1)) and abs(d).max() == 1


@pytest.mark.parametrize("margin", [1e-3, 1e-12])
def test_softest_is_the_lowest_mode_and_needs_no_factorization(margin):
    A, least, _ = laplacian(60)
    result = least_value(matrix := stored(A), np.zeros(3600), 0, least - margin, 1e-9)
    count, d = matrix.statistics["factorizations"], result.softest()
    assert d @ A @ d / (d @ d) < least + 0.01 * margin + 1e-15 and matrix.statistics["factorizations"] == count


def test_large_errors_buy_a_second_factorization():
    assert -5 < least_value(stored(np.eye(4)), np.zeros(4), 1.0, 0, 1e-9).bound <= -1


def test_two_ranks(mpi):
    script = """
        import numpy as np
        from mpi4py import MPI
        from spectral.quadratics import laplacian, stored
        from fe_sos._core import Team
        from fe_sos.spectral import least_value

        team, (A, first, second) = Team(MPI.COMM_WORLD), laplacian(30)
        x, rows = np.cos(np.arange(900) / 300), np.ones((1, 900))
        for cut in (0, 377, 900):
            owned = slice(cut) if team.rank == 0 else slice(cut, None)
            shared, whole = stored(A, team, owned), stored(A)
            assert np.allclose(shared.times(x[owned]), (A @ x)[owned])
            assert np.allclose(shared.row_sizes(), whole.row_sizes()[owned])
            assert shared.factor(-1.1 * second, x[owned] < -0.9) == whole.factor(-1.1 * second, x < -0.9)
            assert np.allclose(shared.solve(x[owned]), whole.solve(x)[owned])
            for lowering, count in [(0.0, 0), (first - 1e-12, 0), (1.3 * first, 1), (1.3 * first, 0)]:
                planes = [(each[:count], 0.0, np.ones(count), 0.0) for each in (rows[:, owned], rows)]
                found = least_value(shared, x[owned], 1e-16, lowering, 1e-9, planes[0])
                expected = least_value(whole, x, 1e-16, lowering, 1e-9, planes[1])
                assert found.definite == expected.definite == (lowering < first or count == 1)
                assert np.isclose(found.bound, expected.bound, rtol=1e-2) and len(set(team.gather(found.bound))) == 1
            d = np.concatenate(team.gather(found.descent()))
            assert d @ A @ d < 1.1 * first * d @ d
            shared.close()
        assert stored(np.zeros((0, 0)), team).factor(0.0) == 0
        single = stored(np.eye(1), team, slice(team.rank))
        assert -1.001 < least_value(single, np.full(team.rank, 2.0), 0.0, 0.0, 0.0).bound <= -1
    """
    mpi(2, script, timeout=90)
