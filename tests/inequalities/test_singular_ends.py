"""Poles and vanishing leading coefficients at an end, against Bessel's and Legendre's functions."""

import math

import pytest
from firedrake import (
    Constant,
    Function,
    FunctionSpace,
    IntervalMesh,
    SpatialCoordinate,
    VectorFunctionSpace,
    assemble,
    conditional,
    dx,
    exp,
    inner,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from inequalities.shooting import pipe_reynolds
from scipy.optimize import brentq
from scipy.special import iv, jn_zeros, jv

from fe_sos import InputError
from fe_sos.inequalities import ForAll, IntegralInequality, Odd, at, maximize

mesh = IntervalMesh(1, 0, 1)
w, (r,), gamma = Function(FunctionSpace(mesh, "CG", 1)), SpatialCoordinate(mesh), Constant(0.0)
slope, J0, J1 = w.dx(0), jn_zeros(0, 1)[0], jn_zeros(1, 1)[0]
PLATE = brentq(lambda k: jv(0, k) * iv(1, k) + jv(1, k) * iv(0, k), 3, 4, xtol=1e-14) ** 4
DISC, WALL, AXIS = r * (slope**2 - gamma * w**2), at(w, 1), at(w, 0)


def threshold(integrand, bcs, field=w, for_all=None, **options):
    return maximize(gamma, [gamma], [IntegralInequality(integrand * dx, field, bcs, for_all=for_all)], **options)


def check(result, truth, error=0.0):
    assert result.lower_bound - error <= truth <= result.upper_bound + error and result.certified


KNOWN = {
    "disc": (DISC, [WALL], J0**2),
    "a pin on the axis is not felt": (DISC, [WALL, AXIS, at(slope, 0)], J0**2),
    "first mode of the disc": (DISC + w**2 / r, [WALL, AXIS], J1**2),
    "the axis on the right": ((1 - r) * (slope**2 - gamma * w**2) + w**2 / (1 - r), [WALL, AXIS], J1**2),
    "disc with no mean": (DISC, [r * w * dx], J1**2),
    "ball": (r * DISC, [WALL], math.pi**2),
    "hanging chain": (r * slope**2 - gamma * w**2, [WALL], J0**2 / 4),
    "torsion": (r * (slope**2 - 2 * w - gamma), [WALL], -1 / 8),
    "clamped plate": (r * ((slope.dx(0) + slope / r) ** 2 - gamma * w**2), [WALL, at(slope, 1), at(slope, 0)], PLATE),
    "a switch near the axis": (conditional(r < 0.01, DISC, 1.0 * r * slope**2 - gamma * r * w**2), [WALL], J0**2),
    "a smooth factor": (r * exp(2 * r) * ((slope + w) ** 2 - gamma * w**2), [WALL], J0**2),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name):
    integrand, bcs, truth = KNOWN[name]
    check(threshold(integrand, bcs), truth)


@pytest.mark.parametrize("name", ["first mode of the disc", "clamped plate"])
def test_the_critical_function_is_in_the_stated_field(name):
    u = threshold(*KNOWN[name][:2]).critical_function
    top = r * (u.dx(0).dx(0) + u.dx(0) / r) ** 2 if "plate" in name else r * u.dx(0) ** 2 + u**2 / r
    assert assemble(top * dx(degree=60)) / assemble(r * u**2 * dx(degree=60)) == pytest.approx(KNOWN[name][2], rel=1e-3)


def test_hardys_inequality():
    result = threshold(slope**2 - gamma * w**2 / r**2, [AXIS, WALL], degree=18)
    assert 0.25 - 1e-8 < result.lower_bound <= 0.25 < result.upper_bound < 0.35


def test_both_ends_and_a_symmetry():
    y = 2 * r - 1
    legendre = (1 - y**2) * slope**2 / 4 + 4 * w**2 / (1 - y**2) - gamma * w**2
    check(threshold(legendre, [AXIS, WALL]), 6)
    check(threshold(legendre, [AXIS, Odd(w)]), 12)


def test_a_missing_condition_is_named():
    with pytest.raises(InputError, match=r"singularity at 0.*at\(w, 0\)"):
        threshold(DISC + w**2 / r, [WALL])


@settings(max_examples=8)
@given(st.integers(1, 3), st.integers(0, 3), st.floats(1e-3, 1e3), st.sampled_from([0, 2, 5, 8]))
def test_modes_of_a_ball(power, mode, radius, degree):
    line = IntervalMesh(1, 0, radius)
    u, (y,) = Function(FunctionSpace(line, "CG", 1)), SpatialCoordinate(line)
    integrand = y**power * (u.dx(0) ** 2 + mode * (mode + power - 1) * u**2 / y**2 - gamma * u**2)
    result = threshold(integrand, [at(u, radius)] + [at(u, 0)] * (mode > 0), u, degree=degree)
    order = mode + (power - 1) / 2
    truth = (brentq(lambda z: jv(order, z), order + 1, 1.3 * order + 3.2, xtol=1e-14) / radius) ** 2
    assert result.lower_bound <= truth * (1 + 1e-13) and truth * (1 - 1e-13) <= result.upper_bound
    assert degree < 8 or result.gap < 1e-2 * truth


def test_pipe_flow_without_axial_waves():
    z = Function(VectorFunctionSpace(mesh, "CG", 1, dim=2))
    u, axial, v = z[0], z[1], -(r * z[0]).dx(0)
    integrand = r * (inner(z.dx(0), z.dx(0)) + v.dx(0) ** 2) + (2 * (u + v) ** 2 + axial**2) / r
    result = threshold(integrand - 2 * gamma * r**2 * u * axial, [at(z, 1), at(v, 1), at(axial, 0)], z)
    check(result, pipe_reynolds(1, 0), 1e-9)
    assert result.lower_bound == pytest.approx(82.88, abs=5e-3)


@pytest.mark.slow
def test_pipe_flow_with_axial_waves():
    z, k = Function(VectorFunctionSpace(mesh, "CG", 1, dim=4)), 1.07
    integrand, bcs = 2 * gamma * r**2 * (z[0] * z[3] - z[2] * z[1]), [at(z, 1)]
    for u, axial in ((z[0], z[1]), (z[2], z[3])):
        v = -(r * u).dx(0) - k * r * axial
        integrand += sum(r * (each.dx(0) ** 2 + k**2 * each**2) for each in (u, v, axial))
        integrand += (2 * (u + v) ** 2 + axial**2) / r
        bcs += [at(v, 1), at(axial, 0)]
    check(threshold(integrand, bcs, z, gap_tolerance=1e-5), pipe_reynolds(1, k), 1e-9)


@pytest.mark.slow
def test_every_wavenumber_in_a_cylinder():
    z, k = Function(VectorFunctionSpace(mesh, "CG", 1, dim=2)), Constant(1.0)
    integrand = r * (inner(z.dx(0), z.dx(0)) + k**2 * inner(z, z) - 2 * gamma * k * z[0] * z[1])
    check(threshold(integrand, [at(z, 1)], z, ForAll(k, 0, math.inf), gap_tolerance=1e-2), 2 * J0)


def test_terms_on_the_axis_add_to_those_around_it():
    """A unit force at the centre bends a clamped plate by 1/8 there, and by 1/64 in the mean with the weight r."""
    plate, bcs = r * (slope.dx(0) + slope / r) ** 2, KNOWN["clamped plate"][1]
    check(threshold(plate - 2 * AXIS - 2 * r * w - gamma, bcs), -(1 / 8 + 2 / 64 + 1 / 384))
    check(threshold(plate - gamma * (AXIS**2 + 1e-12 * r * w**2), bcs), 8, 1e-11)
