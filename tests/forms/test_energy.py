"""The element polynomials against `assemble` and against exact rational arithmetic."""

from fractions import Fraction
from functools import cache
from math import factorial, prod

import firedrake as fd
import numpy as np
import pytest
import sympy
from firedrake import Constant, Function, FunctionSpace, assemble, dx, grad, inner
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from spaces import CASES, two_well

from fe_sos.forms import DofMap, ElementEnergy


def total(batches, z):
    return sum(batch.values(z).sum() for batch in batches)


def check_against_assemble(J, u, bcs, seed=0, **parameters):
    dofs = DofMap(u, bcs)
    centre, z, scale = np.random.default_rng(seed).uniform(-1, 1, (3, dofs.size))
    scale = np.exp(scale)
    batches = ElementEnergy(J, u, dofs).polynomials(centre, scale)
    dofs.write(centre + scale * z, u)
    size = sum(batch.magnitudes(z).sum() for batch in batches)
    assert total(batches, z) == pytest.approx(assemble(J, form_compiler_parameters=parameters), rel=0, abs=1e-12 * size)


@cache
def problem(name):
    return CASES[name](0)


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=3, phases=[Phase.generate])  # a smaller seed is no simpler
@given(seed=st.integers(0, 2**32))
def test_polynomials_equal_assemble(name, seed):
    check_against_assemble(*problem(name), seed)


@pytest.mark.parametrize("name", CASES)
def test_cases_are_small_quartics(name):
    J, u, bcs = problem(name)
    dofs = DofMap(u, bcs)
    energy = ElementEnergy(J, u, dofs)
    assert energy.degree == 4 and energy.width <= 10 and dofs.size > 0


@pytest.mark.parametrize("length", [1, 200])
@pytest.mark.parametrize("shift", [0.0, 2.0, -0.7])
def test_errors_cover_the_exact_coefficients(shift, length):
    """The shift 2 sits in a well, where the terms of low degree cancel."""
    mesh = fd.UnitSquareMesh(1, 1)
    u = Function(FunctionSpace(mesh, "CG", 1))
    J = (0.01 * inner(grad(u), grad(u)) + (u + 1) ** 2 * (u - 2) ** 2) * dx
    dofs = DofMap(u, None)
    centre, scale = shift * (1 + 1e-7 * np.arange(4)), length * np.array([1, 0.9, 1.1, 0.3])
    (batch,) = ElementEnergy(J, u, dofs).polynomials(centre, scale)

    z, barycentric = sympy.symbols("z:3"), sympy.symbols("b:3")
    for cell, variables in enumerate(batch.variables):
        values = [sympy.Rational(centre[v]) + sympy.Rational(scale[v]) * z[i] for i, v in enumerate(variables)]
        corners = mesh.coordinates.dat.data_ro[mesh.coordinates.cell_node_map().values[cell]]
        plane = sympy.Matrix([[1, int(x), int(y)] for x, y in corners]).inv() * sympy.Matrix(values)
        field = sympy.Poly(sum(b * value for b, value in zip(barycentric, values, strict=True)), *barycentric, *z)
        density = (field + 1) ** 2 * (field - 2) ** 2 + sympy.Rational(0.01) * (plane[1] ** 2 + plane[2] ** 2)
        exact = {}
        for powers, value in density.terms():  # the integral of a barycentric monomial over an area of 1/2
            integral = Fraction(prod(map(factorial, powers[:3])), factorial(sum(powers[:3]) + 2))
            exact[powers[3:]] = exact.get(powers[3:], 0) + Fraction(value.p, value.q) * integral
        for powers, value, error in zip(
            batch.basis.exponents, batch.coefficients[cell], batch.errors[cell], strict=True
        ):
            assert abs(Fraction(value) - exact[tuple(powers)]) <= error


def test_errors_are_small_degree_by_degree():
    V = FunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 1)
    u = Function(V)
    J = (0.01 * inner(grad(u), grad(u)) + (u + 1) ** 2 * (u - 2) ** 2) * dx
    dofs = DofMap(u, None)
    (batch,) = ElementEnergy(J, u, dofs).polynomials(np.zeros(dofs.size), np.full(dofs.size, 200.0))
    for degree in range(5):
        level = batch.basis.of_degree(degree)
        assert 0 < batch.errors[:, level].sum() < 2e-14 * np.abs(batch.coefficients[:, level]).sum()


def test_an_even_energy_has_no_odd_terms_at_all():
    V = FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 1)
    u = Function(V)
    dofs = DofMap(u, fd.DirichletBC(V, 0, 1))
    energy = ElementEnergy((inner(grad(u), grad(u)) + (u**2 - 1) ** 2) * dx, u, dofs)
    (batch,) = energy.polynomials(np.zeros(dofs.size), np.ones(dofs.size))
    odd = batch.basis.degrees % 2 == 1
    assert not batch.coefficients[:, odd].any() and not batch.errors[:, odd].any()


def test_current_data_count_and_u_is_left_alone():
    mesh = fd.UnitIntervalMesh(4)
    V = FunctionSpace(mesh, "CG", 1)
    u, f, weight, end = Function(V).assign(7), Function(V), Constant(1), Constant(0)
    J = (weight * u**4 + f * u) * dx
    dofs = DofMap(u, fd.DirichletBC(V, end, 1))
    energy = ElementEnergy(J, u, dofs)
    ones = np.ones(dofs.size)
    energy.polynomials(ones, ones)
    weight.assign(3), f.assign(5), end.assign(2)
    mesh.coordinates.dat.data[:] *= 2
    assert total(energy.polynomials(ones, ones), ones) == pytest.approx(2 * (3 * 16 + 5 * 2), rel=1e-14)
    assert (u.dat.data_ro == 7).all()


def test_global_quadrature_parameter_is_respected(monkeypatch):
    J, u, bcs = CASES["cg1_interval"](1)
    check_against_assemble(J, u, bcs)
    monkeypatch.setitem(fd.parameters["form_compiler"], "quadrature_degree", 1)
    # Firedrake's kernel cache ignores the global parameters, so assemble must be told again.
    check_against_assemble(J, u, bcs, quadrature_degree=1)


def test_data_in_quadrature_and_real_spaces():
    mesh = fd.UnitSquareMesh(2, 2)
    u = Function(FunctionSpace(mesh, "CG", 1))
    q = Function(FunctionSpace(mesh, "Quadrature", 2)).interpolate(fd.SpatialCoordinate(mesh)[0])
    r = Function(FunctionSpace(mesh, "R", 0)).assign(3)
    check_against_assemble(q * r * u**4 * dx, u, None)


def test_derivatives_of_forms_and_variables_are_expanded():
    V = FunctionSpace(fd.UnitIntervalMesh(3), "CG", 2)
    u, direction = Function(V), Function(V).assign(2)
    v = fd.variable(u)
    J = fd.diff(v**7, v) * dx + fd.derivative((u**2).dx(0) ** 2 * dx, u, direction)
    assert ElementEnergy(J, u, DofMap(u, None)).degree == 6
    check_against_assemble(J, u, None)


def test_no_free_dofs():
    V = FunctionSpace(fd.UnitIntervalMesh(1), "CG", 1)
    u = Function(V)
    check_against_assemble(u**4 * dx, u, fd.DirichletBC(V, 2, "on_boundary"))


def test_a_huge_request_is_measured_without_being_started():
    u = Function(FunctionSpace(fd.UnitCubeMesh(1, 1, 1), "CG", 4))
    energy = ElementEnergy((inner(grad(u), grad(u)) - u**2) ** 400 * dx, u, DofMap(u, None))
    assert (energy.width, energy.degree) == (35, 800)


def test_an_equal_form_on_a_new_mesh_compiles_nothing(monkeypatch):
    def build(cells):
        u = Function(FunctionSpace(fd.UnitSquareMesh(cells, cells), "CG", 1))
        return two_well(u, lambda low, high: Constant(high)) * dx, u, None

    check_against_assemble(*build(2))
    monkeypatch.setattr("tsfc.driver.compile_integral", lambda *args, **kwargs: pytest.fail("TSFC was called"))
    check_against_assemble(*build(70))  # several chunks
