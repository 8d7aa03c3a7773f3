"""The exact tools on which both sides rest."""

import numpy as np
from flint import fmpq, fmpq_poly
from hypothesis import given
from hypothesis import strategies as st

from fe_sos.polynomials import is_semidefinite, moment_blocks, semidefinite_series, to_powers, to_series, triangle
from fe_sos.sdp import ONE, Elimination, value_of
from fe_sos.timevarying._sides._semidefinite import Matrix, all_semidefinite

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.integers(1, 4))
def test_a_singular_matrix_passes_and_the_least_dent_fails(seed, size):
    generator = np.random.default_rng(seed)
    factor = [[fmpq_poly(p) for p in row] for row in generator.integers(-3, 4, (size, size - 1, 3)).tolist()]
    root = fmpq_poly([fmpq(int(generator.integers(-7, 8)), 7), 1]) ** 2
    for dent in (0, fmpq(1, 10**40)):
        entries = [
            sum((a * b for a, b in zip(factor[i], factor[j], strict=True)), (i == j) * (root - dent))
            for i, j in triangle(size)
        ]
        matrix = Matrix([{ONE: to_series(entry)} for entry in entries], size, 4, 0)
        assert all_semidefinite([matrix], [fmpq(1)]) == (not dent)


@given(SEEDS, st.integers(1, 3), st.integers(0, 5))
def test_multipliers_from_any_gram_matrices_are_semidefinite(seed, size, degree):
    generator = np.random.default_rng(seed)
    vectors = [generator.standard_normal(block.size) for block in moment_blocks(size, degree)]
    grams = [np.array([np.outer(v, v), -np.outer(v, v), np.outer(v, np.nan * v)]) for v in vectors]
    for values in np.reshape(semidefinite_series(grams, size, degree), (3, -1)).tolist():
        series = [fmpq_poly(values[start : start + degree + 1]) for start in range(0, len(values), degree + 1)]
        assert is_semidefinite(list(map(to_powers, series)), size)


@given(SEEDS)
def test_dependent_equalities_are_solved_near_the_guess(seed):
    generator = np.random.default_rng(seed)
    matrix, truth = generator.integers(-2, 3, (8, 4)) @ generator.integers(-2, 3, (4, 7)), generator.integers(-9, 9, 7)
    rows = [{**dict(enumerate(map(fmpq, row.tolist()))), ONE: fmpq(-int(row @ truth))} for row in matrix]
    elimination = Elimination(rows)
    point = elimination.solution(truth + 1e-12 * generator.standard_normal(7))
    assert elimination.consistent and not any(value_of(row, point) for row in rows)
    np.testing.assert_allclose(list(map(float, point[:-1])), truth, atol=1e-8)
    assert not Elimination([*rows, rows[0] | {ONE: rows[0][ONE] + fmpq(1, 10**40)}]).consistent
