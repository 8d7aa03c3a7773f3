"""Relaxations of random polynomial programs, without Firedrake."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fe_sos import sdp
from fe_sos.moments import Measure, PolynomialProgram, Relaxation, lower_bound
from fe_sos.moments._certificate import _least_values
from fe_sos.moments._cliques import chordal, incidence, joined, matching, maximal
from fe_sos.polynomials import PolynomialBatch, monomial_basis

SEEDS = st.integers(0, 2**16)
GRID = np.linspace(-1, 1, 7)


def random_program(seed, even=False):
    """Quartics in three of four variables, some repeated or absent, and the least value on a grid."""
    generator, basis = np.random.default_rng(seed), monomial_basis(3, 4)
    coefficients = generator.normal(size=(4, len(basis))) * (basis.degrees % 2 == 0 if even else 1)
    variables = np.vstack([[0, 1, 2], [3, 2, 1], generator.integers(-1, 4, (2, 3))])
    batch = PolynomialBatch(variables, coefficients, 4, np.zeros_like(coefficients))
    points = np.array(list(itertools.product(GRID, GRID, GRID, GRID, [0.0])))
    least = np.einsum("pcm,cm->p", np.prod(points[:, variables, None] ** basis.exponents.T, axis=2), coefficients).min()
    program = PolynomialProgram([batch], -np.ones(4), np.ones(4), np.ones(4, bool), np.arange(4))
    return program, maximal(incidence([variables], 4)), least


@given(
    seed=SEEDS, iterations=st.integers(0, 15), noise=st.sampled_from([0, 1e-12, 1e-6, 0.1, np.nan]), even=st.booleans()
)
def test_any_gram_matrices_give_a_true_bound(seed, iterations, noise, even):
    program, cliques, least = random_program(seed, even)
    relaxation, generator = Relaxation(program, cliques, 2, even), np.random.default_rng(seed)
    solution = sdp.solve(relaxation.sdp, solver_parameters={"max_iterations": iterations})
    grams = [gram + noise * generator.normal(size=gram.shape) for gram in solution.grams]
    bound = lower_bound(relaxation, grams, solution.multipliers)
    assert -np.inf < bound <= least
    assert solution.status != "solved" or not noise <= 1e-12 or bound > solution.objective - 1e-6


@given(seed=SEEDS, minimizers=st.integers(1, 4), has_constant=st.booleans())
def test_a_gram_matrix_with_several_null_vectors_pays_only_for_the_change_along_them(seed, minimizers, has_constant):
    generator = np.random.default_rng(seed)
    null = np.vstack([np.ones(minimizers), generator.uniform(-1, 1, (11, minimizers))])
    complement = np.linalg.svd(null)[0][:, minimizers:]
    noise = generator.normal(size=(12, 12))
    change = 1e-6 * complement @ complement.T + 1e-9 * (noise + noise.T)
    gram = complement @ complement.T + 1e-13 * np.eye(12)
    (least,) = _least_values(gram[None], change[None], np.zeros((1, 12, 12)), has_constant)
    assert -3e-7 < least <= np.einsum("ik,ij,jk->k", null, gram + change, null).min()


@given(seed=SEEDS)
def test_the_moments_of_a_point_are_feasible_and_cost_its_value(seed):
    program, cliques, _ = random_program(seed)
    relaxation, z = Relaxation(program, cliques, 3), np.random.default_rng(seed).uniform(-1, 1, 4)
    y, problem = relaxation.index.independent_moments(z[:, None] ** np.arange(7))[1:], relaxation.sdp
    assert problem.offset + problem.cost @ y == pytest.approx(program.objective[0].values(z).sum())
    assert min(np.linalg.eigvalsh(family.matrices(block, y)).min() for family, block in problem.blocks()) > -1e-12


@given(seed=SEEDS)
def test_chordal_cliques_cover_and_have_the_running_intersection_property(seed):
    table = np.random.default_rng(seed).integers(0, 15, (14, 3))
    cliques = [set(row) for row in chordal(maximal(incidence([table, np.arange(15)[:, None]], 15))).tolil().rows]
    assert all(any(set(row) <= clique for clique in cliques) for row in table)
    for position, clique in enumerate(cliques[1:], 1):
        overlap = clique & set().union(*cliques[:position])
        assert overlap != clique and any(overlap <= earlier for earlier in cliques[:position])


@given(seed=SEEDS)
def test_a_matching_joins_disjoint_neighbours_and_leaves_out_the_excluded(seed):
    generator = np.random.default_rng(seed)
    cliques = maximal(incidence([generator.integers(0, 15, (14, 3))], 15))
    urgency = np.where(generator.random(cliques.shape[0]) < 0.3, -np.inf, generator.random(cliques.shape[0]))
    pairs, sets = matching(cliques, urgency), [set(row) for row in cliques.tolil().rows]
    assert len(np.unique(pairs)) == pairs.size and np.isfinite(urgency[pairs]).all()
    assert all(sets[a] & sets[b] for a, b in pairs) and (np.diff(urgency[pairs].sum(axis=1)) <= 0).all()
    wider = [set(row) for row in joined(cliques, pairs).tolil().rows]
    assert all(any(wanted <= clique for clique in wider) for wanted in sets + [sets[a] | sets[b] for a, b in pairs])


@given(seed=SEEDS)
def test_defects_and_limits_of_measures_on_few_and_many_points(seed):
    program, cliques, _ = random_program(seed)
    relaxation, points = Relaxation(program, cliques, 2), np.random.default_rng(seed).uniform(-1, 1, (30, 4))
    moments = np.array([relaxation.index.independent_moments(z[:, None] ** np.arange(5))[1:] for z in points])
    two, many = (Measure(relaxation, moments[:count].mean(axis=0)) for count in (2, 30))
    assert np.abs(two.clique_defects).max() < 1e-8 and many.clique_defects.min() > 0.1
    low, high = points[:2].min(axis=0), points[:2].max(axis=0)
    assert two.lies_within(low - 0.01, high + 0.01) and not two.lies_within(low + 0.01, high + 0.01)
