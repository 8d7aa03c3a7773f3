"""Legendre series against NumPy's own routines."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev, legendre
from numpy.testing import assert_allclose

from fe_sos.polynomials import _legendre as series

POINTS = np.linspace(-1, 1, 41)
pytestmark = pytest.mark.parametrize("degree", [0, 1, 2, 7, 80])


def sample(degree):
    return np.random.default_rng(degree).standard_normal(degree + 1)


def test_products_and_sums(degree):
    left, right = sample(degree), sample(5)
    assert_allclose(series.multiply(left, right), legendre.legmul(left, right), atol=1e-13)
    assert_allclose(series.add(left, right), legendre.legadd(left, right))
    assert len(series.trim(series.resize(left, degree + 3))) == degree + 1


def test_calculus(degree):
    given = sample(degree)
    assert_allclose(given @ series.derivative_matrix(degree), legendre.legder(given), atol=1e-11)
    assert_allclose(given @ series.integral_matrix(degree), legendre.legint(given, lbnd=-1), atol=1e-14)


def test_values_and_interpolation(degree):
    given = sample(degree)
    values = series.basis_values(series.gauss_points(degree), degree) @ given
    assert_allclose(values @ series.from_gauss_values(degree), given, atol=1e-12)


def test_restriction(degree):
    given = sample(degree)
    parts = given @ series.restriction_matrix(degree, [-1, 0.25], [-0.5, 0.75])
    assert_allclose(legendre.legval(POINTS, parts[1]), legendre.legval(0.5 + POINTS / 4, given), atol=1e-12)
    assert_allclose(legendre.legval(POINTS, parts[0]), legendre.legval(-0.75 + POINTS / 4, given), atol=1e-11)


def test_chebyshev_coefficients_and_moments(degree):
    given = sample(degree)
    converted = given @ series.to_chebyshev(degree)
    assert_allclose(chebyshev.chebval(POINTS, converted), legendre.legval(POINTS, given), atol=1e-12)
    points, weights = legendre.leggauss(degree + 1)
    moments = (weights * legendre.legval(points, given) / 2) @ chebyshev.chebvander(points, degree)
    assert_allclose(given @ series.to_chebyshev_moments(degree), moments, atol=1e-12)
