"""Newton's band matrix, against dense linear algebra."""

import numpy as np
import pytest
from firedrake.petsc import PETSc
from hypothesis import given
from hypothesis import strategies as st

from fe_sos._core import Team
from fe_sos.minimization._upper._band import BandMatrix, narrow_if_possible


@given(seed=st.integers(0, 2**16), size=st.integers(1, 150), reach=st.integers(0, 4), shift=st.sampled_from([0, 3, 40]))
def test_a_shuffled_band_is_found_and_solved(seed, size, reach, shift):
    random = np.random.default_rng(seed)
    names, first = np.append(random.permutation(size), [-1] * reach).astype(int), random.integers(0, size, 5 * size)
    rows, columns = (names[first + random.integers(0, reach + 1, len(first))] for _ in range(2))
    values, held, rhs = random.normal(size=len(rows)), random.random(size) < 0.2, random.normal(size=size)
    added = shift + random.random(size)
    dense = np.zeros((size + 1, size + 1))
    np.add.at(dense, (rows, columns), values / 2)
    dense = (dense + dense.T)[:-1, :-1] + np.diag(added)
    dense = dense * np.outer(~held, ~held) + np.diag(held * np.abs(dense.diagonal()))

    matrix = narrow_if_possible(Team(), size, rows, columns, "test_band_")
    matrix.set(values)
    assert isinstance(matrix, BandMatrix)
    assert matrix.factor(added, held) == int(np.linalg.eigvalsh(dense)[0] < 0)
    assert dense @ matrix.solve(rhs) == pytest.approx(rhs, abs=1e-7)


def test_a_singular_or_undefined_matrix_has_no_factor():
    matrix = narrow_if_possible(Team(), 2, np.array([0, 0, 1]), np.array([0, 1, 1]), "test_band_")
    for values in ([1, 2, 1], [1, np.nan, 1]):
        matrix.set(np.array(values, float))
        assert matrix.factor(0.0) is None


def test_a_wide_band_and_the_users_options_go_to_mumps():
    hub, spokes, options = np.zeros(200, int), np.arange(200), PETSc.Options("test_band_")
    assert not isinstance(narrow_if_possible(Team(), 200, hub, spokes, "test_band_"), BandMatrix)
    options["pc_type"] = "cholesky"
    try:
        assert not isinstance(narrow_if_possible(Team(), 200, spokes, spokes, "test_band_"), BandMatrix)
        assert isinstance(narrow_if_possible(Team(), 200, spokes, spokes, "test_other_"), BandMatrix)
    finally:
        del options["pc_type"]
