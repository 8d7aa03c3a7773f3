"""Normal forms, sign symmetries, thin rows and the cheap bound, on random programs with known feasible points."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_sos import sdp
from fe_sos._core import Run
from fe_sos.moments import Constraints, PolynomialProgram, Relaxation, Thinning, cellwise_bound, lower_bound
from fe_sos.moments._certificate import _in_ball, _least_values
from fe_sos.moments._cliques import incidence, maximal
from fe_sos.polynomials import PolynomialBatch, monomial_basis

SEEDS = st.integers(0, 2**16)
CELLS = np.array([[0, 1, 2, 3], [2, 3, 4, 5]])  # three nodes with two components
NODES = np.arange(6).reshape(3, 2)
POWERS = monomial_basis(4, 4).exponents
FEW = settings(max_examples=8)


def batch(variables, coefficients, degree):
    coefficients = np.array(coefficients, float)
    return PolynomialBatch(np.array(variables), coefficients, degree, 1e-16 * np.abs(coefficients))


def random_program(seed, terms=True, constraints=()):
    objective = batch(CELLS, np.random.default_rng(seed).normal(size=(2, len(POWERS))) * terms, 4)
    box = -np.ones(6), np.ones(6), np.ones(6, bool)
    return PolynomialProgram([objective], *box, np.arange(6), list(constraints), components=np.arange(6) % 2)


def relax(program, *options):
    return Relaxation(program, maximal(incidence([CELLS], 6)), 2, *options)


def solve(relaxation):
    solution = relaxation.normal_form.solve(sdp.solve, relaxation.sdp, lambda _: False)
    return lower_bound(relaxation, solution.grams, solution.multipliers)


def cell_values(program, points):
    return np.einsum("pcm,cm->pc", monomial_basis(4, 4).evaluate(points[:, CELLS]), program.objective[0].coefficients)


def in_box(seed):
    return np.clip(np.random.default_rng(seed).uniform(-1.5, 1.5, (3000, 6)), -1, 1)


def on_ellipses(seed):
    """Each node's equality, stated twice, and points that meet them."""
    generator = np.random.default_rng(seed)
    axes, angles = generator.uniform(0.4, 0.9, (3, 2)), generator.uniform(0, 7, (3000, 3, 1))
    coefficients = np.zeros((3, 6))
    coefficients[:, 0], coefficients[:, [3, 5]] = -1, axes**-2
    stated = [Constraints(batch(NODES, factor * coefficients, 2), 1, True) for factor in (1, -3)]
    return stated, (axes * np.cos(angles - [0, np.pi / 2])).reshape(-1, 6)


@FEW
@given(seed=SEEDS, symmetric=st.booleans())
def test_equalities_at_the_nodes_leave_no_rows_and_the_same_value(seed, symmetric):
    equalities, points = on_ellipses(seed)
    program = random_program(seed, POWERS[:, 1::2].sum(axis=1) % 2 == 0 if symmetric else True, equalities)
    relaxation = relax(program, symmetric)
    rows, reduced = relaxation.sdp.equalities, relaxation.normal_form.reduced(relaxation.sdp)
    assert len(reduced.rhs) == 0 and np.linalg.matrix_rank(rows.toarray()) == rows.shape[0]
    # On a circle there are 1, 2, 2, 2, 2 independent monomials of degree 0 to 4, and so 41 on two circles.
    assert symmetric or reduced.variable_count == 2 * 41 - 9 - 1
    bound = solve(relaxation)
    assert bound <= cell_values(program, points).sum(axis=1).min()
    assert bound == pytest.approx(sdp.solve(relaxation.sdp, "clarabel").objective, abs=1e-5)


def test_two_equalities_at_a_node_and_one_that_contradicts_them():
    def circle_and_lines(*levels):
        lines = [Constraints(batch(NODES, [[-level, 1, 1]] * 3, 1), 1, True) for level in levels]
        return random_program(0, True, [Constraints(batch(NODES, [[-0.5, 0, 0, 1, 0, 1]] * 3, 2), 1, True), *lines])

    program = circle_and_lines(0.0)
    points = (np.array(list(np.ndindex(2, 2, 2))) - 0.5).repeat(2, axis=1) * np.tile([1, -1], 3)
    least, relaxation = cell_values(program, points).sum(axis=1).min(), relax(program)
    assert least - 1e-6 < solve(relaxation) <= least and not len(relaxation.normal_form.reduced(relaxation.sdp).rhs)
    relaxation = relax(circle_and_lines(0.0, 0.1))
    ray = relaxation.normal_form.solve(sdp.solve, relaxation.sdp, lambda _: False)
    assert lower_bound(relaxation, [1e6 * gram for gram in ray.grams], 1e6 * ray.multipliers) == np.inf


@FEW
@given(seed=SEEDS, flips=st.sampled_from([[(1, 0)], [(0, 1)], [(1, 1)], [(1, 0), (0, 1)]]))
def test_signs_of_components_split_the_blocks_and_lose_nothing(seed, flips):
    program = random_program(seed, (POWERS @ np.tile(flips, 2).T % 2 == 0).all(axis=1))
    split, whole = relax(program, True), relax(program)
    assert len(split.moment_blocks) == 2 ** len(flips) * len(whole.moment_blocks)
    assert split.even == (len(flips) == 2 or flips == [(1, 1)])
    assert solve(whole) - 1e-6 < solve(split) <= cell_values(program, in_box(seed)).sum(axis=1).min()
    assert not relax(replace(program, low=np.full(6, -0.5)), True).parities.any()


@FEW
@given(seed=SEEDS)
def test_a_quadratic_field_leaves_the_rows_and_the_bound_stays_true(seed):
    program = random_program(seed, POWERS @ [1, 2, 1, 2] <= 4)
    relaxation, points = relax(program, False, Thinning.USABLE), in_box(seed)
    assert relaxation.thin and [len(rows) for rows in relaxation.rows] == [1 + 4 + 3] * len(relaxation.families)
    assert -relaxation.ceiling < solve(relaxation) <= cell_values(program, points).sum(axis=1).min()


def test_lumped_terms_in_a_wide_clique_keep_only_the_powers_of_single_variables():
    basis, variables = monomial_basis(12, 4), np.arange(12)[None]
    terms = (basis.degrees <= 2) | (basis.exponents.max(axis=1) == 4)
    program = PolynomialProgram(
        [batch(variables, [terms], 4)], -np.ones(12), np.ones(12), np.ones(12, bool), variables[0]
    )
    relaxation = Relaxation(program, incidence([variables], 12), 2, False, Thinning.TERMS)
    assert relaxation.thin is Thinning.TERMS and len(relaxation.rows[0]) == 1 + 12 + 12


@FEW
@given(seed=SEEDS, constrained=st.booleans(), known=st.sampled_from([-np.inf, -1e3]))
def test_the_cheap_bound_is_near_the_sum_of_the_cells_minima(seed, constrained, known):
    equalities, points = on_ellipses(seed) if constrained else ([], in_box(seed))
    program = random_program(seed, True, equalities)
    if seed % 2:  # cells that share a solve
        program.objective[0].coefficients[1] = program.objective[0].coefficients[0] * (1 + 1e-12)
    sampled, point = cell_values(program, points).min(axis=0).sum(), points[0] if seed % 3 else None
    assert sampled - 0.3 * abs(sampled) - 0.5 < cellwise_bound(program, known, Run("test"), point) <= sampled


@given(seed=SEEDS, radius=st.floats(0.3, 1))
def test_a_ball_lowers_the_charge_for_an_indefinite_matrix(seed, radius):
    basis, generator = monomial_basis(4, 2), np.random.default_rng(seed)
    ball = np.where(basis.exponents.max(axis=1) == 2, -1.0, 0.0) + radius**2 * (basis.degrees == 0)
    (family,) = relax(random_program(0, True, [Constraints(batch(CELLS, [ball] * 2, 2))])).families
    noise, points = generator.normal(size=(2, 15, 15)), generator.normal(size=(2000, 4))
    gram, change = np.tile(1e-3 * np.eye(15), (2, 1, 1)), noise + noise.transpose(0, 2, 1)
    v = basis.evaluate(radius * points / np.linalg.norm(points, axis=1, keepdims=True))
    inside, boxed = (_least_values(gram, change, 0 * gram, True, b) for b in (_in_ball(family, np.arange(15)), None))
    assert (boxed < inside).all() and (inside <= np.einsum("pi,cij,pj->pc", v, gram + change, v).min(axis=0)).all()


def test_a_constraint_that_repeats_a_variable_is_no_ball():
    """It is ``0.01 - z0^2 - z1^2 - z1^2 - z2^2``, which has four squares and leaves z3 free."""
    basis = monomial_basis(4, 2)
    ball = np.where(basis.exponents.max(axis=1) == 2, -1.0, 0.0) + 0.01 * (basis.degrees == 0)
    (family,) = relax(random_program(0, True, [Constraints(batch(CELLS[:, [0, 1, 1, 2]], [ball] * 2, 2))])).families
    change = np.zeros((2, 15, 15))
    change[:, 4, 4] = -1  # of z3^2
    gram = np.tile(1e-3 * np.eye(15), (2, 1, 1))
    assert (_least_values(gram, change, 0 * gram, True, _in_ball(family, np.arange(15))) <= -1 + 3e-3).all()
