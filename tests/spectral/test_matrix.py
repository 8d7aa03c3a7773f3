"""SymmetricMatrix against dense linear algebra."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from petsc4py import PETSc
from spectral.quadratics import laplacian, stored

from fe_sos import InputError
from fe_sos._core import Team, _memory
from fe_sos.spectral import SymmetricMatrix, least_value


@pytest.fixture
def options():
    options = PETSc.Options("test_options_")
    yield options
    for name in options.getAll():
        del options[name]


@given(st.integers(0, 2**32), st.integers(1, 12), st.integers(0, 80))
def test_it_agrees_with_a_dense_matrix(seed, size, count):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(-1, size, (2, count)).astype(PETSc.IntType)
    values, (x, added), held = rng.normal(size=count), rng.normal(size=(2, size)), rng.random(size) < 0.3
    kept = (rows >= 0) & (columns >= 0)
    A, summands = np.zeros((2, size, size))
    np.add.at(A, (rows[kept], columns[kept]), values[kept] / 2)
    np.add.at(summands, (np.minimum(rows, columns)[kept], np.maximum(rows, columns)[kept]), 1)
    A = A + A.T
    with closing(SymmetricMatrix(Team(), size, rows, columns, "test_")) as matrix:
        matrix.set(np.where(kept, values, np.nan))
        F = np.where(held | held[:, None], 0, A + np.diag(added)) + np.diag(held * abs(A.diagonal() + added))
        assert matrix.factor(added, held) == (np.linalg.eigvalsh(F) < 0).sum()
        assert np.allclose(F @ matrix.solve(x), x)
        assert np.allclose(matrix.times(x), A @ x) and np.allclose(matrix.diagonal(), A.diagonal())
        assert np.allclose(matrix.row_sizes(), abs(A).sum(axis=1))
        assert matrix.most_summands == summands.max() and matrix.longest_row >= (A != 0).sum(axis=1).max()


def test_it_recovers_from_a_failed_factorization():
    matrix = stored(np.ones((2, 2)))
    assert [matrix.factor(added) for added in (0.0, 1.0, np.nan, -1.5)] == [None, 0, None, 1]


def test_no_rows():
    matrix = stored(np.zeros((0, 0)))
    assert matrix.factor(np.zeros(0)) == 0 and len(matrix.solve(np.zeros(0))) == len(matrix.times(np.zeros(0))) == 0
    assert least_value(matrix, np.zeros(0), 0.0, 0.0, 1e-9).bound == 0


def test_a_factorization_that_would_not_fit_is_refused(monkeypatch):
    matrix = stored(laplacian(60)[0])
    monkeypatch.setattr(_memory, "available_memory", lambda: 1e5)
    with pytest.raises(InputError, match=r"3600 rows would need about [\d.]+ GB"):
        matrix.factor(0.0)
    assert matrix.statistics["factorizations"] == 0


@pytest.mark.parametrize(
    "name, value",
    [
        ("pc_factor_mat_solver_type", "cholmod"),
        ("pc_factor_mat_solver_type", "petsc"),
        ("mat_mumps_cntl_4", 1.0),
        ("mat_mumps_icntl_24", 1),
        ("mat_mumps_icntl_35", 2),
        ("pc_precision", "single"),
    ],
)
def test_options_reach_newton_and_not_the_proof(options, name, value):
    if value == "cholmod" and not PETSc.Sys.hasExternalPackage("cholmod"):
        pytest.skip("PETSc has no CHOLMOD")
    options[name] = value
    A, least, _ = laplacian(8)
    matrix, ones = stored(A, prefix="test_options_"), np.ones(64)
    assert matrix.factor(-1.01 * least) != 0 or name == "mat_mumps_cntl_4"
    assert matrix.factor(0.0) == 0 and np.allclose(matrix.solve(A @ ones), ones, atol=1e-4)
    assert least_value(matrix, ones, 0.0, least * (1 - 1e-9), 1e-9).definite
    assert not least_value(matrix, ones, 0.0, least * (1 + 1e-9), 1e-9).definite
    assert matrix.factor(0.0) == 0 and np.allclose(matrix.solve(A @ ones), ones, atol=1e-4)


@pytest.mark.parametrize("name, value", [("pc_type", "jacobi"), ("pc_factor_mat_solver_type", "umfpack")])
def test_an_unsuitable_solver_is_refused(options, name, value):
    options[name] = value
    with pytest.raises(InputError, match="test_options_pc_"):
        stored(np.eye(2), prefix="test_options_").factor(0.0)
