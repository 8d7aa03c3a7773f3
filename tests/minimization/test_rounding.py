"""Rounding neither takes a returned point out of its bounds, nor passes for a misread form."""

from fractions import Fraction

import firedrake as fd
import numpy as np
import pytest

import fe_sos
from fe_sos.forms import DofMap, read_bounds
from fe_sos.minimization._statement._problem import MinimizationProblem

pytestmark = pytest.mark.filterwarnings("ignore:The minimizer touches")


def scaled_space(family):
    """Firedrake stores multiples of these elements' DOFs."""
    if family == "CR":
        return fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CR", 1)
    return fd.FunctionSpace(fd.UnitIntervalMesh(7), "Hermite", 3)


def random_function(V, seed):
    return fd.Function(V, val=np.random.default_rng(seed).uniform(0.5, 2, V.dim()))


@pytest.mark.parametrize("family", ["CR", "Hermite"])
def test_the_physical_box_holds_the_users_and_that_holds_the_stored_one(family):
    V = scaled_space(family)
    dofs = DofMap(fd.Function(V))
    factors = np.array(list(map(Fraction, dofs.variable_factors)))
    for seed in range(10):
        f, number = random_function(V, seed), 0.1 + seed / 27
        of_f, of_number = np.array(list(map(Fraction, dofs.read_stored(f)))), Fraction(number) * factors
        for given, low, high in [
            (f, -of_f, of_f),
            ((f, 99), of_f, 99 * factors),
            ((number, f), of_number, of_f),
            (number, -of_number, of_number),
        ]:
            bounds = read_bounds(given, dofs)
            assert (factors * list(map(Fraction, bounds.low)) <= low).all()
            assert (factors * list(map(Fraction, bounds.high)) >= high).all()
            for x in (bounds.low, bounds.high):
                stored = dofs.read_stored(dofs.function(x, "u", bounds.stored))
                assert (low <= stored).all() and (stored <= high).all()
                assert stored == pytest.approx(x * dofs.variable_factors, rel=1e-15)


@pytest.mark.parametrize("method", ["moments", "curvature", "refine"])
@pytest.mark.parametrize("pinned", [False, True])
def test_a_minimizer_on_its_bounds_obeys_them_exactly(method, pinned):
    V = scaled_space("CR")
    u, low = fd.Function(V), random_function(V, 1)
    high = fd.Function(V, val=low.dat.data_ro + np.where(pinned & (np.arange(V.dim()) % 2 == 0), 0, 1))
    J = (u**2 + u) * fd.dx  # the basis is orthogonal, so each DOF is least on its bound
    if method == "refine":
        result = fe_sos.refine(J, u, bounds=(low, high))
    else:
        result = fe_sos.minimize(J, u, bounds=(low, high), method=method)
        assert result.certified and result.lower_bound <= fd.assemble(fd.replace(J, {u: low}))
    for point in (u, *result.minimizers):
        assert (low.dat.data_ro <= point.dat.data_ro).all() and (point.dat.data_ro <= high.dat.data_ro).all()
        assert point.dat.data_ro == pytest.approx(low.dat.data_ro)


def far_well(shift, seed=0):
    """Its minimum is zero, where a force presses u against the bound g. The moments are taken about g."""
    V = fd.FunctionSpace(fd.UnitSquareMesh(2, 1, quadrilateral=True), "CG", 1)
    g = fd.Function(V, val=shift + np.random.default_rng(seed).integers(-8, 9, 6) / 8)
    u = g.copy(deepcopy=True)
    return ((u - g) ** 2 * ((u - g - 1.5) ** 2 + 1) + (u - g)) * fd.dx, u, (g, 30 * shift)


@pytest.mark.parametrize("solve", [fe_sos.minimize, fe_sos.verify])
@pytest.mark.parametrize("method", ["moments", "curvature"])
def test_a_zero_minimum_far_from_zero_is_no_misreading(solve, method):
    for seed, shift in enumerate([30, 4096]):
        J, u, bounds = far_well(shift, seed)
        result = solve(J, u, bounds=bounds, method=method)
        assert result.lower_bound <= 0 <= result.upper_bound < 1e-9


@pytest.mark.parametrize("error", [-1e-9, 1e-9, np.nan])
def test_a_misread_form_is_still_caught_there(error, monkeypatch):
    J, u, bounds = far_well(30)
    monkeypatch.setattr(MinimizationProblem, "_assembled", lambda problem: float(fd.assemble(problem.J) + error))
    with pytest.raises(fe_sos.SolverError, match="cannot be trusted"):
        fe_sos.minimize(J, u, bounds=bounds, method="moments")


def test_the_rounding_of_any_integrand_is_small_and_no_excuse(monkeypatch):
    u = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1))
    monkeypatch.setattr(MinimizationProblem, "_assembled", lambda problem: float(fd.assemble(problem.J) + 1e-3))
    with pytest.raises(fe_sos.SolverError, match="cannot be trusted"):
        fe_sos.minimize((u.dx(0) ** 2 + fd.exp(u) - u) * fd.dx, u)
