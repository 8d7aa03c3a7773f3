"""Random problems with kernel terms: the trajectory is feasible, and the bracket holds a fine grid's optimum."""

import clarabel
import numpy as np
from firedrake import Function, VectorFunctionSpace, as_matrix, dx
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.legendre import leggauss
from scipy import sparse
from timevarying.oracles import axis, pieces, sample

from fe_sos import PSD
from fe_sos.timevarying import maximize, running_integral

BOUND = 1.5


class Problem:
    """Entry e of the matrix is ``base[e] + sum_i A[e, i](t) x_i + int (D0 + D1 t + D2 s + D3 t s)[e, i] x_i ds``."""

    def __init__(self, seed):
        generator = np.random.default_rng(seed)
        self.start, self.length = generator.uniform(-1, 1), generator.uniform(0.5, 1.5)
        self.costs, self.direct = generator.uniform(-1, 1, (2, 3)), generator.uniform(-0.7, 0.7, (3, 2, 2))
        self.kernels, self.base = generator.uniform(-1, 1, (3, 2, 4)), [1.0, 0.2, 1.0]

    def cost(self, i, t):
        return sum(float(c) * t**k for k, c in enumerate(self.costs[i]))

    def factor(self, e, i, t):
        return float(self.direct[e, i, 0]) + float(self.direct[e, i, 1]) * t

    def kernel(self, e, i, t, s):
        a, b, c, d = self.kernels[e, i].tolist()
        return a + b * t + c * s + d * t * s

    def solve(self, cuts, family, degree):
        mesh, t = axis(self.start + self.length * np.array([0, *sorted(cuts), 1]))
        x = Function(VectorFunctionSpace(mesh, family, degree, dim=2))

        def term(e, i):
            return self.factor(e, i, t) * x[i] + running_integral(x[i], lambda t, s: self.kernel(e, i, t, s))

        a, b, c = (self.base[e] + term(e, 0) + term(e, 1) for e in range(3))
        objective = (self.cost(0, t) * x[0] + self.cost(1, t) * x[1]) * dx
        return maximize(objective, x, PSD(as_matrix([[a, b], [b, c]])), bounds=BOUND)

    def integrate(self, x, weight, ends):
        """The integral of weight(i, end, s) x_i(s) from the start to each end, by Gauss's rule on each cell."""
        vertices, (nodes, weights) = pieces(x)[0], leggauss(8)
        low, high = (np.minimum(side, ends[:, None])[:, :, None] for side in (vertices[:-1], vertices[1:]))
        s = low + (high - low) * (nodes + 1) / 2
        values = sample(x, s.ravel()).reshape(2, *s.shape)
        return sum(weight(i, ends[:, None, None], s) * values[i] * weights * (high - low) / 2 for i in range(2)).sum(
            (1, 2)
        )

    def least_eigenvalues(self, x, times):
        values = sample(x, times)
        a, b, c = (
            self.base[e]
            + sum(self.factor(e, i, times) * values[i] for i in range(2))
            + self.integrate(x, lambda i, t, s, e=e: self.kernel(e, i, t, s), times)
            for e in range(3)
        )
        return (a + c) / 2 - np.hypot((a - c) / 2, b)

    def grid_optimum(self, steps):
        """Steps that obey a second-order cone at each midpoint. The other variables are the integrals of x and s x."""
        step, one, diagonal = self.length / steps, sparse.eye_array(steps), sparse.diags_array
        t, before = self.start + step * (np.arange(steps) + 0.5), sparse.eye_array(steps, k=-1)
        select = [sparse.eye_array(steps, 6 * steps, k=k * steps) for k in range(6)]
        x, integrals = select[:2], [select[2:4], select[4:]]
        links = [
            (one - before) @ integrals[i][k] - step / 2 * (one + before) @ diagonal(t**k) @ x[i]
            for i in range(2)
            for k in range(2)
        ]
        a, b, c = (
            sum(
                diagonal(self.factor(e, i, t)) @ x[i]
                + diagonal(self.kernel(e, i, t, 0)) @ integrals[i][0]
                + diagonal(self.kernel(e, i, t, 1) - self.kernel(e, i, t, 0)) @ integrals[i][1]
                for i in range(2)
            )
            for e in range(3)
        )
        cone = sparse.vstack([a + c, a - c, 2 * b], format="csr")[np.arange(3 * steps).reshape(3, -1).T.ravel()]
        p, q, r = self.base
        matrix = sparse.csc_matrix(sparse.vstack([*links, *x, -x[0], -x[1], -cone]))
        rhs = np.concatenate([np.zeros(4 * steps), np.full(4 * steps, BOUND), np.tile([p + r, p - r, 2 * q], steps)])
        cones = [clarabel.ZeroConeT(4 * steps), clarabel.NonnegativeConeT(4 * steps)]
        cost = -step * sum(x[i].T @ self.cost(i, t) for i in range(2))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        quadratic = sparse.csc_matrix((6 * steps, 6 * steps))
        cones += [clarabel.SecondOrderConeT(3)] * steps
        return -clarabel.DefaultSolver(quadratic, cost, matrix, rhs, cones, settings).solve().obj_val


@settings(max_examples=settings().max_examples // 2)
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from([0.1, 0.25, 0.5, 0.6, 0.85]), max_size=4),
    st.sampled_from(["CG", "DG"]),
    st.integers(1, 5),
)
def test_the_trajectory_is_feasible_and_the_bracket_holds_the_truth(seed, cuts, family, degree):
    problem = Problem(seed)
    result = problem.solve(cuts, family, degree)
    assert result.status == "solved" and not result.assumes_convergence
    x, end = result.trajectory, np.array([problem.start + problem.length])
    times = problem.start + problem.length * np.random.default_rng(seed).random(1000)
    assert problem.least_eigenvalues(x, times).min() >= -1e-9 and np.abs(sample(x, times)).max() <= BOUND + 1e-9
    attained = problem.integrate(x, lambda i, _, s: problem.cost(i, s), end)[0]
    assert attained - 1e-7 <= result.lower_bound <= attained + 1e-12
    coarse, fine = problem.grid_optimum(100), problem.grid_optimum(400)
    accuracy = abs(fine - coarse) + 1e-5
    assert accuracy < 2e-2 and result.lower_bound - accuracy <= fine <= result.upper_bound + accuracy


@given(st.integers(0, 10**6), st.integers(0, 6), st.integers(0, 6))
def test_the_bracket_holds_an_exact_optimum(seed, degree, dual_degree):
    """Under |x| <= 1 alone, the maximum of the integral of c x is that of |c|."""
    generator = np.random.default_rng(seed)
    roots, vertices = np.sort(generator.uniform(0, 1, 3)), np.array([0, generator.uniform(0.1, 0.9), 1])
    mesh, t = axis(vertices)
    x = Function(VectorFunctionSpace(mesh, "DG", degree, dim=1))
    cost = (t - roots[0]) * (t - roots[1]) * (t - roots[2])
    result = maximize(cost * x[0] * dx, x, PSD(as_matrix([[1, x[0]], [x[0], 1]])), dual_degree=dual_degree)
    truth = np.abs(np.diff(np.polynomial.Polynomial.fromroots(roots).integ()(np.array([0, *roots, 1])))).sum()
    assert result.status == "solved" and result.lower_bound <= truth <= result.upper_bound
