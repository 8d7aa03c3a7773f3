"""Newton's method on difference energies: where it ends, and how many factorizations that takes."""

import firedrake as fd
import numpy as np
import pytest
from scipy import sparse
from spectral.quadratics import laplacian

import fe_sos
from fe_sos._core import Team
from fe_sos.minimization._upper._newton import Newton
from fe_sos.spectral import SymmetricMatrix

DOUBLE_WELL = np.polynomial.Polynomial([1, 0, -2, 0, 1])


class Energy:
    """``x.K x / 2 + sum(f(x)) + |dense x - targets|^2 / 2``, where f is a polynomial or its first three derivatives."""

    def __init__(self, K, f, dense=None, targets=0.0):
        self.K, self.size, self.targets = sparse.coo_array(K), K.shape[0], targets
        self.f = f if isinstance(f, list) else [f.deriv(order) for order in range(3)]
        self.dense = np.zeros((0, self.size)) if dense is None else dense
        rows, columns = (np.append(indices, np.arange(self.size)) for indices in (self.K.row, self.K.col))
        self.matrix, self.values = SymmetricMatrix(Team(), self.size, rows, columns, "test_"), 0

    def value(self, x):
        self.values += 1
        return x @ (self.K @ x) / 2 + self.f[0](x).sum() + np.sum((self.dense @ x - self.targets) ** 2) / 2

    def gradient(self, x):
        return self.K @ x + self.f[1](x) + (self.dense @ x - self.targets) @ self.dense

    def hessian(self, x):
        self.matrix.set(np.append(self.K.data, self.f[2](x)))
        return self.matrix, self.dense

    def noise(self, x):
        return 2e-15 * (abs(x) @ (abs(self.K) @ abs(x)) + abs(self.f[0](x)).sum()) + 1e-300

    def minimize(self, start=0.0, low=-np.inf, high=np.inf, **options):
        self.newton = Newton(Team())
        x, converged = self.newton.minimize(self, *(np.full(self.size, each) for each in (start, low, high)), **options)
        self.factorizations = self.matrix.statistics["factorizations"]
        return x, converged


def polynomial(*coefficients):
    return np.polynomial.Polynomial(coefficients)


def stiffness(k, dimension=2):
    return (k + 1) ** 2 * laplacian(k, dimension)[0]


def neumann(k):
    K = stiffness(k, 1)
    return K - sparse.diags_array(K.sum(axis=1))


@pytest.mark.parametrize("enough, most", [(0.0, 5), (1e-4, 4)])
def test_the_two_wells_take_few_factorizations(enough, most):
    energy = Energy(0.02 * stiffness(80), polynomial(-2, -1, 1) ** 2)
    x, converged = energy.minimize(enough=enough)
    assert converged and x.max() < 0 and energy.factorizations <= most
    assert enough or abs(energy.gradient(x)).max() < 1e-9


@pytest.mark.parametrize("low, high", [(-np.inf, np.inf), (0.0, 5.0), (-0.5, 0.0)])
def test_it_leaves_a_maximum_for_the_deepest_well(low, high):
    x, converged = Energy(0.005 * stiffness(40), DOUBLE_WELL).minimize(low=low, high=high)
    assert converged and x.min() * x.max() > 0 and abs(x).max() > 0.49


def test_it_leaves_a_saddle_that_symmetry_leads_to():
    energy = Energy(np.array([[2.0, 3.0], [3.0, 2.0]]), polynomial(0, -1, 0, 0, 0.25))
    x, converged = energy.minimize()
    assert converged and abs(x[0] - x[1]) > 1


@pytest.mark.parametrize("K", [neumann(20), 0 * neumann(20)])
def test_a_singular_hessian(K):
    x, converged = Energy(K, polynomial(0, -1, 0, 0, 1)).minimize()
    assert converged and np.allclose(x, 0.25 ** (1 / 3), atol=1e-10)


@pytest.mark.parametrize(
    "K, f",
    [
        (neumann(20), polynomial(0, 1)),
        (0 * neumann(20), polynomial(0, 1)),
        (stiffness(9), polynomial(0, 0, -20)),
        (stiffness(9), polynomial(0, -100, 0, 0, -1)),
        (stiffness(9), [lambda x: -10 * np.exp(x)] * 3),
    ],
)
def test_an_unbounded_energy_ends_soon(K, f):
    energy = Energy(K, f)
    x, converged = energy.minimize()
    assert not converged and energy.newton.diverged and energy.newton.steps < 10 and energy.values < 80
    assert -np.inf < energy.value(x) < energy.value(0 * x)


def test_a_far_minimum_is_not_taken_for_divergence():
    x, converged = Energy(stiffness(9), polynomial(0, -1e12, 0.5)).minimize()
    assert converged and x.max() > 1e10


def test_an_energy_that_is_undefined_in_places():
    energy = Energy(neumann(9), [lambda x: 50 * x - np.log(x), lambda x: 50 - 1 / x, lambda x: x**-2.0])
    x, converged = energy.minimize(start=1.0)
    assert converged and np.allclose(x, 0.02) and not energy.minimize(start=-1.0)[1]


@pytest.mark.parametrize("curvature", [0.0, -2.0])
def test_a_dense_row_makes_the_hessian_definite(curvature):
    energy = Energy(neumann(50), polynomial(0, 0, curvature), np.full((1, 50), 100.0), 5000.0)
    x, converged = energy.minimize(start=np.linspace(0, 1, 50))
    assert converged and np.allclose(x, 1, atol=1e-4) and energy.factorizations <= 3


@pytest.mark.parametrize("k, dimension", [(3000, 1), (100, 2)])
def test_an_obstacle_takes_few_factorizations(k, dimension):
    energy = Energy(stiffness(k, dimension), polynomial(0, 10))
    x, converged = energy.minimize(low=-0.2)
    gradient = energy.gradient(x)
    assert converged and energy.factorizations <= 16
    assert gradient.min() > -1e-6 and abs(gradient[x > -0.2]).max() < 1e-6


def test_it_stops_when_told():
    energy, polls = Energy(0.02 * stiffness(9), DOUBLE_WELL), iter([False, True])
    assert not energy.minimize(start=5.0, stop=lambda: next(polls))[1] and energy.newton.steps == 1


def test_no_variables_or_no_freedom():
    assert Energy(np.zeros((0, 0)), DOUBLE_WELL).minimize()[1]
    assert Energy(stiffness(3), DOUBLE_WELL).minimize(low=0.5, high=0.5)[1]


def test_refine_takes_any_smooth_energy_and_one_sided_bounds():
    u = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1))
    J = (u.dx(0) ** 2 + fd.exp(u) - 2 * u) * fd.dx
    assert fe_sos.refine(J, u).upper_bound == pytest.approx(2 - 2 * np.log(2))
    assert fe_sos.refine(J, u, bounds=(1, np.inf)).upper_bound == pytest.approx(np.e - 2)
    with pytest.raises(fe_sos.SolverError, match="no lower bound"):
        fe_sos.refine(-J, u)
    assert (u.dat.data_ro == 1).all()


@pytest.mark.slow
def test_an_obstacle_and_a_saddle_on_two_ranks(mpi):
    script = """
        from firedrake import *
        import fe_sos

        def minima(comm):
            V = FunctionSpace(UnitSquareMesh(50, 50, comm=comm), "CG", 1)
            u, bc = Function(V), DirichletBC(V, 0, "on_boundary")
            for f, bounds in [(20 * u, (-0.2, 1)), (200 * (u**2 - 1) ** 2, None)]:
                result = fe_sos.refine((inner(grad(u), grad(u)) + f) * dx, u.assign(0), bc, bounds=bounds)
                assert result.status == "local minimum"
                yield result.upper_bound

        for shared, alone in zip(minima(COMM_WORLD), minima(COMM_SELF)):
            assert abs(shared - alone) < 1e-10
    """
    mpi(2, script, timeout=120)
