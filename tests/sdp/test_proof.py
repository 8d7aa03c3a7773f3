"""Proofs that assume nothing of the size of the variables, against planted truths."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from fe_sos import InputError, sdp


def planted(seed, members=4, size=4, width=5, rows=2, scale=1.0, rank=2):
    """A chain of blocks with a complementary pair, and its value."""
    rng = np.random.default_rng(seed)
    variables = 2 * np.arange(members)[:, None] + np.arange(width)
    count = variables.max() + 1
    y = scale * rng.standard_normal(count)
    data = rng.standard_normal((members, width + 1, size, size))
    data += data.swapaxes(2, 3)
    q = np.linalg.qr(rng.standard_normal((members, size, size)))[0]
    gram, slack = (part @ part.swapaxes(1, 2) for part in (q[:, :, :rank], q[:, :, rank:]))
    data[:, 0] = scale * slack - np.einsum("mk,mkij->mij", y[variables], data[:, 1:])
    equalities = sparse.random_array((rows, count), density=min(1, 4 / count), rng=rng)
    cost = equalities.T @ rng.standard_normal(rows)
    np.add.at(cost, variables, np.einsum("mkij,mij->mk", data[:, 1:], gram))
    family = sdp.dense_family(variables, data)
    return sdp.BlockSDP(cost, (family,), equalities=equalities, rhs=equalities @ y), cost @ y


def linear(cost, rows, **constraints):
    """Minimize with ``rows @ [1, y] >= 0``."""
    family = sdp.dense_family(np.arange(len(cost)), *np.array(rows, float)[:, :, None, None])
    return sdp.BlockSDP(np.array(cost, float), (family,), **constraints)


@pytest.mark.parametrize("scale", [1.0, 1e6, 1e12])
@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("seed", range(3))
def test_a_planted_value_is_bounded_tightly(seed, rank, scale):
    problem, value = planted(seed, scale=scale, rank=rank)
    for errors in (0.0, 1e-15):
        bound = sdp.prove_lower_bound(problem, sdp.solve(problem), errors=errors)
        assert value - 2e-6 * max(abs(value), scale) <= bound <= value + 1e-13 * scale


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_other_solvers_points_serve(solver):
    problem, value = planted(0)
    assert value - 1e-4 <= sdp.prove_lower_bound(problem, sdp.solve(problem, solver)) <= value


def test_thousands_of_variables():
    problem, value = planted(0, members=1500, rows=200)
    assert value - 1e-6 * abs(value) <= sdp.prove_lower_bound(problem, sdp.solve(problem)) <= value


@pytest.mark.parametrize("iterations", [0, 2, 5])
def test_an_unfinished_solve_gives_a_true_bound(iterations):
    problem, value = planted(1)
    solution = sdp.solve(problem, solver_parameters={"max_iterations": iterations})
    for radius in (np.inf, 1e3, np.where(np.arange(problem.variable_count) % 2, 1e3, np.inf)):
        assert -np.inf < sdp.prove_lower_bound(problem, solution, radius) <= value


def test_a_far_optimum_is_not_missed():
    problem = linear([1, -1e-12], [[0, 1, 0], [0, 0, 1], [1e15, 0, -1]])
    near = sdp.solve(linear([1, 0], [[0, 1, 0], [0, 0, 1], [1, 0, -1]]))
    assert sdp.prove_lower_bound(problem, near) <= -1000
    assert sdp.prove_lower_bound(linear([1, -1e-12], [[0, 1, 0], [0, 0, 1], [1, 0, 0]]), near) == -np.inf


@pytest.mark.parametrize(
    "problem",
    [
        linear([1, 0, 0], [[-1, 1, 0, 0], [0, 0, 1, 0]]),  # a forced zero, and a variable that is nowhere
        linear([1, 1], [[-1, 1, 1], [5, -1, -1]]),  # dependent columns
        linear([1, -1], [[-1, 1, -1], [0, 1, 0], [0, 0, 1]]),  # a free variable, split in two
        linear([1, 0], [[0, 0, 1]], equalities=[[1.0, -1.0], [2.0, -2.0]], rhs=[1.0, 2.0]),
        sdp.BlockSDP([1.0, 0], (sdp.dense_family([0, 1], [[[-1, 1], [1, 0]], [[1, 0], [0, 0]], [[0, 0], [0, 1]]]),)),
    ],
)
def test_duals_without_an_interior(problem):
    assert 1 - 1e-6 <= sdp.prove_lower_bound(problem, sdp.solve(problem)) <= 1


def test_rays_are_checked():
    infeasible, unbounded = (
        linear([1, 1], [[-1, 1, 0], [0, -1, 0], [0, 0, 1]]),
        linear([-1, 1], [[-1, 1, 0], [0, 0, 1]]),
    )
    farkas, ray = sdp.solve(infeasible), sdp.solve(unbounded)
    assert (farkas.status, ray.status) == ("infeasible", "unbounded")
    far = linear([1, 1], [[-1, 1, 0], [0, -1, 1e-14], [0, 0, 1]])
    assert not sdp.proves_infeasible(far, farkas)
    assert sdp.proves_infeasible(far, farkas, radius=1e3)
    assert not sdp.proves_unbounded(linear([-1, 1], [[1, -1e-14, 0], [0, 0, 1]]), ray)
    neither = linear([-1, 0], [[-1, 0, 1], [0, 0, -1]])
    assert not sdp.proves_unbounded(neither, replace(ray, y=np.array([1.0, 0.0])))


@pytest.mark.parametrize("size", [30, 3000])
def test_an_enclosure_holds_the_solution_of_an_unstable_recurrence(size):
    growth = 1 + 20 / size
    matrix = sparse.eye_array(size) - growth * sparse.eye_array(size, k=-1)
    guess = np.cumprod(np.append(1.0, np.full(size - 1, growth)))
    radii = sdp.enclose_solution(matrix, np.eye(1, size)[0], guess)
    assert abs(Fraction(growth) ** (size - 1) - Fraction(guess[-1])) <= radii[-1] < 0.1 * guess[-1]


def test_dependent_rows_must_agree_exactly():
    matrix, guess = np.array([[1.0, 3, 0], [0, 1, 7], [1, 4, 7]]), np.array([0.7, 0.1, 0.9 / 7])
    assert sdp.enclose_solution(matrix, [1, 1, 2], guess).max() < 1e-14
    assert sdp.enclose_solution(matrix, [1, 1, 2 + 1e-15], guess) is None
    assert sdp.enclose_solution(matrix, [1, 1, 2], guess, errors=1e-16) is None
    assert sdp.enclose_solution(np.zeros((1, 3)), [1e-300], guess) is None
    assert not sdp.enclose_solution(matrix, [1, 0, 1], [1, 0, 0]).any()
    with pytest.raises(InputError):
        sdp.enclose_solution(matrix, [1, 1], guess)
