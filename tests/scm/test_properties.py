"""Random problems against dense eigenvalues and a dense SDP solve: the bracket holds the truth."""

import contextlib
import itertools
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

from fe_sos import sdp
from fe_sos.scm import ParametricLMI, RankOne
from fe_sos.spectral._pencil import Pencil

seeds = st.integers(0, 2**32 - 1)
sizes = st.sampled_from([1, 3, 9, 14, 30, 70])
a, b = sympy.symbols("a b")


def random_norm(random, size):
    root = random.standard_normal((size, size))
    return root @ root.T / size + np.eye(size)


def symmetric(matrix):
    return (matrix + matrix.T) / 2


class RandomProblem:
    """Two parameters, nonsymmetric indefinite terms, a rank-one term, and a point ``centre`` that is feasible."""

    def __init__(self, seed, size, count, bounded, scale=1.0):
        random = np.random.default_rng(seed)
        self.x = sympy.symbols(f"x:{count}")
        self.norm = random_norm(random, size)
        self.A, self.B, *self.G = random.standard_normal((count + 2, size, size)) / np.sqrt(size)
        self.l, self.c = random.standard_normal(size) / np.sqrt(size), random.standard_normal(count)
        self.centre = 3 * random.standard_normal(count)
        self.bounds = (
            [(c - random.uniform(0.1, 2), c + random.uniform(0.1, 2)) for c in self.centre] if bounded else None
        )
        shifted = [x - c for x, c in zip(self.x, self.centre, strict=True)]
        terms = [(4, self.norm), (a, sparse.csr_array(self.A)), (sympy.sin(b), self.B)]
        terms += [((1 + a * b / 4) * x, G) for x, G in zip(shifted, self.G, strict=True)]
        terms += [(shifted[0], RankOne(self.l))]
        self.cost = b + sum((c + a / 5) * x for c, x in zip(self.c, self.x, strict=True))
        self.lmi = ParametricLMI([(scale * c, F) for c, F in terms], self.norm, [a, b], self.x, bounds=self.bounds)

    def operator(self, mu, x):
        shifted = x - self.centre
        total = 4 * self.norm + mu[0] * self.A + np.sin(mu[1]) * self.B + shifted[0] * np.outer(self.l, self.l)
        return symmetric(total + (1 + mu[0] * mu[1] / 4) * np.tensordot(shifted, self.G, 1))

    def optimum(self, mu):
        count = len(self.x)
        fixed = self.operator(mu, np.zeros(count))
        blocks = [np.array([fixed, *(self.operator(mu, unit) - fixed for unit in np.eye(count))])]
        for unit, (low, high) in zip(np.eye(count), self.bounds or (), strict=False):
            blocks += [np.append(-low, unit)[:, None, None], np.append(high, -unit)[:, None, None]]
        solution = sdp.solve(sdp.BlockSDP(self.c + mu[0] / 5, (sdp.dense_family(np.arange(count), *blocks),), mu[1]))
        assert solution.status in ("solved", "almost solved", "unbounded")
        return -np.inf if solution.status == "unbounded" else solution.objective

    def check(self, answer):
        truth = self.optimum(answer.mu)
        slack = 1e-6 * (1 + abs(truth)) if np.isfinite(truth) else 0.0
        assert answer.lower_bound - slack <= truth <= answer.upper_bound + slack
        if answer.x is not None:
            assert np.linalg.eigvalsh(self.operator(answer.mu, answer.x))[0] >= -1e-14 * abs(answer.x).max()
            assert answer.upper_bound == pytest.approx(answer.mu[1] + (self.c + answer.mu[0] / 5) @ answer.x)
            assert all(low <= x <= high for x, (low, high) in zip(answer.x, self.bounds or (), strict=False))
        return truth


@given(seeds, sizes, st.sampled_from(["spread", "cluster", "multiple", "tiny"]), st.sampled_from([-3.0, 0.02, 50.0]))
def test_smallest_eigenvalue_of_an_indefinite_pencil(seed, size, kind, lowest):
    random = np.random.default_rng(seed)
    gaps = np.append(0.0, random.uniform(0.5, 20, size - 1))
    gaps[1:8] *= {"spread": 1, "cluster": 1e-6, "multiple": 0, "tiny": 1e-11}[kind]
    norm = random_norm(random, size)
    root = np.linalg.cholesky(norm) @ linalg.qr(random.standard_normal((size, size)))[0]
    units = 10.0 ** random.uniform(-4, 4, size)
    operator, norm = (matrix * np.outer(units, units) for matrix in (root * (lowest + gaps) @ root.T, norm))
    answer = ParametricLMI([operator], norm).minimize(tolerance=1e-8)
    assert answer.lower_bound <= lowest <= answer.upper_bound
    assert answer.status == "solved" and answer.relative_gap <= 1e-8
    assert answer.mode @ norm @ answer.mode == pytest.approx(1)
    assert answer.mode @ operator @ answer.mode == pytest.approx(lowest)


@given(seeds, sizes, st.integers(1, 3), st.booleans(), st.sampled_from([1e-9, 1.0, 1e9]))
def test_full_order_bracket_holds_the_dense_optimum(seed, size, count, bounded, scale):
    problem = RandomProblem(seed, size, count, bounded, scale)
    answer = problem.lmi.minimize(problem.cost, np.random.default_rng(seed).uniform(-1, 1, 2), absolute_tolerance=1e-6)
    assert answer.status == ("solved" if np.isfinite(problem.check(answer)) else "unbounded")


@given(
    seeds, st.sampled_from([3, 12, 25]), st.integers(1, 2), st.booleans(), st.sampled_from([(1, 0), (3, 2), (32, 3)])
)
def test_model_bracket_holds_the_dense_optimum(seed, size, count, bounded, neighbours):
    problem, random = RandomProblem(seed, size, count, bounded), np.random.default_rng(seed)
    training = random.uniform(-0.5, 0.5, (6, 2))
    model = problem.lmi.reduce(problem.cost, training, 0.05, M_C=neighbours[0], M_Xi=neighbours[1])
    assert set(model.solve(training).status) <= {"solved", "unbounded"} or model.status == "stalled"
    for answer in model.solve(np.vstack([training[:1], training.mean(axis=0), random.uniform(-1, 1, (2, 2))])):
        problem.check(answer)


@given(seeds, sizes)
def test_coercivity_model_holds_the_dense_eigenvalue(seed, size):
    random = np.random.default_rng(seed)
    norm, (A, B, C), l = (
        random_norm(random, size),
        random.standard_normal((3, size, size)),
        random.standard_normal(size),
    )
    lmi = ParametricLMI([A, (a, B), (sympy.exp(b), C @ C.T / size), (a * b, RankOne(l))], norm, [a, b])
    training = random.uniform(-1, 1, (10, 2))
    model = lmi.reduce(None, training, 0.02)
    assert model.status == "converged" and model.solve(training).relative_gap.max() <= 0.02
    for answer in model.solve(np.vstack([training, random.uniform(-8, 8, (10, 2))])):
        s, t = answer.mu
        operator = symmetric(A + s * B) + np.exp(t) * C @ C.T / size + s * t * np.outer(l, l)
        assert answer.lower_bound <= linalg.eigvalsh(operator, norm)[0] <= answer.upper_bound


@given(seeds, st.sampled_from([4, 12, 30]), st.integers(1, 3), st.sampled_from([-0.3, 0.3]))
def test_feasibility_agrees_with_the_best_dense_margin(seed, size, count, margin):
    random = np.random.default_rng(seed)
    A, *G = (symmetric(each) for each in random.standard_normal((count + 1, size, size)))
    G = [each - np.trace(each) / size * np.eye(size) for each in G]  # so that the margin has a maximum
    family = sdp.dense_family(np.arange(count + 1), np.array([A, *G, -np.eye(size)]))
    A = A + (margin + sdp.solve(sdp.BlockSDP(-np.eye(count + 1)[-1], (family,))).objective) * np.eye(size)
    x = sympy.symbols(f"x:{count}")
    lmi = ParametricLMI([A, *zip(x, G, strict=True)], np.eye(size), variables=x)
    assert lmi.minimize(x[0]).status == ("solved" if margin > 0 else "infeasible")
    answer = lmi.minimize(None)
    assert answer.status == ("feasible" if margin > 0 else "infeasible")
    assert answer.lower_bound <= margin <= answer.upper_bound + 1e-6
    if margin > 0:
        assert np.linalg.eigvalsh(A + np.tensordot(answer.x, G, 1))[0] >= answer.lower_bound > 0


def test_a_warm_start_that_is_orthogonal_to_the_lowest_eigenvector():
    slopes = np.linspace(-1, 1, 200)
    lmi = ParametricLMI([sparse.diags_array(slopes**2), (a, sparse.diags_array(slopes))], sparse.eye_array(200), [a])
    for mu in (-3.0, 3.0, 0.4, -0.7):
        answer = lmi.minimize(None, [mu])
        assert answer.lower_bound <= (slopes**2 + mu * slopes).min() <= answer.upper_bound
        assert answer.status == "solved"


def test_a_feasible_set_without_interior_is_never_called_infeasible():
    answer = ParametricLMI([(a - 1, np.diag([1.0, -1.0]))], np.eye(2), variables=[a]).minimize(a)
    assert answer.lower_bound <= 1 <= answer.upper_bound
    assert answer.lower_bound == pytest.approx(1)


def test_the_symmetric_part_of_a_single_precision_matrix_is_not_rounded():
    matrix = np.random.default_rng(0).standard_normal((6, 6)).astype(np.float32)
    answer = ParametricLMI([matrix], np.eye(6, dtype=int)).minimize(tolerance=1e-12)
    assert answer.lower_bound <= np.linalg.eigvalsh(symmetric(matrix.astype(float)))[0] <= answer.upper_bound


def test_an_optimum_of_zero():
    lmi = ParametricLMI([np.diag(np.arange(12.0)), (a, np.eye(12))], np.eye(12), variables=[a])
    answer = lmi.minimize(a, absolute_tolerance=1e-9)
    assert answer.status == "solved" and -1e-9 <= answer.lower_bound <= 0 <= answer.upper_bound <= 1e-9


def test_both_greedy_loops_run_where_the_ends_leave_points_undecided():
    angles = np.linspace(0, np.pi, 20)
    turning = [(sympy.cos(a) * b, np.diag(np.cos(angles))), (sympy.sin(a) * b, np.diag(np.sin(angles)))]
    lmi = ParametricLMI([np.eye(20), *turning], np.eye(20), [a], [b], bounds=(0.9, 5))
    training = np.linspace(3.3, 6.1, 25)
    model = lmi.reduce(-b, training, 1e-2)
    assert model.status == "converged"
    assert list(dict.fromkeys(step.stage for step in model.history)) == ["feasibility", "cost"]
    for answer in model.solve(training[:, None]):
        assert answer.lower_bound <= 1 / np.cos(angles - answer.mu[0]).min() <= answer.upper_bound
        assert answer.status == "solved"


@pytest.mark.parametrize("penalty", [1e10, 1e16, 1e30])
@pytest.mark.parametrize("bounds", [None, (0, 1000)])
def test_a_penalty_does_not_hide_the_effect_of_a_variable(penalty, bounds):
    stiffness = 2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1)
    stiffness[[0, -1], [0, -1]] += penalty
    truth = np.linalg.eigvalsh(np.linalg.inv(stiffness))[-1]
    lmi = ParametricLMI([(a, stiffness), (-b, np.eye(30))], np.eye(30), [b], [a], bounds=bounds)
    for answer in (lmi.minimize(a, [1.0]), lmi.reduce(a, [1.0, 2.0]).solve([1.0])):
        assert answer.lower_bound <= truth <= answer.upper_bound
    assert lmi.minimize(None, [1.0]).status != "infeasible"


def test_a_variable_that_does_not_reach_the_unstable_part():
    stiffness = 2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1)
    terms = [stiffness - 0.5 * np.eye(30), (a, np.diag(np.arange(30) < 15))]
    assert ParametricLMI(terms, np.eye(30), variables=[a]).minimize(a).status == "infeasible"


@pytest.mark.parametrize(
    "terms, size, truth",
    [
        (lambda n: [0.3 * sparse.eye_array(n)], 10_000, Fraction(0.3)),
        (lambda n: [np.full((n, n), -0.3)], 1000, -1000 * Fraction(0.3)),
        (lambda n: [(-1, RankOne(np.full(n, 0.3)))], 3000, -3000 * Fraction(0.3) ** 2),
        (lambda n: [(-1, RankOne(np.full(n, 0.1)))], 10_000, -10_000 * Fraction(0.1) ** 2),
    ],
)
def test_long_sums_whose_rounding_errors_have_one_sign(terms, size, truth):
    answer = ParametricLMI(terms(size), sparse.eye_array(size)).minimize(tolerance=0)
    assert answer.lower_bound <= truth <= answer.upper_bound and answer.relative_gap < 1e-10


@pytest.mark.parametrize("products", range(4, 20, 3))
def test_a_solve_after_ctrl_c_in_an_earlier_one(products, monkeypatch):
    matrix = np.diag(np.linspace(1, 9, 40)) + 0.3 * np.eye(40, k=1)
    lmi = ParametricLMI([matrix], np.eye(40))
    apply, calls = Pencil.apply, itertools.count()

    def interrupted(*arguments):
        if next(calls) == products:
            raise KeyboardInterrupt
        return apply(*arguments)

    monkeypatch.setattr(Pencil, "apply", interrupted)
    with contextlib.suppress(KeyboardInterrupt):
        lmi.minimize(tolerance=1e-10)
    monkeypatch.undo()
    answer = lmi.minimize()
    assert answer.lower_bound <= np.linalg.eigvalsh(symmetric(matrix))[0] <= answer.upper_bound
